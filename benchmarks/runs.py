"""One timed run, in a process of its own: `python -m benchmarks.runs SOLVER CASE SETTING`."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import ngsolve as ng
import numpy as np
from netgen import occ
from ngsolve import meshes

import ngs_gpe as gpe

from .peers import plain_ngsolve
from .peers.spectral import Box, Fourier, Legendre, minimise, paper_guess
from .processes import peak_megabytes


class Case(NamedTuple):
    """A problem, its exact energy, and the error to reach."""

    box: Box | None  # None for the L-shape
    potential: Callable[..., Any]  # of a module with sin and exp, and the coordinates
    beta: float
    omega: float
    energy: float
    error: float


def _trap(_: Any, x: Any, y: Any) -> Any:
    return (x * x + y * y) / 2


def _lattice(m: Any, x: Any, y: Any) -> Any:
    return _trap(m, x, y) + 20 + 20 * m.sin(2 * np.pi * x) * m.sin(2 * np.pi * y)


def _bump(m: Any, x: Any, y: Any) -> Any:
    return _trap(m, x, y) + 4 * m.exp(-(x - 1) * (x - 1) - y * y)


def _cigar(_: Any, x: Any, y: Any, z: Any) -> Any:
    return (x * x + 4 * y * y + 16 * z * z) / 2


CASES = {
    "harmonic": Case([(-6, 6)] * 2, _trap, 1000, 0, 11.986051146673, 1e-10),
    "lattice": Case([(-6, 6)] * 2, _lattice, 1000, 0, 30.387414573607, 1e-10),
    "nonsymmetric": Case([(-8, 8)] * 2, _bump, 200, 0, 5.850587113515, 1e-10),
    "rotating-0.5": Case([(-6, 6)] * 2, _trap, 10, 0.5, 1.592319024681, 1e-10),
    "rotating-0.75": Case([(-6, 6)] * 2, _trap, 100, 0.75, 3.381027742077, 3.4e-10),
    "rotating-0.8": Case([(-10, 10)] * 2, _trap, 500, 0.8, 6.09974397, 6.1e-8),
    "rotating-0.9": Case([(-12, 12)] * 2, _trap, 1000, 0.9, 6.3601354, 6.4e-7),
    "cuboid": Case([(-8, 8), (-6, 6), (-4, 4)], _cigar, 200, 0, 8.33449872, 8.33e-6),
    "l-shape": Case(None, lambda m, x, y: 0, 0, 0, 9.6397238440219 / 2, 1e-8),
}


def _problem(case: Case, domain: Any = None) -> gpe.Problem:
    if case.box is None:
        domain = occ.WorkPlane().MoveTo(-1, -1).Rectangle(2, 2).Face()
        domain -= occ.WorkPlane().MoveTo(0, -1).Rectangle(1, 1).Face()
    potential = case.potential(ng, *(ng.x, ng.y, ng.z)[: len(case.box or "xy")])
    return gpe.Problem(domain or gpe.box(*case.box), potential, case.beta, case.omega)


def _grid(case: Case, cells: int) -> ng.Mesh:
    half = case.box[0][1]
    return meshes.MakeStructured2DMesh(
        False, cells, cells, mapping=lambda x, y: (half * (2 * x - 1), half * (2 * y - 1))
    )


def product(case: Case, domain: Any = None, **settings: Any) -> tuple[float, int, float]:
    """The energy, dofs and seconds of the whole `ground_state` call."""
    problem, start = _problem(case, domain), time.perf_counter()
    state = gpe.ground_state(problem, case.error / max(1, case.energy), **settings)
    return state.energy, state.ndof, time.perf_counter() - start


def one_level(case: Case, cells: int) -> tuple[float, int, float]:
    """Minimise and estimate once, at order 6 on a given grid, far from the tolerance."""
    warnings.simplefilter("ignore", gpe.ConvergenceWarning)
    options = gpe.Options(order=6, max_levels=1)
    return product(case._replace(error=3e-12), _grid(case, cells), refine="h", options=options)


def spectral(kind: type, case: Case, size: int, **stop: float) -> tuple[float, int, float]:
    """A spectral solver from the paper's guess, which is told when it is close enough."""
    start = time.perf_counter()
    space = kind(case.box, size, lambda *x: case.potential(np, *x), case.omega)
    stop = stop or {"target": case.energy + case.error, "maxiter": 300}
    energy, _, c, _, _ = minimise(space, case.beta, paper_guess(space, case.omega), **stop)
    return energy, c.size, time.perf_counter() - start


def plain(case: Case, cells: int, order: int, maxiter: int = 2000) -> tuple[float, int, float]:
    """The gradient flow in plain NGSolve, which is told when it is close enough."""
    bell = ng.exp(-_trap(ng, ng.x, ng.y))
    guess = (1 - case.omega + case.omega * (ng.x + 1j * ng.y)) * bell if case.omega else ng.CF(1)
    potential, target = case.potential(ng, ng.x, ng.y), case.energy + case.error
    energy, dofs, _, seconds = plain_ngsolve.solve(
        _grid(case, cells), order, potential, case.beta, case.omega, guess, target, maxiter
    )
    return energy, dofs, seconds


def smallest_spectral(kind: type, case: Case) -> int | None:
    """The fewest modes an axis, in steps of four, whose minimum is within the error."""
    stop = {"tol": 0.03 * case.error**0.5, "maxiter": 300}
    for size in range(16, 200, 4):
        if abs(spectral(kind, case, size, **stop)[0] - case.energy) <= case.error:
            return size
    return None


def smallest_plain(case: Case) -> tuple[int, int]:
    """The fastest of the orders 6, 8, 10 and 12, each on the coarsest grid that meets the error."""
    warnings.simplefilter("ignore", gpe.ConvergenceWarning)
    times = {}
    for order in (6, 8, 10, 12):
        for cells in range(4, 60):
            # The package finds the minimum on a given space far sooner, to screen the grids.
            options = gpe.Options(order=order, max_levels=1)
            lowest, dofs, _ = product(case, _grid(case, cells), refine="h", options=options)
            if lowest <= case.energy + case.error and dofs == (cells * order - 1) ** 2:
                energy, _, seconds = plain(case, cells, order, 300)
                if energy <= case.energy + case.error:
                    times[cells, order] = seconds
                    break
    return min(times, key=times.__getitem__)


SOLVERS: dict[str, Callable[[Case, Any], Any]] = {
    "ngs_gpe": lambda case, _: product(case),
    "simplex": lambda case, _: product(case, options=gpe.Options(cells="simplex")),
    "tensor": lambda case, _: product(case, options=gpe.Options(cells="tensor")),
    "h": lambda case, order: product(case, refine="h", options=gpe.Options(order=order)),
    "level": one_level,
    "legendre": lambda case, size: spectral(Legendre, case, size),
    "fourier": lambda case, size: spectral(Fourier, case, size),
    "descent": lambda case, size: spectral(Fourier, case, size, tol=1e-6),
    "plain": lambda case, setting: plain(case, *setting),
    "tune-legendre": lambda case, _: smallest_spectral(Legendre, case),
    "tune-fourier": lambda case, _: smallest_spectral(Fourier, case),
    "tune-plain": lambda case, _: smallest_plain(case),
}


def main(solver: str, name: str, setting: str) -> None:
    """Print the record of the run as JSON."""
    case, before = CASES[name], peak_megabytes()
    result = SOLVERS[solver](case, json.loads(setting))
    if solver.startswith("tune-"):
        record = {"setting": result}
    else:
        energy, dofs, seconds = result
        record = {"error": energy - case.energy, "dofs": dofs, "seconds": seconds}
        record |= {"megabytes": peak_megabytes(), "growth": peak_megabytes() - before}
    print(json.dumps(record))


if __name__ == "__main__":
    main(*sys.argv[1:])
