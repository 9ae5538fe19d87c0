"""Vortices of formulas on tensor cells."""

import dataclasses
import pickle

import numpy as np
import pytest
from tensor_states import bell, bent, cigar, core, grid, interpolated, triangular, vortex_lattice

import ngs_gpe as gpe


def places(vortices):
    return np.array([complex(*vortex.position[:2]) for vortex in vortices])


def distance(found, wanted):
    """The farthest that a point of either set is from the other."""
    gaps = np.abs(np.subtract.outer(found, wanted))
    return max(gaps.min(axis=0).max(), gaps.min(axis=1).max())


def test_two_hundred_vortices():
    found = vortex_lattice(grid([10, 10], 16, 26), 200).vortices()
    assert [vortex.winding for vortex in found] == [1] * 200
    assert distance(places(found), triangular(200)) < 5e-3
    assert repr(found).endswith("and 140 more")


@pytest.mark.parametrize("winding", [1, -1, 2, -3])
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("site", [0, 0.3j, 0.2 + 0.2j], ids=["node", "grid line", "diagonal"])
def test_a_vortex_on_the_grid(winding, dim, site):
    def function(x, y, *z):
        w = x + 1j * y - site
        return (w if winding > 0 else w.conj()) ** abs(winding) * bell(x, y, *z)

    (vortex,) = interpolated(grid([6] * dim, 4, 9), function).vortices()
    assert vortex.winding == winding
    if dim == 2:
        assert abs(complex(*vortex.position) - site) < 1e-3
        return
    x, y, z = vortex.points.T
    assert np.abs(x + 1j * y - site).max() < (1e-4 if abs(winding) == 1 else 0.02)
    assert z[0] < -1.2 < 1.2 < z[-1]
    assert vortex.length == pytest.approx(z[-1] - z[0], rel=0.02)


@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.slow
def test_ten_bent_lines_and_a_ring_in_a_cigar(noise):
    state = cigar(grid([6, 6, 55], [8, 8, 16], 8))
    rough = noise * np.random.default_rng(0).normal(size=(state.ndof, 2)) @ [1, 1j]
    *lines, ring = dataclasses.replace(state, coefficients=state.coefficients + rough).vortices()
    assert [line.winding for line in lines] == [1] * 10
    numbers = set()
    for x, y, z in (line.points.T for line in lines):
        misses = [np.abs(x + 1j * y - bent(number, z)).max() for number in range(10)]
        numbers.add(np.argmin(misses))
        assert min(misses) < 0.05
        assert z[0] < -24 < 24 < z[-1]
    assert len(numbers) == 10
    assert ring.winding == 1
    assert np.array_equal(ring.points[0], ring.points[-1])
    assert ring.length == pytest.approx(2 * np.pi * 3.1, rel=0.01)
    # The phase gains from the radial direction to z, which is right-handed about a clockwise ring.
    assert np.cross(ring.points[0], ring.points[1])[2] < 0


@pytest.mark.parametrize("shift", [0, 1e-3, -0.05, 1])
@pytest.mark.parametrize("power", [1, 2])
def test_vortices_at_the_seams_of_a_torus(shift, power):
    def function(x, y):
        return (np.sin(x - shift) + 1j * np.sin(y - shift)) ** power

    found = interpolated(grid([np.pi] * 2, 3, 12, True), function).vortices()
    assert len(found) == 4
    for vortex in found:
        assert np.abs(vortex.position).max() <= np.pi + 1e-12
        x, y = np.subtract(vortex.position, shift)
        assert abs(np.sin(x)) + abs(np.sin(y)) < 1e-4
        assert vortex.winding == power * round(np.cos(x) * np.cos(y))


@pytest.mark.parametrize("centre", [0, 6])
def test_the_empty_part_of_a_torus_is_no_vortex(centre):
    def function(x, y):
        x, y = ((own - centre + 6) % 12 - 6 for own in (x, y))
        return (x - 0.1 + 1j * (y - 0.2)) * bell(x, y)

    (vortex,) = interpolated(grid([6, 6], 4, 12, True), function).vortices()
    assert vortex.winding == 1
    assert vortex.position == pytest.approx((0.1 - centre, 0.2 - centre), abs=1e-5)


def test_lines_that_close_through_a_periodic_box_and_weave_across_its_seam():
    def function(x, y, z):
        return core(np.sin(x - 0.3 * np.sin(z)) + 1j * y, 0.5) * bell(y)

    state = interpolated(grid([np.pi, 5, np.pi], 4, 10, [True, False, True]), function)
    inner, outer = state.vortices()
    assert (inner.winding, outer.winding) == (1, -1)
    for line in inner, outer:
        x, y, z = line.points.T
        assert np.abs(np.sin(x - 0.3 * np.sin(z))).max() + np.abs(y).max() < 1e-3
        assert line.points[-1] - line.points[0] == pytest.approx([0, 0, 2 * np.pi])
        assert line.length == pytest.approx(6.4222, rel=1e-3)  # ∫ √(1 + 0.09 cos² z) dz


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("function", [lambda *x: x[0] * bell(*x), lambda *x: 1 + 0 * x[0]])
@pytest.mark.filterwarnings("error")
def test_one_phase_has_no_vortices(dim, periodic, function):
    state = interpolated(grid([5] * dim, 2, 8, periodic), lambda *x: (1 + 2j) * function(*x))
    assert state.vortices() == ()
    assert repr(state.vortices()) == "no vortices"


def test_the_table():
    state = interpolated(grid([6, 6], 4, 14), lambda x, y: (x - 0.25 - 1j * y) * bell(x, y))
    found = state.vortices()
    assert isinstance(found, tuple)
    assert str(found) == "         x        y  winding\n0  0.25000  0.00000       -1"
    assert "<td>0.25000</td>" in found._repr_html_()
    assert repr(found[0]) == "Vortex(position=(0.25, 0), winding=-1)"
    line = gpe.VortexLine(np.array([[0, 0, 0], [0, 1e-17, 1 / 3], [0, 0, 1]]), 2)
    assert repr(line) == "<VortexLine: a line of length 1 and winding 2 through (0, 0, 0.33333)>"

    u = state.coefficients
    mixed = dataclasses.replace(state, coefficients=np.array([u, abs(u), u.conj()])).vortices()
    copy = pickle.loads(pickle.dumps(mixed))
    assert (copy, copy.components, repr(copy)) == (mixed, (0, 2), repr(mixed))
    assert repr(copy).splitlines()[2].split() == ["1", "2", "0.25000", "0.00000", "+1"]
