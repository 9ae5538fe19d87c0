import os
import re
import subprocess
import sys

import pytest
from PIL import Image

import ngs_gpe as gpe
from ngs_gpe import cli


def run(*arguments, **environment):
    command = [sys.executable, "-m", "ngs_gpe", *arguments]
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"} | environment
    return subprocess.run(command, capture_output=True, encoding="utf-8", env=environment)


def test_prints_the_levels_and_the_result():
    done = run("harmonic")
    assert (done.returncode, done.stderr) == (0, "")
    levels, result = done.stdout.split("\n\n")
    heading, *table = (row.split() for row in levels.splitlines())
    assert heading[:2] == ["level", "dofs"]
    assert [int(row[0]) for row in table] == list(range(max(len(table), 2)))
    energy = float(re.search(r"energy E +(\S+)", result)[1])
    assert energy == pytest.approx(11.98605114667, abs=2e-7)
    assert energy == pytest.approx(float(table[-1][3]), abs=1e-9)
    assert re.search(r"converged +yes", result)


def test_fails_when_not_converged_even_on_a_plain_terminal():
    done = run("harmonic", "--max-dofs", "300", PYTHONIOENCODING="ascii")
    assert done.returncode == 1
    assert re.search(r"converged +no: .*max_dofs", done.stdout)
    assert "was not met" in done.stderr


def test_help_lists_the_examples(capsys):
    with pytest.raises(SystemExit, match="0"):
        cli.main(["--help"])
    assert {*gpe.examples.names(), "--plot", "--html"} <= set(capsys.readouterr().out.split())


def test_writes_a_figure_and_a_page(tmp_path, capsys):
    figure, page = tmp_path / "a.PNG", tmp_path / "a.html"
    assert cli.main(["harmonic", "--tol", "1e-4", "--plot", str(figure), "--html", str(page)]) == 0
    with Image.open(figure) as image:
        assert len(image.convert("RGB").getcolors(10**6)) > 200
    assert "<title>harmonic</title>" in page.read_text("utf-8")
    assert f"wrote {figure}\nwrote {page}\n" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["harmonic", "--plot", "a.html"], "must end in one of"),
        (["harmonic", "--plot", "a"], "must end in one of"),
        (["harmonic", "--plot", ""], "empty"),
        (["harmonic", "--plot", "nowhere/a.png"], "no such folder"),
        (["harmonic", "--plot", "a.png", "--html", "a.png"], "must end in .html"),
        (["harmonic", "--html", "."], "not a folder"),
        (["harmonic", "--tol", "-1"], "tol must be positive"),
        (["harmony"], "invalid choice"),
    ],
)
def test_bad_input_is_refused_before_the_solve(arguments, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match="2"):
        cli.main(arguments)
    out, err = capsys.readouterr()
    assert (out, list(tmp_path.iterdir())) == ("", [])
    assert words in err


def test_a_folder_that_vanishes_does_not_cost_the_result(tmp_path, monkeypatch, capsys):
    def solve_and_remove(*arguments, **settings):
        (tmp_path / "out").rmdir()
        return gpe.ground_state(*arguments, **settings)

    (tmp_path / "out").mkdir()
    monkeypatch.setattr(cli, "ground_state", solve_and_remove)
    assert cli.main(["harmonic", "--tol", "1e-3", "--html", str(tmp_path / "out/a.html")]) == 2
    out, err = capsys.readouterr()
    assert "energy E" in out
    assert "could not write" in err
