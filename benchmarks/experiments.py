"""Problems the size of experiments, beside a tensor solver whose meshes were picked by hand.

    python -m benchmarks.experiments [--seeds 0 1 2] [NAME ...]

Each run is a new process on one thread. A NAME is a case, or "threads" or "scaling".
"""

import argparse
import json
import sys
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
from ngsolve import x, y, z
from ngsolve.meshes import MakeStructured3DMesh

import ngs_gpe as gpe

from .peers import tensor
from .processes import in_process, peak_megabytes


class Case(NamedTuple):
    """A problem, its tolerance, the lowest energy known, and the most time over the peer's."""

    halves: tuple[float, ...]
    potential: Any
    beta: float
    omega: float
    tol: float
    energy: float
    ratio: float | None

    def problem(self) -> gpe.Problem:
        box = gpe.box(*[(-half, half) for half in self.halves])
        return gpe.Problem(box, self.potential, self.beta, self.omega)


def trap(*frequencies: float) -> Any:
    """½ Σ (γᵢxᵢ)²"""
    return sum(f * f / 2 * t * t for f, t in zip(frequencies, (x, y, z), strict=False))


_QUARTIC = -0.1 * (x * x + y * y) + 0.075 * (x * x + y * y) ** 2
CASES = {
    "cuboid": Case((8, 6, 4), trap(1, 2, 4), 200, 0, 1e-8, 8.3344987245, 10),
    "rubidium": Case((9.3, 9.3, 5.5), trap(1, 1, 2), 4360.183608902786, 0, 1e-8, 14.6669964068, 10),
    "sodium": Case(
        (9.4, 9.4, 91), trap(1, 1, 18 / 230), 125053.01040579555, 0, 1e-8, 15.2104189035, 5
    ),
    "rotating-0.9": Case((12, 12), trap(1, 1), 1000, 0.9, 1e-7, 6.3601355, 10),
    "one-line": Case((7, 7, 4), trap(1, 1, 2), 100, 0.7, 1e-7, 3.6808009, 10),
    "quartic": Case((12, 12), _QUARTIC, 1000, 2, 1e-6, -2.343220, 3),
    "large-lattice": Case((20, 20), trap(1, 1), 1e4, 0.9, 1e-5, 17.86244, 3),
    "pancake": Case((10, 10, 4), trap(1, 1, 2), 1000, 0.7, 1e-5, 7.311482, 4),
    "cigar": Case((8.2, 7.9, 40), trap(1, 1.04, 0.12), 6166.230794147188, 0.6, 1e-5, 5.386460, 4),
    "thin-disc": Case((8, 8, 0.7), trap(1, 1, 100), 25.066283, 0.8, 1e-6, 53.186029, 4),
    "giant-vortex": Case((10, 10), _QUARTIC, 1000, 3.5, 1e-5, -115.1899, None),
}


def ours(name: str, seed: int) -> dict[str, Any]:
    """The whole `ground_state` call, with default settings."""
    case = CASES[name]
    problem, start = case.problem(), time.perf_counter()
    state = gpe.ground_state(problem, case.tol, seed=seed)
    record = {"seconds": time.perf_counter() - start, "megabytes": peak_megabytes()}
    met = state.converged and state.energy <= case.energy + state.allowed_error
    return record | {"energy": state.energy, "dofs": state.ndof, "met": met}


def peer(name: str, _: int) -> dict[str, Any]:
    """The same for the peer."""
    return dict(zip(("energy", "seconds"), tensor.CASES[name](), strict=True))


def one_level(_: str, cells: int) -> dict[str, Any]:
    """One level of order 8 on a given grid, in the rubidium cloud."""
    warnings.simplefilter("ignore", gpe.ConvergenceWarning)
    problem = CASES["rubidium"].problem()
    mesh = _grid(np.array(problem.domain.ranges), cells)
    before, options = peak_megabytes(), gpe.Options(order=8, max_levels=1)
    problem, start = problem.replace(domain=mesh), time.perf_counter()
    state = gpe.ground_state(problem, 1e-12, refine="h", options=options)
    step = (time.perf_counter() - start) / state.history[0].steps
    return {"dofs": state.ndof, "step": step, "growth": peak_megabytes() - before}


def _grid(ranges: np.ndarray, cells: int) -> Any:
    def mapping(*unit: float) -> tuple[float, ...]:
        return tuple(ranges[:, 0] + np.ptp(ranges, axis=1) * unit)

    return MakeStructured3DMesh(hexes=True, nx=cells, mapping=mapping)


def _run(job: str, name: str, number: int, threads: int = 1) -> dict[str, Any]:
    return in_process(["benchmarks.experiments", "--job", job, name, str(number)], threads)


def compare(name: str, seeds: list[int]) -> bool:
    """Print the row of one case; tell whether it meets its targets."""
    case, runs = CASES[name], [_run("ours", name, seed) for seed in seeds]
    seconds, met = float(np.median([run["seconds"] for run in runs])), all(r["met"] for r in runs)
    theirs = _run("peer", name, 0)["seconds"] if case.ratio else np.nan
    met &= not seconds / theirs > (case.ratio or 0) and max(r["megabytes"] for r in runs) < 2000
    print(
        f"| `{name}` | {case.tol:g} | {max(run['energy'] for run in runs):.9g} "
        f"| {max(run['dofs'] for run in runs):,} | {seconds:.2f} "
        f"| {max(run['megabytes'] for run in runs):.0f} | {theirs:.2f} | {seconds / theirs:.1f} "
        f"| {case.ratio} | {'yes' if met else 'no'} |",
        flush=True,
    )
    return met


def threads() -> bool:
    """Two threads against one."""
    gains = {
        name: _run("ours", name, 0)["seconds"] / _run("ours", name, 0, 2)["seconds"]
        for name in ("sodium", "large-lattice")
    }
    print("two threads over one (at least 1.4):", *(f"{n} {g:.2f}" for n, g in gains.items()))
    return min(gains.values()) >= 1.4


def scaling() -> bool:
    """Ten times the dofs in 3D."""
    small, large = (_run("one_level", "", cells) for cells in (7, 15))
    scale = 10 * small["dofs"] / large["dofs"]
    step, memory = (scale * large[key] / small[key] for key in ("step", "growth"))
    print(f"ten times the dofs: step {step:.1f} (at most 25), memory {memory:.1f} (at most 12)")
    return step <= 25 and memory <= 12


def main() -> int:
    """Print the table; return 1 if a target is missed."""
    if sys.argv[1:2] == ["--job"]:
        job = {f.__name__: f for f in (ours, peer, one_level)}[sys.argv[2]]
        print(json.dumps(job(sys.argv[3], int(sys.argv[4]))))
        return 0
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*CASES, "threads", "scaling"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    arguments, others = parser.parse_args(), {"threads": threads, "scaling": scaling}
    print("| case | tol | highest E | dofs | seconds | peak MB | peer, s | ratio | at most | met |")
    print("|---" * 10 + "|")
    met = [others[n]() if n in others else compare(n, arguments.seeds) for n in arguments.names]
    return int(not all(met))


if __name__ == "__main__":
    raise SystemExit(main())
