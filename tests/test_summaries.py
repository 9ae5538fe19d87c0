import dataclasses
import html
import re

import numpy as np
import pytest
import view_states as states
from netgen import occ

import ngs_gpe as gpe


def rows(thing):
    return dict(re.split(r"\s{2,}", row.strip(), maxsplit=1) for row in repr(thing).split("\n")[1:])


def test_state_summary_gives_the_numbers(monkeypatch):
    state = states.vortex()
    monkeypatch.setattr(gpe.State, "vortices", None)  # too slow for a summary
    table = rows(state)
    assert float(table["energy E"]) == pytest.approx(state.energy, abs=state.error_estimate / 500)
    assert float(table["error estimate"].split()[0]) == pytest.approx(state.error_estimate, 0.06)
    assert float(table["chemical potential μ"]) == pytest.approx(state.chemical_potential, 1e-4)
    assert float(table["angular momentum L"]) == pytest.approx(state.angular_momentum, abs=1e-6)
    assert table["converged"] == f"yes: {state.stop_reason.explanation}"
    assert table["dofs"].startswith(f"{state.ndof:,} on {len(state.orders)} elements")
    assert "note" not in table
    assert all(html.escape(text) in state._repr_html_() for text in table.values())


@pytest.mark.parametrize(
    ("energy", "error", "text"),
    [
        (11.98605114667, 2e-8, "11.98605114667"),
        (1.23456789e-9, 1e-13, "1.2345679e-09"),
        (1234.56789, 50, "1234.57"),
        (-2.5, 1e-30, "-2.500000000000000"),
        (1.5, float("inf"), "1.5"),
    ],
)
def test_digits_follow_the_error(energy, error, text):
    state = dataclasses.replace(states.line(), energy=energy, error_parts=gpe.ErrorParts(error))
    assert rows(state)["energy E"] == text


def test_a_failed_solve_says_so():
    state = dataclasses.replace(states.line(), stop_reason=gpe.StopReason.MAX_DOFS)
    assert rows(state)["converged"] == "no: the next space would exceed max_dofs"


def test_the_papers_stop_is_no_bound_on_the_error():
    state = dataclasses.replace(states.paper(), error_parts=gpe.ErrorParts(1.0))
    assert rows(state)["converged"].startswith("yes")
    assert "exceeds tol" in rows(state)["note"]
    assert "note" not in rows(dataclasses.replace(state, error_parts=gpe.ErrorParts(1e-9)))


def test_attraction_is_metastable_only_in_3d():
    def attracting(dim):
        problem = gpe.Problem(gpe.box(*[(-5, 5)] * dim), lambda *x: sum(t * t for t in x) / 2, -1)
        return gpe.ground_state(
            problem, 1e-2, initial=lambda *x: np.exp(-sum(t * t for t in x) / 2)
        )

    assert "metastable" in repr(attracting(3))
    assert "metastable" not in repr(states.column())
    assert "metastable" not in repr(attracting(2))


def test_problem_summary():
    def ramp(x, y):
        return x

    assert rows(gpe.Problem(gpe.disc(3), ramp, 12.5, -0.25)) == {
        "domain": "disc(3)",
        "potential": "the function ramp",
        "interaction β": "12.5",
        "rotation ω": "-0.25",
    }


def test_region_names_stay_text():
    face = occ.Rectangle(1, 1).Face()
    face.name = states.HOSTILE + "\x1b[2J"
    problem = gpe.Problem(face)
    assert rows(problem)["regions"] == states.HOSTILE + r"\x1b[2J"
    assert html.escape(states.HOSTILE) in problem._repr_html_()
    assert "<b id" not in problem._repr_html_()
