"""The explorer, and the small widgets that it is made of, which also work on their own."""

from ppnb.views.explorer.app import Explorer, explore
from ppnb.views.explorer.controls import ColumnPicker, SplitSliders
from ppnb.views.explorer.examples import example_table
from ppnb.views.explorer.panels import LamPanel, PlanPanel, ResultView
from ppnb.views.explorer.upload import TableUpload

__all__ = [
    "ColumnPicker",
    "Explorer",
    "LamPanel",
    "PlanPanel",
    "ResultView",
    "SplitSliders",
    "TableUpload",
    "example_table",
    "explore",
]
