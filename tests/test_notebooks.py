"""The lessons can be read as they are stored, and they run."""

import base64
import io
import json
import re
import runpy
import signal
from pathlib import Path

import matplotlib.image
import nbformat
import pytest
from nbformat import v4

import ngs_gpe as gpe

FOLDER = Path(__file__).parents[1] / "notebooks"
store = runpy.run_path(str(FOLDER / "store.py"))
NOTEBOOKS = store["lessons"]()
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)

# Code hosts refuse to show large notebooks.
MOST_BYTES = 1_000_000
PLOTS = re.compile(r"\.(plot\w*|draw|replay|subplots|LiveView)\(")
IMAGES = ("image/png", "image/jpeg")


def read(path):
    return nbformat.read(path, as_version=4)


def cells(notebook, kind="code"):
    return [cell for cell in notebook.cells if cell.cell_type == kind]


def pictures(cell):
    shown = [output.get("data", {}) for output in cell.outputs]
    return [(kind, data[kind]) for data in shown for kind in IMAGES if kind in data]


def assert_shows_its_pictures(notebook):
    for cell in cells(notebook):
        assert pictures(cell) or not PLOTS.search(cell.source), cell.source
        for kind, encoded in pictures(cell):
            pixels = matplotlib.image.imread(io.BytesIO(base64.b64decode(encoded)), kind[6:])
            assert pixels[..., :3].std() > 0.05 * pixels.max(), cell.source


def test_the_index_lists_every_notebook_with_its_run_time():
    index = (FOLDER / "README.md").read_text("utf-8")
    listed = re.findall(r"\((\w+\.ipynb)\) \|.*\| \d+ s \|", index)
    assert listed
    assert listed == [path.name for path in NOTEBOOKS]
    assert [int(name.partition("_")[0]) for name in listed] == list(range(1, len(listed) + 1))


@each_notebook
def test_a_lesson_is_stored_after_one_whole_run(path):
    notebook = read(path)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in cells(notebook)]
    assert counts == list(range(1, len(counts) + 1))
    assert_shows_its_pictures(notebook)
    assert path.stat().st_size < MOST_BYTES


@each_notebook
def test_a_stored_lesson_has_no_error_widget_or_trace_of_its_run(path):
    notebook = read(path)
    assert notebook.metadata == store["METADATA"]
    assert [cell.metadata for cell in notebook.cells if cell.metadata] == []
    for output in (output for cell in cells(notebook) for output in cell.outputs):
        assert output.output_type != "error"
        assert output.get("name") != "stderr"
        data = output.get("data", {})
        assert set(data) <= {*IMAGES, "text/plain", "text/html"}
        text = output.get("text", "") + data.get("text/plain", "") + data.get("text/html", "")
        # A progress line, a warning, the repr of an object, and an absolute path.
        assert not re.search(r"\r|Warning:|<Axes| at 0x|(?<![\w<])/\w+/\w+|[A-Z]:\\", text), text


@each_notebook
def test_a_lesson_ends_with_answers_and_all_its_checks(path):
    notebook = read(path)
    *body, last = cells(notebook)
    assert [cell.source for cell in body if re.search(r"\bassert\b", cell.source)] == []
    assert "assert" in last.source
    text = "\n".join(cell.source for cell in cells(notebook, "markdown"))
    exercises, answers = text.split("## Exercises")[1].split("## Answers")
    numbers = re.compile(r"^\d+\. ", re.MULTILINE)
    assert numbers.findall(exercises) == numbers.findall(answers) != []


@each_notebook
def test_the_links_of_a_lesson_lead_somewhere(path):
    text = "\n".join(cell.source for cell in cells(read(path), "markdown"))
    links = re.findall(r"\]\(([^)#:]+)[)#]", text)
    assert [link for link in links if not (FOLDER / link).is_file()] == []


@each_notebook
def test_no_line_of_a_formula_reads_as_an_item_of_a_list(path):
    text = "\n".join(cell.source for cell in cells(read(path), "markdown"))
    formulas = re.findall(r"\$\$?([^$]+)\$\$?", text)
    assert [formula for formula in formulas if re.search(r"\n *[-+*] ", formula)] == []


@pytest.mark.parametrize("page", [FOLDER / "README.md", FOLDER.parent / "README.md"])
def test_jupyter_is_started_where_it_can_serve_the_manual(page):
    # Jupyter serves nothing above the folder that it is given.
    assert set(re.findall(r"jupyter lab[^`\n#]*", page.read_text("utf-8"))) == {"jupyter lab"}


@pytest.mark.filterwarnings("default")
def test_the_stop_button_ends_a_loop_of_solves_in_the_lesson_on_vortices():
    setup = cells(read(FOLDER / "4_vortices.ipynb"))[0].source.partition("\ntrap = ")[0]
    exec(setup, {})
    problem = gpe.Problem(gpe.box((-6, 6)), lambda x: x * x / 2, 100)
    with pytest.raises(gpe.ConvergenceWarning, match="interrupted"):
        gpe.ground_state(problem, 1e-12, callback=lambda _: signal.raise_signal(signal.SIGINT))


def showing(*outputs):
    return v4.new_notebook(cells=[v4.new_code_cell(outputs=list(outputs))])


def test_storing_drops_progress_lines_and_widgets_and_keeps_what_is_printed():
    pieces = ["E = 1\n\r██ 00:01 level", " 0\r      \r", "E = 2\n", "\r██ 00:02\r    \r"]
    widget = v4.new_output("display_data", {store["WIDGET"]: {}, "text/plain": "HBox()"})
    notebook = showing(*(v4.new_output("stream", text=text) for text in pieces), widget)
    store["tidy"](notebook)
    assert [output.text for output in notebook.cells[0].outputs] == ["E = 1\nE = 2\n"]


def test_storing_refuses_a_warning():
    notebook = showing(v4.new_output("stream", name="stderr", text="SaddleWarning: a saddle"))
    with pytest.raises(RuntimeError, match="a saddle"):
        store["tidy"](notebook)


@pytest.mark.slow
@each_notebook
def test_a_lesson_runs_and_passes_its_checks(path):
    notebook, _ = store["execute"](path)
    assert_shows_its_pictures(notebook)
    assert len(json.dumps(notebook)) < MOST_BYTES
    shown = [[len(pictures(cell)) for cell in cells(each)] for each in (notebook, read(path))]
    assert shown[0] == shown[1]
