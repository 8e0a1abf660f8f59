"""An executed notebook as one HTML page."""

from nbconvert import HTMLExporter
from nbformat import NotebookNode

from ppnb.views.html import page

#: The tag of a cell that speaks to someone with the notebook open, and not to a reader of its page.
NOTEBOOK_ONLY = "notebook-only"

# nbconvert's own templates load scripts from the network, and hide code only from the eye.
_TEMPLATE = """
{%- extends "base/null.j2" -%}
{%- block markdowncell scoped %}{{ cell.source | markdown2html }}{% endblock -%}
{%- block input scoped -%}
<details><summary>Code</summary><pre>{{ cell.source | e }}</pre></details>
{%- endblock -%}
{%- block output scoped -%}
<div class="output">
{%- set data = output.data or {} -%}
{%- if output.output_type == "stream" %}<pre>{{ output.text | strip_ansi | e }}</pre>
{%- elif "application/vnd.jupyter.widget-view+json" in data -%}
<p><em>This widget needs JupyterLab. To get the notebook: <code>ppnb notebooks DIR</code></em></p>
{%- elif "text/html" in data %}{{ data["text/html"] }}
{%- elif "text/markdown" in data %}{{ data["text/markdown"] | markdown2html }}
{%- elif "image/svg+xml" in data %}{{ data["image/svg+xml"] }}
{%- elif "image/png" in data %}<img alt="A figure" src="data:image/png;base64,{{ data["image/png"] }}">
{%- elif "image/jpeg" in data %}<img alt="A figure" src="data:image/jpeg;base64,{{ data["image/jpeg"] }}">
{%- elif "text/plain" in data %}<pre>{{ data["text/plain"] | strip_ansi | e }}</pre>
{%- endif -%}
</div>
{% endblock -%}
"""


def to_html(notebook: NotebookNode, title: str, *, code: bool) -> str:
    """The page. With `code`, each cell's source is there, folded away; without, it is left out."""
    cells = [cell for cell in notebook.cells if NOTEBOOK_ONLY not in cell.metadata.get("tags", ())]
    exporter = HTMLExporter(raw_template=_TEMPLATE, exclude_input=not code, exclude_anchor_links=True)
    body, _ = exporter.from_notebook_node(NotebookNode({**notebook, "cells": cells}))
    return page(title, body)


def summary(notebook: NotebookNode) -> dict:
    """The numbers behind a report's page, which its first section leaves in the output's metadata."""
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    found = (output.get("metadata", {}).get("text/html", {}).get("ppnb") for output in outputs)
    return next(filter(None, found), {})
