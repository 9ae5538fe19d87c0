"""The batched trials against their slow twin: a real patch mesh, and one literal GFI step."""

import itertools

import ngsolve as ng
import numpy as np
import pytest
from cases import TRAP, integrated_parts, mixed_space
from ngsolve import x, y

import ngs_gpe as gpe
from ngs_gpe.geometry.simplices import Simplices, to_ngsolve


def red(v):
    """The children of a simplex. A vertex is a tuple of the two points that it lies between."""
    m = {(i, j): (v[i][0], v[j][0]) for i in range(len(v)) for j in range(i, len(v))}
    names = {
        1: ["00"],
        2: ["00 01", "01 11"],
        3: ["00 01 02", "11 01 12", "22 02 12", "01 02 12"],
        4: ["00 01 02 03", "11 01 12 13", "22 02 12 23", "33 03 13 23"]
        + [f"02 13 {pair}" for pair in ("01 03", "01 12", "23 03", "23 12")],
    }[len(v)]
    return [[m[int(a), int(b)] for a, b in child.split()] for child in names]


def patch_mesh(mesh, element, split):
    cells = [sorted((v.nr, v.nr) for v in el.vertices) for el in mesh.Elements(ng.VOL)]
    own = cells[element]
    pieces = red(own) if split else [own]
    count = len(pieces)
    for other in cells:
        facet = [v for v in other if v in own]
        if len(facet) == mesh.dim:
            apex = [v for v in other if v not in own]
            pieces += [base + apex for base in (red(facet) if split else [facet])]
    nodes = sorted(set(itertools.chain(*pieces)))
    points = mesh.ngmesh.Coordinates()[:, : mesh.dim][nodes].mean(axis=1)
    table = np.array([[nodes.index(v) for v in piece] for piece in pieces])
    return to_ngsolve(Simplices(points, table, np.zeros(len(table), int), ["patch"])), count


def literal_decay(problem, u, own_order, element, split):
    """E(u) − E(ũ), and the number of the patch's dofs on the element."""
    mesh, beta = u.space.mesh, problem.beta
    patch, children = patch_mesh(mesh, element, split)
    fes = ng.H1(patch, order=own_order + (not split), complex=True, dirichlet=".*")
    free = np.flatnonzero(list(fes.FreeDofs()))
    on_element = {dof for i in range(children) for dof in fes.GetDofNrs(ng.ElementId(ng.VOL, i))}
    here = ng.GridFunction(ng.L2(patch, order=own_order + 1, complex=True))
    here.Set(u)
    dx, rho = ng.dx(bonus_intorder=2 * own_order + 6), ng.Norm(here) ** 2
    drift = ng.CF((y, -x, 0)[: mesh.dim])

    def a(w, v, density=rho):
        rotation = -2j * problem.omega * v * (drift * ng.grad(w))
        return ng.grad(w) * ng.grad(v) + 2 * (problem.potential + beta * density) * w * v + rotation

    w, v = fes.TnT()
    _, *parts = integrated_parts(problem, u, 24)
    energy, level = sum(parts), 2 * (sum(parts) + parts[2])
    matrix = ng.BilinearForm(a(w, v) * dx).Assemble().mat.ToDense().NumPy()[np.ix_(free, free)]
    b, m = (ng.LinearForm(f * dx).Assemble().vec.FV().NumPy()[free] for f in (a(here, v), here * v))
    system = np.block([[matrix, b[:, None]], [b.conj()[None], np.array([[level]])]])
    solution = np.linalg.solve(system, np.append(m, 1))
    c = ng.GridFunction(fes)
    c.vec.FV().NumPy()[free] = solution[:-1] / solution[-1]

    def integrals(f, slope):
        turn = -1j * problem.omega * ng.Conj(f) * (drift * slope)
        quadratic = ng.Norm(slope) ** 2 / 2 + problem.potential * ng.Norm(f) ** 2 + turn.real
        terms = ng.CF((ng.Norm(f) ** 2, quadratic, beta / 2 * ng.Norm(f) ** 4))
        return np.array(ng.Integrate(terms, patch, order=24))

    change = integrals(here + c, ng.grad(here) + ng.grad(c)) - integrals(here, ng.grad(here))
    norm, quadratic, quartic = np.array([1, energy - parts[2], parts[2]]) + change
    return energy - quadratic / norm - quartic / norm**2, len(on_element & set(free))


@pytest.mark.parametrize("split", [True, False], ids=["h", "p"])
@pytest.mark.parametrize(
    ("dim", "omega"), [(1, 0), (2, 0), (2, 0.6), pytest.param(3, 0.6, marks=pytest.mark.slow)]
)
def test_batched_decays_match_the_literal_step(dim, omega, split):
    problem = gpe.Problem(gpe.box(*[(-2, 2.5)] * dim), TRAP + 1 + 0.3 * x * y * y / 4, 15, omega)
    space, _ = mixed_space(problem.domain, seed=1, rounds=1 if dim == 3 else 3)
    energy = gpe.Energy(problem, space)
    u = energy.project((1 + (x + 0.5j * y) * omega) * ng.exp(-TRAP / 2))
    for _ in range(3):
        u, _ = gpe.GradientFlow(energy).step(u)
    trials = gpe.CompetitiveTrials(energy, u)
    trial = trials.h() if split else trials.p()

    across = space.triangulation.neighbours
    mixed = (space.orders[across] != space.orders[:, None]) & (across >= 0)
    kinds = (across < 0).any(axis=1), (across >= 0).all(axis=1), mixed.any(axis=1)
    for kind in kinds[: 3 if dim > 1 else 1]:
        assert kind.any()
        for element in np.flatnonzero(kind)[:: 1 + kind.sum() // (4 - dim // 3)]:
            order = int(space.orders[element])
            decay, dofs = literal_decay(problem, space.grid_function(u), order, element, split)
            assert trial.decay[element] == pytest.approx(decay, rel=1e-7, abs=3e-13)
            assert trial.dofs[element] == dofs
    assert np.median(trial.decay) > 1e-8


def test_decays_are_resolved_far_below_the_round_off_of_the_energy():
    problem = gpe.Problem(gpe.box((0, 1), (0, 1)))
    space = gpe.HpSpace(problem.domain, 12)
    energy = gpe.Energy(problem, space)
    u = energy.project(ng.sin(np.pi * x) * ng.sin(np.pi * y))
    decays = gpe.CompetitiveTrials(energy, u).compete()
    assert (decays.p.decay > 0).all()
    assert decays.error_estimate < 1e-17


@pytest.mark.slow
def test_algorithm_2_from_the_building_blocks():
    problem = gpe.Problem(gpe.box((-6, 6), (-6, 6)), TRAP)
    space = gpe.HpSpace(problem.domain, 3)
    u = gpe.Energy(problem, space).project(1)
    for _ in range(14):
        energy = gpe.Energy(problem, space)
        flow, inc, dec = gpe.GradientFlow(energy), 1, 0
        while inc > 1e-3 * dec:
            u, inc = flow.step(u)
            dec += inc
        value, decays = energy(u), gpe.CompetitiveTrials(energy, u).compete()
        marked = gpe.mark_maximum(decays.best)
        space, u = gpe.refine(space, u, h=marked & decays.h_wins, p=marked & ~decays.h_wins)
    assert 0 < value - 1 < 1e-5


def test_marking():
    values = np.array([1.0, 9.0, 3.0, 2.9, 3.0])
    assert gpe.mark_maximum(values).tolist() == [False, True, True, False, True]
    assert gpe.mark_bulk(values, 0.4).tolist() == [False, True, False, False, False]
    assert gpe.mark_bulk(values, 0.6).tolist() == [False, True, True, False, True]
