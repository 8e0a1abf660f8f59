"""Controls for the inputs. Each has a `value` that changes once for each thing that the user does."""

from typing import Any

import ipywidgets as widgets
import traitlets

from ppnb.errors import InputError
from ppnb.estimands import BUILT_IN, resolve
from ppnb.tables.columns import as_frame, find_column, matches
from ppnb.tables.covariates import names_in
from ppnb.tables.design import check_target
from ppnb.views.explorer.guessing import guess_columns
from ppnb.views.explorer.parts import field, note, show

_DESIGN = {
    "chances": "Each row's known chance of being labeled",
    "weights": "How many population units each row stands for",
    "strata": "The categories within which rows were chosen for labeling",
    "clusters": "Which rows belong together, such as the ratings of one article",
}


class ColumnPicker(widgets.VBox):
    """Menus of a table's columns. `value` holds the keywords for `ppnb.infer(data, **value)`.

    `choices` are such keywords, to start from; the label and the prediction are otherwise guessed.
    """

    value = traitlets.Dict()
    KEYWORDS = ("label", "prediction", "estimator", "covariates", "by", "target", *_DESIGN)

    def __init__(self, data: Any, **choices: Any) -> None:
        data = as_frame(data)
        columns = [(str(name), name) for name in data.columns]

        def found(names: Any) -> list[Any]:
            return [] if names is None else [find_column(data, name) for name in names_in(names, data)]

        def menu(description: str, chosen: Any, tooltip: str, empty: str = "none") -> widgets.Dropdown:
            options = [(f"({empty})", None), *columns]
            first = None if chosen is None else find_column(data, chosen)
            dropdown = field(widgets.Dropdown, description, options=options, tooltip=tooltip)
            dropdown.index = [value for _, value in options].index(first)
            return dropdown

        def several(description: str, chosen: list[Any], tooltip: str) -> widgets.SelectMultiple:
            hint = f"{tooltip}. Ctrl-click or ⌘-click to add or remove one."
            return field(
                widgets.SelectMultiple,
                description,
                options=columns,
                value=chosen,
                rows=min(len(columns), 7),
                tooltip=hint,
            )

        label, prediction = guess_columns(data)
        judges, covariates = found(choices.get("prediction", prediction)), choices.get("covariates")
        formula = covariates if isinstance(covariates, str) and not matches(data, covariates) else ""
        self.label = menu("Label", choices.get("label", label), "True values, empty in most rows", "choose")
        self.prediction = menu("Prediction", [*judges, None][0], "The model's value for every row", "choose")
        self.judges = several("More judges", judges[1:], "Further predictions of the same label")
        self.estimator, self.quantile = _estimator_controls(choices.get("estimator", "mean"))
        self.covariates = several(
            "Covariates", [] if formula else found(covariates), "What explains the label"
        )
        self.formula = field(widgets.Text, "or formula", value=formula, placeholder="age + C(sex)")
        self.by = menu("Groups", choices.get("by"), "An estimate for each group")
        self.design = {name: menu(name.title(), choices.get(name), tip) for name, tip in _DESIGN.items()}
        targets = [("The population behind the table", "population"), ("This very table", "table")]
        self.target = field(
            widgets.Dropdown,
            "About",
            options=targets,
            value=check_target(choices.get("target", "population")),
        )

        main = [
            self.label,
            self.prediction,
            self.estimator,
            self.quantile,
            self.covariates,
            self.formula,
            self.by,
        ]
        more = [*self.design.values(), self.target, self.judges]
        folded = widgets.Accordion([widgets.VBox(more)], titles=["Sampling design, more judges"])
        folded.selected_index = (
            0 if judges[1:] or any(choices.get(name) for name in (*_DESIGN, "target")) else None
        )
        guessed = {"label", "prediction"} - choices.keys() and (label is not None or prediction is not None)
        super().__init__(
            [widgets.HTML(note("Guessed from the columns: please check." * bool(guessed))), *main, folded]
        )
        for control in [*main, *more]:
            control.observe(self._collect, "value")
        self._collect()
        if self.value["covariates"] is None and (formula or self.covariates.value):
            raise InputError('covariates needs an estimator that takes them, such as estimator="ols".')

    def _collect(self, _: Any = None) -> None:
        estimator = self.estimator.value
        show(self.quantile, estimator == "quantile")
        if estimator == "quantile":
            estimator = f"quantile={self.quantile.value:.12g}"
        takes_covariates = callable(estimator) or resolve(estimator).kind.covariates is not None
        show(self.covariates, takes_covariates)
        show(self.formula, takes_covariates)
        formula = self.formula.value.strip()
        self.covariates.disabled = bool(formula)
        first = self.prediction.value
        others = [judge for judge in self.judges.value if judge != first and first is not None]
        choices = {
            "label": self.label.value,
            "prediction": [first, *others] if others else first,
            "estimator": estimator,
            "covariates": (formula or list(self.covariates.value) or None) if takes_covariates else None,
            "by": self.by.value,
            **{name: menu.value for name, menu in self.design.items()},
            "target": self.target.value if self.target.index else None,
        }
        self.value = {k: v for k, v in choices.items() if v is not None or k not in ("chances", "target")}


def _estimator_controls(estimator: Any) -> tuple[widgets.Dropdown, widgets.BoundedFloatText]:
    name = resolve(estimator).name
    family, _, level = name.partition("=")
    options = [
        *((kind.title or key, key) for key, kind in BUILT_IN.items()),
        ("Other quantile", "quantile"),
        *([(f"Your function: {name}", estimator)] if callable(estimator) else []),
    ]
    return (
        field(
            widgets.Dropdown, "Estimate", options=options, value=estimator if callable(estimator) else family
        ),
        field(
            widgets.BoundedFloatText,
            "Quantile",
            value=float(level or 0.25),
            min=1e-4,
            max=1 - 1e-4,
            step=0.05,
        ),
    )


class SplitSliders(widgets.VBox):
    """How an example's labels are hidden. `value` holds the keywords for `example_table(name, **value)`."""

    value = traitlets.Dict()

    def __init__(self, n: int = 100, most: int = 2000) -> None:
        spoil = {"step": 0.05, "readout_format": ".2f"}
        unit = "in standard deviations of the labels"
        self.n = field(
            widgets.IntSlider, "Labels", value=n, min=20, max=most, step=10, tooltip="How many are known"
        )
        self.noise = field(widgets.FloatSlider, "Add noise", min=0, max=2, tooltip=f"Noise, {unit}", **spoil)
        self.bias = field(widgets.FloatSlider, "Add bias", min=-1, max=1, tooltip=f"A shift, {unit}", **spoil)
        self.new_split = widgets.Button(
            description="New split", tooltip="Label other rows", layout={"width": "auto"}
        )
        self._split = 0
        hint = note("Spoil the predictions with noise or bias, and see which intervals still hold the truth.")
        super().__init__([self.n, self.noise, self.bias, self.new_split, widgets.HTML(hint)])
        for slider in (self.n, self.noise, self.bias):
            slider.observe(self._collect, "value")
        self.new_split.on_click(self._next_split)
        self._collect()

    def _next_split(self, _: Any) -> None:
        self._split += 1
        self._collect()

    def _collect(self, _: Any = None) -> None:
        spoilt = {"noise": round(self.noise.value, 6), "bias": round(self.bias.value, 6)}
        self.value = {"n": self.n.value, **spoilt, "split": self._split}
