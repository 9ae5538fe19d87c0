import copy
import dataclasses
import json
import os
import pickle
from pathlib import Path

import ngsolve as ng
import numpy as np
import pytest
from netgen import occ
from scipy.special import eval_jacobi
from stored_states import points_inside, rough_state, run_python, trap

import ngs_gpe as gpe

DATA = Path(__file__).parents[1] / "data"
DOMAINS = {
    "interval": (gpe.box((-1, 2)), 20),
    "rectangle": (gpe.box((-1, 2), (0, 1)), 16),
    "disc": (gpe.disc(3), 16),
    "cuboid": (gpe.box((-1, 2), (0, 1), (0, 1)), 8),
    "ball": (gpe.ball(2), 5),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("states")
    states = {name: rough_state(*arguments) for name, arguments in DOMAINS.items()}
    for name, state in states.items():
        state.save(folder / f"{name}.gpe")
    return folder, states


def test_values_agree_in_a_new_process(saved):
    folder, states = saved
    for name, state in states.items():
        np.save(folder / f"{name}.npy", points_inside(state))
    run_python(
        "import sys, numpy as np, ngs_gpe as gpe\n"
        "for name in sys.argv[1:]:\n"
        "    np.save(name + '-u.npy', gpe.load(name + '.gpe')(np.load(name + '.npy')))",
        *states,
        cwd=folder,
    )
    for name, state in states.items():
        assert state.space.triangulation.curved.any() == (name in ("disc", "ball"))
        expected = state(points_inside(state))
        assert np.median(np.abs(expected)) > 0.05
        assert np.abs(np.load(folder / f"{name}-u.npy") - expected).max() < 1e-13, name


def test_records_survive(saved):
    state, loaded = saved[1]["disc"], gpe.load(saved[0] / "disc.gpe")
    for field in dataclasses.fields(gpe.State):
        if field.name not in ("space", "coefficients", "refinement"):
            assert getattr(loaded, field.name) == getattr(state, field.name), field.name
    np.testing.assert_equal(vars(loaded.refinement), vars(state.refinement))
    np.testing.assert_equal(loaded.orders, state.orders)
    assert loaded.ndof == state.ndof


@pytest.mark.parametrize("name", DOMAINS)
def test_ngsolve_integrates_a_loaded_state(saved, name):
    def moments(state):
        density, slope = ng.Norm(state.u) ** 2, ng.Norm(ng.grad(state.u)) ** 2
        order = 2 * int(state.orders.max()) + 12
        terms = ng.CF((1, density, (3 + ng.x) * density, slope))
        return np.array(ng.Integrate(terms, state.mesh, order=order))

    loaded = gpe.load(saved[0] / f"{name}.gpe")
    np.testing.assert_allclose(moments(loaded), moments(saved[1][name]), rtol=1e-8)


def test_regions_survive(tmp_path):
    left, right = occ.Rectangle(1, 1).Face(), occ.MoveTo(1, 0).Rectangle(2, 1).Face()
    left.name, right.name = "lëft <b>", "right"
    rough_state(occ.Glue([left, right]), 3).save(tmp_path / "two.gpe")
    mesh = gpe.load(tmp_path / "two.gpe").mesh
    areas = dict(zip(mesh.GetMaterials(), ng.Integrate(1, mesh, region_wise=True), strict=True))
    assert areas == pytest.approx({"lëft <b>": 1, "right": 2})


def test_a_loaded_curved_mesh_is_not_refined_into_a_polygon(saved):
    loaded = gpe.load(saved[0] / "disc.gpe")
    with pytest.raises(ValueError, match="no geometry"):
        gpe.refine(loaded.space, loaded.coefficients, h=True)


@pytest.mark.parametrize("name", ["square", "disc", "ball"])
def test_files_of_version_1_stay_readable(name):
    expected = json.loads((DATA / "version-1.json").read_text())[name]
    state = gpe.load(DATA / f"version-1-{name}.gpe")
    values = np.array(expected["real"]) + 1j * np.array(expected["imag"])
    assert np.abs(state(expected["points"]) - values).max() < 1e-13
    for key in ("energy", "beta", "omega", "ndof", "converged"):
        assert getattr(state, key) == expected[key]
    assert [level.ndof for level in state.history] == expected["history"]
    assert state.angular_momentum == pytest.approx(expected["angular_momentum"], abs=1e-9)
    assert [vortex.winding for vortex in state.vortices()] == expected["windings"]


@pytest.mark.parametrize("name", ["disc", "ball"])
def test_the_documented_basis_reads_a_file(name):
    def basis(degree, shares):
        dim, sums = len(shares) - 1, np.cumsum(shares)
        indices = [n for n in np.ndindex(*[degree + 1] * dim) if sum(n) <= degree]
        values = []
        for n in sorted(indices, key=lambda n: (sum(n), n)):
            values.append(1.0)
            for k in range(1, dim + 1):
                alpha = 2 * sum(n[: k - 1]) + k - 1
                jacobi = eval_jacobi(n[k - 1], alpha, 0, 2 * shares[k] / sums[k] - 1)
                values[-1] *= np.sqrt((2 * sum(n[:k]) + k) / k) * sums[k] ** n[k - 1] * jacobi
        return np.array(values)

    path = DATA / f"version-1-{name}.gpe"
    with np.load(path, allow_pickle=False) as file:
        header, element = json.loads(file["ngs_gpe.json"]), file["curved"][1]
        shares = np.random.default_rng(0).dirichlet(np.ones(header["dim"] + 1))
        point = file["maps"][1] @ basis(header["curve_order"], shares)
        sizes = {order: len(basis(order, shares)) for order in set(file["orders"])}
        start = sum(sizes[order] for order in file["orders"][:element])
        shapes = basis(file["orders"][element], shares)
        value = file["modes"][start : start + len(shapes)] @ shapes
    assert abs(value) > 1e-4
    assert gpe.load(path)(point)[0] == pytest.approx(value, abs=1e-13)


def test_a_loaded_state_asks_for_its_problem():
    state = gpe.load(DATA / "version-1-disc.gpe")
    with pytest.raises(ValueError, match="problem=problem"):
        state.stability()
    problem = trap(state.beta, state.omega, gpe.disc(4))
    assert gpe.Energy(problem, state.space)(state.coefficients) == pytest.approx(state.energy)


def test_a_loaded_state_starts_a_solve_on_another_domain():
    problem = trap(beta=25, omega=0.6)
    state = gpe.ground_state(problem, 1e-4, initial=gpe.load(DATA / "version-1-disc.gpe"))
    # At this ω a search would drop the vortex.
    assert state.converged
    assert [vortex.winding for vortex in state.vortices()] == [1]


def test_pickling_keeps_the_function_and_its_problem():
    problem = gpe.Problem(gpe.disc(3), lambda x, y: x * x + y, 5)
    state = gpe.ground_state(problem, 1e-4)
    for twin in (pickle.loads(pickle.dumps(state)), copy.deepcopy(state)):
        points = points_inside(state)
        assert np.abs(twin(points) - state(points)).max() < 1e-13
        assert twin.problem.potential(2, 1) == 5


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_leaves_the_old_file(saved, tmp_path, monkeypatch, step):
    path = tmp_path / "state.gpe"
    saved[1]["interval"].save(path)
    before = path.read_bytes()

    def fail(*arguments):
        raise OSError("disk full")

    monkeypatch.setattr(os, step, fail)
    with pytest.raises(OSError, match="disk full"):
        saved[1]["disc"].save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_saving_keeps_links_and_permissions(saved, tmp_path):
    real, link = tmp_path / "real.gpe", tmp_path / "link.gpe"
    real.touch(0o600)
    link.symlink_to(real)
    saved[1]["interval"].save(link)
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o600
    assert gpe.load(real).dim == 1


def test_bad_paths(saved, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path, error, words in [
        (tmp_path, IsADirectoryError, "not a folder"),
        (tmp_path / "missing" / "a.gpe", FileNotFoundError, "no such folder"),
        (tmp_path / "pipe", OSError, "not a regular file"),
        (tmp_path / "a.vtu", ValueError, "use export"),
        ("", ValueError, "empty"),
        (3, TypeError, "path"),
    ]:
        with pytest.raises(error, match=words):
            saved[1]["interval"].save(path)
    with pytest.raises(ValueError, match="not a regular file"):
        gpe.load(tmp_path / "pipe")
    with pytest.raises(FileNotFoundError):
        gpe.load(tmp_path / "absent.gpe")
