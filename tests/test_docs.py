"""The Python examples of the README and the docs run, and their links lead somewhere."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def write_ratings(path):
    """A table in the shape that the examples speak of: 200 articles by 3 systems, 50 articles rated."""
    rng = np.random.default_rng(0)
    article = np.repeat(np.arange(200), 3)
    quality = 3 + 0.6 * rng.normal(size=200)[article] + 0.7 * rng.normal(size=600)
    human, judge, judge2 = np.clip(np.round(quality + 0.5 * rng.normal(size=(3, 600))), 1, 5)
    columns = {
        "id": np.arange(600),
        "article": article,
        "system": np.tile(["A", "B", "C"], 200),
        "topic": rng.choice(["news", "sport", "arts"], 200)[article],
        "length": rng.integers(20, 200, 600),
        "weight": rng.uniform(1, 2, 600).round(2),
        "human": np.where(article < 50, human, np.nan),
    }
    pd.DataFrame(columns | {"judge": judge, "judge2": judge2}).to_csv(path, index=False)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, real):
    for name in re.findall(r"datasets\.(?!on_disk)(\w+)\(", "".join(examples(page))):
        real(name)
    monkeypatch.chdir(tmp_path)
    write_ratings("ratings.csv")
    namespace = {}
    for number, example in enumerate(examples(page), 1):
        exec(compile(example, f"{page.name}, example {number}", "exec"), namespace)
    plt.close("all")
    assert namespace.keys() & {"ppnb", "ppboot"}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
