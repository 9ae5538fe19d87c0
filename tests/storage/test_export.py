import csv
import dataclasses
import math
from pathlib import Path

import meshio
import numpy as np
import pytest
from stored_states import rough_state
from tensor_states import bell, interpolated, uneven

import ngs_gpe as gpe

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def state():
    return gpe.load(DATA / "version-1-square.gpe")


@pytest.mark.parametrize(
    ("domain", "volume", "slack"),
    [
        (gpe.box((0, 2)), 2, 1e-12),
        (gpe.disc(1), math.pi, 5e-3),
        (gpe.box((0, 1), (0, 2), (0, 3)), 6, 1e-12),
    ],
)
def test_vtu(tmp_path, domain, volume, slack):
    state = rough_state(domain, 3)
    state.export(tmp_path / "u.vtu")
    mesh = meshio.read(tmp_path / "u.vtu")
    points, data = mesh.points[:, : state.dim], mesh.point_data
    u = state(points)
    np.testing.assert_allclose(data["real"] + 1j * data["imag"], u, atol=1e-12)
    np.testing.assert_allclose(np.sqrt(data["density"]) * np.exp(1j * data["phase"]), u, atol=1e-12)
    np.testing.assert_equal(mesh.cell_data["order"][0], state.orders[mesh.cell_data["element"][0]])
    corners = points[mesh.cells[0].data]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(state.dim)
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(volume, rel=slack)


def wave(*x):
    return np.exp(1j * x[0]) * bell(*x)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize(("dim", "name"), [(1, "line"), (2, "quad"), (3, "hexahedron")])
def test_vtu_of_tensor_cells(tmp_path, dim, name, periodic):
    state = interpolated(uneven(dim, periodic), wave)
    state.export(tmp_path / "u.vtu", divisions=3)
    mesh = meshio.read(tmp_path / "u.vtu")
    points, data, (block,) = mesh.points[:, :dim], mesh.point_data, mesh.cells
    assert (block.type, len(block)) == (name, 3**dim * len(state.orders))
    np.testing.assert_allclose(data["real"] + 1j * data["imag"], state(points), atol=1e-12)
    corners = points[block.data]
    sides = np.ptp(corners, axis=1, keepdims=True)
    vtk = np.array([[0, 1, 1, 0, 0, 1, 1, 0], [0, 0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 0, 1, 1, 1, 1]])
    np.testing.assert_allclose(corners, corners[:, :1] + sides * vtk.T[: 2**dim, :dim], atol=1e-12)
    assert sides.prod(axis=2).sum() == pytest.approx(np.prod([9, 8.5, 9][:dim]))
    elements = state.mesh(*corners.mean(axis=1).T)["nr"]
    np.testing.assert_equal(mesh.cell_data["element"][0], elements)
    np.testing.assert_equal(mesh.cell_data["order"][0], state.orders[elements])


def test_a_grid_repeats_along_a_periodic_axis_and_is_zero_beyond_a_wall(tmp_path):
    state = interpolated(uneven(3, [True, False, False]), wave)
    state.export(tmp_path / "u.npz", shape=(90, 8, 70), bounds=[(-4, 14), (-8, 8), (-5, 4)])
    with np.load(tmp_path / "u.npz") as file:
        u, axes = file["u"], np.meshgrid(*(file[name] for name in "xyz"), indexing="ij")
    np.testing.assert_allclose(u[:45], wave(*axes)[:45], atol=5e-3)
    np.testing.assert_allclose(u[45:], u[:45], atol=1e-12)
    assert not u[:, :2].any()


@pytest.mark.parametrize(
    "single",
    [
        lambda: interpolated(uneven(2), wave),
        lambda: rough_state(gpe.disc(1), 3),
        lambda: rough_state(gpe.box((0, 2)), 3),
        lambda: rough_state(gpe.box((0, 1), (0, 2), (0, 3)), 3),
    ],
)
def test_a_mixture_has_fields_for_each_component(tmp_path, single):
    single, beta = single(), np.array([[1.0, 2], [2, 3]])
    rows = np.array([single.coefficients, 2j * single.coefficients.conj()])
    state = dataclasses.replace(single, coefficients=rows, beta=beta)
    state.export(tmp_path / "u.vtu")
    mesh = meshio.read(tmp_path / "u.vtu")
    u, data = single(mesh.points[:, : state.dim]), mesh.point_data
    np.testing.assert_allclose(data["real_0"] + 1j * data["imag_0"], u, atol=1e-11)
    second = np.sqrt(data["density_1"]) * np.exp(1j * data["phase_1"])
    np.testing.assert_allclose(second, 2j * u.conj(), atol=1e-11)
    np.testing.assert_allclose(data["density"], 5 * np.abs(u) ** 2, atol=1e-11)

    state.export(tmp_path / "u.npz", shape=9)
    with np.load(tmp_path / "u.npz") as file:
        axes = np.meshgrid(*(file[name] for name in "xyz"[: state.dim]), indexing="ij")
        u = single(np.stack(axes, axis=-1))
        np.testing.assert_allclose(file["u"], [u, 2j * u.conj()], atol=1e-11)
        np.testing.assert_equal(file["beta"], beta)


def test_an_fft_of_the_grid_gives_the_kinetic_energy(state, tmp_path):
    state.export(tmp_path / "u.npz", shape=(96, 80))
    with np.load(tmp_path / "u.npz") as file:
        u, x, y = file["u"], file["x"], file["y"]
        assert (file["beta"], file["omega"]) == (state.beta, state.omega)
    assert (x[0], x[-1], len(y)) == (-6, 6 - 1 / 8, 80)
    assert u[50, 35] == pytest.approx(state([x[50], y[35]])[0], abs=1e-14)
    kx, ky = (2 * np.pi * np.fft.fftfreq(len(axis), axis[1] - axis[0]) for axis in (x, y))
    spectrum = np.abs(np.fft.fft2(u)) ** 2 * 12**2 / u.size**2
    assert spectrum.sum() == pytest.approx(1, abs=1e-4)
    kinetic = (spectrum * (kx[:, None] ** 2 + ky**2)).sum() / 2
    assert kinetic == pytest.approx(state.energy_parts.kinetic, rel=1e-3)


def test_the_grid_covers_a_curved_domain(tmp_path):
    disc = gpe.load(DATA / "version-1-disc.gpe")
    disc.export(tmp_path / "u.npz", shape=8)
    with np.load(tmp_path / "u.npz") as file:
        np.testing.assert_allclose([file["x"], file["y"]], [np.arange(-4, 4)] * 2, atol=1e-12)
        assert file["u"][0, 0] == 0
    disc.export(tmp_path / "u.npz", shape=2, bounds=[(0, 1), (1, 3)])
    with np.load(tmp_path / "u.npz") as file:
        assert (file["x"].tolist(), file["y"].tolist()) == ([0, 0.5], [1, 2])


def test_csv(state, tmp_path):
    state.export(tmp_path / "history.CSV")
    with open(tmp_path / "history.CSV") as stream:
        rows = [(int(row["ndof"]), float(row["energy"])) for row in csv.DictReader(stream)]
    assert rows == [(level.ndof, level.energy) for level in state.history]


@pytest.mark.parametrize(
    ("name", "settings", "error", "words"),
    [
        ("u.h5", {}, ValueError, r"\.vtu, \.npz or \.csv"),
        ("u.vtu", {"shape": 8}, TypeError, "shape is a setting of"),
        ("u.vtu", {"divisions": 10**6}, ValueError, "divisions"),
        ("u.npz", {"shape": (8, 8, 8)}, ValueError, "2 axes"),
        ("u.npz", {"shape": 0}, ValueError, "shape"),
        ("u.npz", {"shape": 10**6}, ValueError, "more than"),
        ("u.npz", {"bounds": (0, 1)}, ValueError, "bounds"),
        ("u.npz", {"bounds": [(0, 1), (1, 0)]}, ValueError, "reversed"),
        ("missing/u.npz", {}, FileNotFoundError, "folder"),
    ],
)
def test_bad_requests_write_nothing(state, tmp_path, name, settings, error, words):
    with pytest.raises(error, match=words):
        state.export(tmp_path / name, **settings)
    assert not list(tmp_path.iterdir())
