"""The notebooks that are not the paper's run through papermill with other, tiny parameters."""

import nbformat
import pytest

from ppnb.cli import main

RUNS = {
    "small_samples": (
        {"n_trials": 3, "N": 600, "large_n": 250, "n_resamples": 50, "alpha": 0.2},
        "At n = 250",
    ),
    "label_budget": ({"n_pilot": 90, "width": 0.06, "n_trials": 4, "N": 3000}, "A pilot of 90"),
    "benchmark": ({"n": 400, "N": 2000, "n_resamples": 20, "repeats": 1, "scale": 0.002}, "Targets missed"),
}


@pytest.mark.parametrize("name", RUNS)
def test_runs_with_other_parameters(name, tmp_path, real):
    for data in ("galaxies", "alphafold", "gene_expression", "census_features", "summeval"):
        real(data)
    parameters, expected = RUNS[name]
    flags = [word for key, value in parameters.items() for word in ("-p", key, str(value))]
    assert main(["run", name, *flags, "-o", str(tmp_path / "out.ipynb")]) == 0
    assert expected in nbformat.read(tmp_path / "out.ipynb", 4).cells[-1].outputs[0].text
