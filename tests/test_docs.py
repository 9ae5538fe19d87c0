"""The examples in the manual run, and its reference is complete."""

import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import ngs_gpe as gpe

TOP = Path(__file__).parents[1]
PAGES = [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))]


def examples(page):
    pattern = r"(?<!<!-- not run -->\n)```python\n(.*?)```"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name != "README.md"))
        for page in PAGES
        if examples(page)
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(TOP / "meshes", tmp_path / "meshes")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    plt.switch_backend("agg")
    names = {"__name__": "__main__"}
    for example in examples(page):
        exec(compile(example, str(page), "exec"), names)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_names_everything_public():
    text = (TOP / "docs" / "reference.md").read_text(encoding="utf-8")
    names = [*gpe.__all__, *(reason.name for reason in gpe.StopReason)]
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []
