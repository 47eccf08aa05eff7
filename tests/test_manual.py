"""The notebooks, and the examples in the README and the docs, run as they stand."""

import re
import subprocess
from itertools import product
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import bayes_lookahead as bl
from benchmarks import pages
from benchmarks.pages import PAGES, PLACE
from tests.support import ROOT, nuts

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
#: A block whose first line is a comment with a file name is that file.
FILE = re.compile(r"# (\w+\.(?:py|toml|in|awk|csv))\n")
#: Installing, testing and benchmarking are not examples.
SET_UP = ("make ", "pip ", "python -m benchmarks", ".venv/")
#: The notebooks run whole, but on fewer seeds and a shorter simulation.
SHORTER = {"SEEDS = 20": "SEEDS = 2", "HOURS = 12, 2000": "HOURS = 12, 200"}


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    examples = ((kind, code) for kind, code in found if kind != "text" or FILE.match(code))
    return [(kind, code) for kind, code in examples if not code.startswith(SET_UP)]


@pytest.mark.slow
@nuts
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_examples(page, cli):
    names = {"__name__": "example"}
    for kind, code in blocks(page):
        if named := FILE.match(code):
            Path(named[1]).write_text(code, encoding="utf-8")
        elif kind == "python":
            exec(code, names)
        else:
            assert kind == "sh"
            for line in code.replace("\\\n", "").splitlines():
                program, _, words = line.partition(" ")
                if program == "bayes-lookahead":
                    done = cli(words)
                    assert done.code == 0, done.err
                else:
                    subprocess.run(line, shell=True, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[#)]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for file, anchor in re.findall(r"\]\(([^)#:]*)#([^)]+)\)", page.read_text(encoding="utf-8")):
        text = (page.parent / file if file else page).read_text(encoding="utf-8").lower()
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_each_table_of_figures_is_filled_in_and_stands_once():
    places = [place for page in PAGES for place in PLACE.finditer(page.read_text(encoding="utf-8"))]
    assert [place["name"] for place in places if not place["text"]] == []
    assert len({place["name"] for place in places}) == len(places) > 30


def test_a_benchmark_writes_its_table_and_nothing_else(tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    frame = "a\n<!-- table: one -->\n{}<!-- end -->\n<!-- table: two -->\nkept\n<!-- end -->\n"
    page.write_text(frame.format("old\n"))
    monkeypatch.setattr(pages, "PAGES", [page])
    pages.publish("one", pd.DataFrame({"share": {"row": 0.456}}), "corner")
    assert page.read_text() == frame.format("| corner | share |\n| --- | --- |\n| row | 0.46 |\n")
    with pytest.raises(LookupError, match="three"):
        pages.publish("three", pd.DataFrame())


@pytest.mark.parametrize(
    ("page", "heading"), [("method", "### The rules"), ("noise-method", "## The search")]
)
def test_the_pages_list_the_rules_in_their_order(page, heading):
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    section = text[text.index(heading) : text.index("### The race")]
    listed = re.findall(r"^\| `(\w+)`", section, re.MULTILINE)
    used = set()
    for opened in bl.Optimizer, bl.Optimizer.least_squares:
        rules = opened([(0, 1)], 20, noisy=page != "method")._session.search.rules
        names = [rule.__name__ for rule in rules]
        assert [name for name in listed if name in names] == names
        used.update(names)
    assert set(listed) == used


def test_the_page_on_fronts_lists_their_rules_in_order():
    text = (ROOT / "docs" / "pareto-method.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `(\w+)`", text, re.MULTILINE)
    search = bl.Optimizer.pareto([(0, 1)], 20, {"a": "min", "b": "min"})._session.search
    assert listed == [rule.__name__ for rule in search.rules]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_notebooks(path, tmp_path, monkeypatch):
    def pictures():
        outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
        return sum("image/png" in output.get("data", {}) for output in outputs)

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    committed = pictures()
    for cell, (long, short) in product(notebook.cells, SHORTER.items()):
        cell.source = cell.source.replace(long, short)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures() == committed > 0


def test_the_readme_shows_the_example_whole():
    _, code = blocks(ROOT / "README.md")[0]
    assert (ROOT / "examples" / "beam.py").read_text(encoding="utf-8").endswith(code)
