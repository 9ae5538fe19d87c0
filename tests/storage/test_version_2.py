"""What version 2 of the file format adds: tensor cells, mixtures and further terms."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import Legendre
from scipy.interpolate import BarycentricInterpolator
from stored_states import rewrite

import ngs_gpe as gpe

DATA = Path(__file__).parents[1] / "data"
RECORDED = json.loads((DATA / "version-2.json").read_text(encoding="utf-8"))


def copied(name, folder):
    return Path(shutil.copy(DATA / f"version-2-{name}.gpe", folder / "state.gpe"))


@pytest.mark.parametrize("name", RECORDED)
def test_files_of_version_2_stay_readable(name):
    state, expected = gpe.load(DATA / f"version-2-{name}.gpe"), RECORDED[name]
    values = np.array(expected["real"]) + 1j * np.array(expected["imag"])
    np.testing.assert_allclose(state(expected["points"]), values, rtol=0, atol=1e-13)
    for key in ("cells", "ndof", "energy", "beta", "omega", "converged", "chemical_potentials"):
        np.testing.assert_array_equal(getattr(state, key), expected[key])
    assert state.energy_parts._asdict() == expected["parts"]
    assert state.fractions == pytest.approx(expected["fractions"], abs=1e-12)


@pytest.mark.parametrize("name", ["square", "pipe"])
def test_the_documented_nodes_read_a_file(name):
    point = np.abs(RECORDED[name]["points"][0])
    with np.load(path := DATA / f"version-2-{name}.gpe", allow_pickle=False) as file:
        header, values = json.loads(file["ngs_gpe.json"]), file["values"][0]
        for axis, periodic, at in zip("xyz", header["periodic"], point, strict=False):
            breaks, orders = file[f"{axis}_breaks"], file[f"{axis}_orders"]
            zero = 0 * values[:1]
            whole = np.concatenate([values, values[:1]] if periodic else [zero, values, zero])
            interval = np.searchsorted(breaks, at) - 1
            start, order = orders[:interval].sum(), orders[interval]
            lobatto = [-1, *np.sort(Legendre.basis(order).deriv().roots()), 1]
            nodes = np.interp(lobatto, [-1, 1], breaks[interval : interval + 2])
            values = BarycentricInterpolator(nodes, whole[start : start + order + 1])(at)
    assert abs(values) > 1e-3
    assert gpe.load(path)(point)[0] == pytest.approx(values, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("x_breaks", lambda a: a[::-1].copy(), "do not rise"),
        ("x_breaks", lambda a: a[1:], "wrong shape"),
        ("x_breaks", lambda a: a * np.nan, "not finite"),
        ("y_orders", lambda a: 0 * a, "out of range"),
        ("y_orders", lambda a: a + 10**6, "out of range"),
        ("y_orders", lambda a: a + 1, "wrong shape"),
        ("y_orders", lambda a: a * 1.0, "wrong type"),
        ("x_jumps", lambda a: np.zeros((1, 1)), "wrong shape"),
        ("values", lambda a: 0 * a, "zero"),
        ("values", lambda a: a * np.nan, "not finite"),
        ("values", lambda a: a[0], "wrong shape"),
        ("split", lambda a: a[1:], "wrong shape"),
    ],
)
def test_unsound_arrays(tmp_path, name, change, words):
    path = copied("square", tmp_path)
    rewrite(path, lambda header, arrays: arrays.update({name: change(arrays[name])}))
    with pytest.raises(ValueError, match=f"damaged.*{words}"):
        gpe.load(path)


PARTS = dict.fromkeys(gpe.EnergyParts._fields, 0.0)


@pytest.mark.parametrize("name", ["square", "mixture"])
@pytest.mark.parametrize(
    "change",
    [
        {"cells": "prism"},
        {"cells": ["tensor"]},
        {"dim": 3},
        {"components": 3},
        {"components": 0},
        {"components": 10**30},
        {"beta": [[1, 2]]},
        {"beta": [3]},
        {"chemical_potentials": [1, 2, 3]},
        {"chemical_potentials": "low"},
        {"metastable": 1},
        {"energy_parts": PARTS | {"two words": 1}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_unsound_headers(tmp_path, name, change):
    rewrite(path := copied(name, tmp_path), lambda header, arrays: header.update(change))
    with pytest.raises(ValueError, match="damaged"):
        gpe.load(path)


@pytest.mark.parametrize("periodic", [[True, False], [False], [0, 0], None])
def test_unsound_ends_of_the_axes(tmp_path, periodic):
    rewrite(path := copied("square", tmp_path), lambda header, _: header.update(periodic=periodic))
    with pytest.raises(ValueError, match="damaged"):
        gpe.load(path)


@pytest.mark.parametrize(
    ("problem", "cells", "version"),
    [
        (gpe.Problem(gpe.box((0, 1)), 0, 5), "simplex", 1),
        (gpe.Problem(gpe.box((0, 1)), 0, 5), "tensor", 2),
        (gpe.Problem(gpe.box((0, 1)), interactions=[gpe.PowerLaw(1, 3)]), "simplex", 2),
        (gpe.Mixture(gpe.box((0, 1)), 0, np.eye(2), fractions=[0.5, 0.5]), "simplex", 2),
    ],
)
def test_a_file_gets_the_lowest_version_that_holds_it(problem, cells, version, tmp_path):
    gpe.ground_state(problem, 1e-4, options=gpe.Options(cells=cells)).save(tmp_path / "state.gpe")
    with np.load(tmp_path / "state.gpe") as file:
        assert json.loads(file["ngs_gpe.json"])["version"] == version
