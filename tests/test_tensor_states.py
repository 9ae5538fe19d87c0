"""A state on tensor cells is a whole `State`."""

import copy
import dataclasses
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache

import ngsolve as ng
import numpy as np
import pytest
from cases import SPECTRAL, TRAP, allowed, confirm, square

import ngs_gpe as gpe
from ngs_gpe.search.searcher import Searcher

TENSOR, SIMPLEX = gpe.Options(cells="tensor"), gpe.Options(cells="simplex")
PROBLEMS = {
    1: gpe.Problem(gpe.box((-16, 16)), TRAP, 400),
    2: gpe.examples.get("nonsymmetric"),
    3: gpe.Problem(gpe.box(*[(-6, 6)] * 3), TRAP, 100),
}
EXACT = {1: 21.360069696058, 2: SPECTRAL["nonsymmetric"], 3: 2.8679204105}
TOL = {1: 1e-7, 2: 1e-6, 3: 1e-3}
ROTATING = gpe.Problem(square(5), TRAP, 20, 0.75)
QUICK = {"options": TENSOR, "search": gpe.Search(effort=0.3)}
each_dim = pytest.mark.parametrize("dim", [1, 2, 3])


@cache
def solved(dim):
    # NGSolve takes long to integrate on hexahedra of a high order.
    options = gpe.Options(cells="tensor", order=5 if dim == 3 else None)
    return gpe.ground_state(PROBLEMS[dim], TOL[dim], options=options)


@cache
def rotating():
    return gpe.ground_state(ROTATING, 1e-5, **QUICK)


def assert_solved(state, cells="tensor"):
    assert (state.converged, state.cells) == (True, cells)
    assert -1e-10 < state.energy - EXACT[state.dim] <= allowed(state)


def some_points(dim):
    return np.random.default_rng(0).uniform(-2, 2, (30, dim))


@each_dim
def test_u_is_an_ngsolve_function_with_the_reported_energy(dim):
    state = solved(dim)
    assert_solved(state)
    assert {cell.type for cell in state.mesh.Elements()} == {
        [ng.ET.SEGM, ng.ET.QUAD, ng.ET.HEX][dim - 1]
    }
    confirm(state, 1e-9)
    points = some_points(dim)
    assert state.u(state.mesh(*points.T)).ravel() == pytest.approx(state(points), abs=1e-11)
    assert ng.Integrate(state.u, state.mesh).real > 0
    assert not state(100 * np.ones((1, dim))).any()


def test_a_rotating_state():
    state = rotating()
    other = gpe.ground_state(ROTATING, 1e-5, options=SIMPLEX, initial=state)
    assert (state.converged, other.converged, other.cells) == (True, True, "simplex")
    assert state.energy == pytest.approx(other.energy, rel=1e-5)
    assert state.angular_momentum == pytest.approx(1, abs=1e-3)
    assert state.minima[0].energy == pytest.approx(state.energy, rel=1e-4)
    confirm(state, 1e-9)
    found = state.stability(2)
    assert found.verdict is gpe.Verdict.MINIMUM
    assert found.eigenvalues == pytest.approx(other.stability(2).eigenvalues, abs=2e-3)


@pytest.mark.parametrize("dim", [1, 2])
def test_orders_and_refinement_describe_the_elements(dim):
    options = gpe.Options(cells="tensor", order=3)
    levels = gpe.ground_state(PROBLEMS[dim], 1e-9, options=options).levels
    assert len(levels) > 1
    for state, finer in zip(levels, [*levels[1:], None], strict=True):
        marks, level = state.refinement, state.history[-1]
        assert {np.shape(a) for a in (state.orders, *vars(marks).values())} == {(state.mesh.ne,)}
        assert (level.elements, level.max_order) == (state.mesh.ne, state.orders.max())
        assert (marks.split.any() or marks.raised.any()) == (finer is not None)
        if finer is not None:
            centres = finer.mesh.MapToAllElements(ng.IntegrationRule([(0.5,) * dim], [1]), ng.VOL)
            parents = state.mesh(*ng.CF((ng.x, ng.y))(centres).T[:dim])["nr"]
            assert np.array_equal(np.bincount(parents) > 1, marks.split)


@each_dim
def test_stability_has_the_oscillators_levels(dim):
    state = gpe.ground_state(gpe.Problem(gpe.box(*[(-5, 5)] * dim), TRAP), 1e-4, options=TENSOR)
    found = state.stability(2)
    assert found.verdict is gpe.Verdict.MINIMUM
    assert found.eigenvalues == pytest.approx([1, 1], abs=2e-2)
    with pytest.raises(ValueError, match="energies differ"):
        state.stability(problem=state.problem.replace(beta=5))


@pytest.mark.parametrize("made", [*(lambda d=d: solved(d) for d in PROBLEMS), rotating])
def test_files_and_pickles_keep_everything(made, tmp_path):
    state = made()
    state.save(tmp_path / "state.gpe")
    twins = gpe.load(tmp_path / "state.gpe"), pickle.loads(pickle.dumps(state)), copy.copy(state)
    points = some_points(state.dim)
    for twin in twins:
        for field in dataclasses.fields(gpe.State):
            if field.name not in ("problem", "space", "refinement", "earlier"):
                np.testing.assert_equal(getattr(twin, field.name), getattr(state, field.name))
        np.testing.assert_equal(vars(twin.refinement), vars(state.refinement))
        np.testing.assert_equal(twin.orders, state.orders)
        np.testing.assert_equal(twin(points), state(points))
    assert twins[1].problem.beta == state.beta
    space = pickle.loads(pickle.dumps(state.space))
    values = space.grid_function(state.coefficients)(space.mesh(*points.T))
    assert values.ravel() == pytest.approx(state(points), abs=1e-11)


@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_each_kind_of_cell_starts_the_other(dim):
    simplices = gpe.ground_state(PROBLEMS[dim], TOL[dim], options=SIMPLEX, initial=solved(dim))
    assert_solved(simplices, "simplex")
    assert_solved(gpe.ground_state(PROBLEMS[dim], TOL[dim], options=TENSOR, initial=simplices))


def test_a_guess_keeps_its_vortex_where_that_is_a_saddle():
    slow, state = ROTATING.replace(omega=0.5), rotating()
    for options in (SIMPLEX, TENSOR):
        with pytest.warns(gpe.SaddleWarning):
            state = gpe.ground_state(slow, 1e-4, options=options, initial=state)
        assert state.angular_momentum == pytest.approx(1, abs=1e-2)
    assert state.stability(1).verdict is gpe.Verdict.SADDLE


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("refine", ["h", "p"])
def test_one_kind_of_refinement_from_a_given_order(dim, refine):
    options = gpe.Options(cells="tensor", order=4)
    state = gpe.ground_state(PROBLEMS[dim], 1e-8, refine=refine, options=options)
    assert_solved(state)
    first = state.levels[0]
    assert first.orders.max() == 4
    assert (len(state.orders) > len(first.orders)) == (refine == "h")
    assert (set(state.orders) == {4}) == (refine == "h")


@pytest.mark.parametrize(("dim", "most"), [(1, 30), (2, 30), (2, 900), (3, 200), (3, 5000)])
def test_max_dofs(dim, most):
    with pytest.warns(gpe.ConvergenceWarning, match="max_dofs"):
        state = gpe.ground_state(PROBLEMS[dim], 1e-12, max_dofs=most, options=TENSOR)
    assert state.stop_reason is gpe.StopReason.MAX_DOFS
    assert state.ndof <= most
    assert state.energy > EXACT[dim]


def test_an_order_that_is_too_high():
    with pytest.raises(ValueError, match="order"):
        gpe.ground_state(PROBLEMS[3], options=gpe.Options(order=25))


def stop(state):
    raise StopIteration


@each_dim
def test_a_checkpoint_resumes(dim, tmp_path):
    tol = {1: 1e-11, 2: 1e-11, 3: 1e-5}[dim]
    call = {"checkpoint": tmp_path / "run.gpe", "options": gpe.Options(cells="tensor", order=5)}
    with pytest.warns(gpe.ConvergenceWarning, match="interrupted"):
        first = gpe.ground_state(PROBLEMS[dim], tol, callback=stop, **call)
    state = gpe.ground_state(PROBLEMS[dim], tol, **call)
    assert_solved(state)
    assert state.history[0].ndof == first.ndof < state.ndof
    assert state.history[0].seconds > first.history[0].seconds
    assert gpe.ground_state(PROBLEMS[dim], tol, callback=stop, **call).history == state.history
    with pytest.raises(ValueError, match="another problem"):
        gpe.ground_state(PROBLEMS[dim], tol, checkpoint=call["checkpoint"], options=SIMPLEX)


def test_a_search_that_was_cut_short_goes_on_from_its_notes(tmp_path, monkeypatch):
    whole, path, rounds = rotating(), tmp_path / "run.gpe", []

    def watched(name, interrupt):
        original = getattr(Searcher, name)

        def method(*arguments):
            rounds.append(name)
            if interrupt and rounds.count(name) == 1:
                raise KeyboardInterrupt
            return original(*arguments)

        monkeypatch.setattr(Searcher, name, method)

    watched("_count", False)
    watched("_try_patterns", True)
    with pytest.warns(gpe.ConvergenceWarning, match="interrupted"):
        leader = gpe.ground_state(ROTATING, 1e-5, checkpoint=path, **QUICK)
    assert (leader.cells, gpe.load(path).energy) == ("tensor", leader.energy)
    confirm(leader, 1e-9)
    state = gpe.ground_state(ROTATING, 1e-5, checkpoint=path, **QUICK)
    assert rounds == ["_count", "_try_patterns", "_try_patterns"]
    assert state.converged
    assert state.energy == pytest.approx(whole.energy, rel=1e-12)


def test_an_executor_gives_the_serial_result():
    with ThreadPoolExecutor(2) as pool:
        state = gpe.ground_state(ROTATING, 1e-5, executor=pool, **QUICK)
    assert state.energy == pytest.approx(rotating().energy, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("half", [5, 2.5], ids=["clear of the walls", "against them"])
def test_other_processes_give_the_serial_result(half):
    problem = ROTATING.replace(domain=square(half), beta=60)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        state = gpe.ground_state(problem, 1e-4, executor=pool, **QUICK)
        (swept,) = gpe.sweep(problem, 1e-4, omega=[0.75], executor=pool, **QUICK)
    serial = gpe.ground_state(problem, 1e-4, **QUICK)
    assert [state.energy, swept.energy] == pytest.approx([serial.energy] * 2, rel=1e-12)


def test_a_sweep_runs_on_an_executor_and_resumes(tmp_path):
    call = {"omega": [0, 0.75], "folder": tmp_path, **QUICK}
    with ThreadPoolExecutor(2) as pool:
        states = gpe.sweep(ROTATING, 1e-5, executor=pool, **call)
    assert [(state.cells, state.converged) for state in states] == [("tensor", True)] * 2
    assert states[1].energy == pytest.approx(rotating().energy, rel=1e-5)
    assert states[0].angular_momentum == 0
    again = gpe.sweep(ROTATING, 1e-5, **call)
    assert [state.history for state in again] == [state.history for state in states]


@each_dim
def test_the_building_blocks_work_on_its_space(dim):
    state = solved(dim)
    energy, u, points = gpe.Energy(state.problem, state.space), state.coefficients, some_points(dim)
    assert energy(u) == pytest.approx(state.energy, rel=1e-12)
    stepped, gained = gpe.GradientFlow(energy).step(u)
    assert 0 <= gained <= allowed(state)
    assert energy(stepped) == pytest.approx(state.energy - gained, rel=1e-12)
    first = np.arange(len(state.orders)) == 0
    trial = gpe.CompetitiveTrials(energy, u).p(first)
    assert np.array_equal(np.isfinite(trial.decay), first)
    finer, v = gpe.refine(state.space, u, h=first, p=first[::-1])
    assert finer.mesh.ne > state.mesh.ne
    assert finer.evaluate(v, points) == pytest.approx(state(points), abs=1e-12)


@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_the_papers_loop_converges(dim):
    problem, tol = PROBLEMS[dim], 1e-4 if dim == 3 else 1e-6
    with pytest.warns(gpe.ConvergenceWarning):
        space = gpe.ground_state(problem, max_dofs=12**dim, options=TENSOR).space
    u = gpe.Energy(problem, space).project(1)
    for _ in range(60):
        energy = gpe.Energy(problem, space)
        flow, inc, dec = gpe.GradientFlow(energy), 1, 0
        while inc > 1e-3 * dec:
            u, inc = flow.step(u)
            dec += inc
        if dec <= tol * energy(u):
            break
        decays = gpe.CompetitiveTrials(energy, u).compete()
        marked = gpe.mark_maximum(decays.best, theta=1 / 3)
        space, u = gpe.refine(space, u, h=marked & decays.h_wins, p=marked & ~decays.h_wins)
    assert space.cells == "tensor"
    assert 0 < energy(u) - EXACT[dim] < 10 * tol * EXACT[dim]


@each_dim
def test_its_mesh_makes_a_problem_and_a_space(dim):
    state = solved(dim)
    again = gpe.ground_state(state.problem.replace(domain=state.mesh), TOL[dim])
    assert_solved(again, "simplex" if dim == 1 else "tensor")
    assert again.mesh.ne >= state.mesh.ne
    space = gpe.HpSpace(state.mesh, state.orders)
    assert np.array_equal(space.orders, state.orders)
    energy = gpe.Energy(state.problem, space)
    assert energy(energy.project(state.u)) == pytest.approx(state.energy, rel=1e-9)


@each_dim
def test_a_periodic_box_gains_no_wall_on_the_way(dim):
    problem = gpe.Problem(gpe.box(*[(0, 2)] * dim, periodic=True), 0, 6)
    state, uniform = gpe.ground_state(problem, 1e-6), pytest.approx(3 / 2**dim, rel=1e-6)
    assert state.energy == uniform
    assert gpe.ground_state(problem.replace(domain=state.mesh), 1e-6).energy == uniform
    for space in (gpe.HpSpace(state.mesh, state.orders), gpe.HpSpace(problem.domain, 3)):
        energy = gpe.Energy(problem, space)
        assert energy(energy.project(1)) == uniform
    with pytest.raises(ValueError, match="periodic"):
        gpe.Energy(problem, gpe.HpSpace(gpe.box(*[(0, 2)] * dim)))
