"""Regenerate the seven experiments of Heid, Houston, Stamm and Wihler, and check them.

    python -m benchmarks.paper [NAME ...] [--folder figures]

It prints a table, and fails unless the paper's method reaches each printed energy to 1e-7 with
exponential convergence. On rotating-0.9 it must end below the printed energy, which is not the
lowest. The paper gives its guess but not its starting mesh, and the table says how each case
starts: up to rotating-0.75 from that guess, and the last two from a loose searched state.

Each figure shows the state that the paper's method reaches, its error beside that of linear
elements, and its final mesh. Errors are measured from the limit of that same minimum, which the
fast method computes from the paper's final state.
"""

import argparse
import time
import warnings
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from ngsolve.meshes import MakeStructured2DMesh

import ngs_gpe as gpe

# How near the printed energy the paper's method must end. Of rotating-0.8, the paper itself
# holds only five decimals to be stable.
WITHIN = 1e-7
# The least correlation of −log(error) with √dofs at which the line is "roughly straight".
STRAIGHT = 0.98
# A power law can look straight too. Quadratic elements, from which the method starts, give
# dofs⁻² at best, so the error must fall by a clearly higher power.
LEAST_POWER = 3
# A level is fitted if its error is so many times the estimated error of the limit.
CLEAR = 10
# The search at this tolerance finds the lattice of vortices in seconds.
LOOSE = 1e-3
# The flow can creep for hours. A run that works takes a small part of this time.
MAX_SECONDS = 1200
# Linear elements creep most, and are only there for comparison.
LINEAR_SECONDS = 60


class Start(StrEnum):
    """Where the paper's method begins."""

    GUESS = "guess"  # the paper's, on the mesh that `ground_state` chooses
    # On that mesh, and on finer grids, the guess of rotating-0.75 leads to five or six vortices.
    GRID = "guess, 8 × 8 grid"
    # From the guess, the flow creeps along the soft modes of a large lattice on every mesh tried.
    SEARCHED = "loose searched state"


class Experiment(NamedTuple):
    """The energy printed in the paper, and the tolerances of the paper's and the fast method."""

    printed: float
    tol: float
    fast_tol: float
    start: Start = Start.GUESS
    printed_is_lowest: bool = True


EXPERIMENTS = {
    "harmonic": Experiment(11.986051146671, 1e-12, 1e-11),
    "lattice": Experiment(30.387414573633, 2e-11, 1e-11),
    "nonsymmetric": Experiment(5.850587113515, 1e-12, 1e-11),
    "rotating-0.5": Experiment(1.592319024681, 1e-11, 1e-11),
    "rotating-0.75": Experiment(3.381027742095, 1e-8, 1e-11, Start.GRID),
    "rotating-0.8": Experiment(6.099743994782, 1e-8, 1e-10, Start.SEARCHED),
    "rotating-0.9": Experiment(6.360975754350, 1e-6, 1e-9, Start.SEARCHED, printed_is_lowest=False),
}


class Rate(NamedTuple):
    """Fits of the error by exp(−slope √dofs), with its correlation, and by dofs^(−power)."""

    slope: float
    correlation: float
    power: float

    @property
    def exponential(self) -> bool:
        """Whether the line is straight on the paper's axes, and too steep for a low order."""
        return self.correlation >= STRAIGHT and self.power >= LEAST_POWER


def rate(state: gpe.State, limit: float, floor: float = 0.0) -> Rate:
    """Fit the levels of `state` that lie more than `floor` above the energy `limit`."""
    dofs, errors = np.array([(level.ndof, level.energy - limit) for level in state.history]).T
    dofs, gains = dofs[errors > floor], -np.log(errors[errors > floor])
    if len(dofs) < 3:  # Any two points lie on a line.
        return Rate(np.nan, np.nan, np.nan)
    return Rate(
        np.polyfit(np.sqrt(dofs), gains, 1)[0],
        np.corrcoef(np.sqrt(dofs), gains)[0, 1],
        np.polyfit(np.log(dofs), gains, 1)[0],
    )


def misses(case: Experiment, energy: float, fitted: Rate) -> list[str]:
    """What a run of the paper's method has missed."""
    above, missed = energy - case.printed, []
    if not (abs(above) if case.printed_is_lowest else above) <= WITHIN:
        missed.append(f"the energy differs from the printed one by {above:.1e}")
    if not fitted.exponential:
        missed.append(
            f"the convergence is not exponential: its correlation is {fitted.correlation:.3f}, "
            f"and its power {fitted.power:.1f}"
        )
    return missed


def beginning(name: str) -> tuple[gpe.Problem, gpe.State | None]:
    """The problem on its starting mesh, and the initial state unless it is the paper's guess."""
    problem, start = gpe.examples.get(name), EXPERIMENTS[name].start
    if start is Start.GRID:
        low, high = problem.domain.ranges[0]
        side = high - low
        mesh = MakeStructured2DMesh(
            quads=False, nx=8, ny=8, mapping=lambda x, y: (low + side * x, low + side * y)
        )
        return gpe.Problem(mesh, problem.potential, problem.beta, problem.omega), None
    if start is Start.SEARCHED:
        options = gpe.Options(cells="simplex")
        return problem, gpe.ground_state(problem, LOOSE, max_seconds=MAX_SECONDS, options=options)
    return problem, None


def experiment(name: str, folder: Path) -> tuple[str, list[str]]:
    """Save the figure and ground state of one experiment. Returns its row, and what it missed."""
    case, (problem, initial) = EXPERIMENTS[name], beginning(name)
    papers = partial(gpe.ground_state, problem, case.tol, method="paper", initial=initial)
    fast = partial(gpe.ground_state, gpe.examples.get(name), max_seconds=MAX_SECONDS)
    began = time.process_time()
    hp = papers(max_seconds=MAX_SECONDS)
    between = time.process_time()
    lowest = fast(case.fast_tol)
    ended = time.process_time()
    lowest.save(folder / f"{name}.gpe")
    limit = fast(min(case.tol, case.fast_tol), initial=hp)
    with warnings.catch_warnings(action="ignore", category=gpe.ConvergenceWarning):
        linear = papers(refine="h", max_dofs=hp.ndof, max_seconds=LINEAR_SECONDS)
    fitted = rate(hp, limit.energy, CLEAR * limit.error_estimate)

    figure = Figure(figsize=(16, 4.3), layout="constrained")
    left, middle, right = figure.subplots(1, 3, gridspec_kw={"wspace": 0.07})
    hp.plot("density", ax=left)
    gpe.plot_convergence({"h": linear, "hp": hp}, reference=limit.energy, ax=middle)
    hp.plot("mesh", ax=right)
    figure.suptitle(f"{name} (start: {case.start})")
    figure.savefig(folder / f"{name}.png", dpi=120)
    row = (
        f"| {name} | {case.printed:.12f} | {case.start} | {hp.energy:.12f} | {len(hp.vortices())} "
        f"| {between - began:.0f} | {hp.ndof:,} | {hp.energy - limit.energy:.0e} "
        f"| {fitted.slope:.3f} | {fitted.correlation:.3f} | {fitted.power:.1f} "
        f"| {linear.ndof:,} | {linear.energy - limit.energy:.0e} "
        f"| {lowest.energy:.12f} | {len(lowest.vortices())} | {ended - between:.1f} |"
    )
    return row, misses(case, hp.energy, fitted)


def main() -> int:
    """Print the table; return 1 if an experiment missed its energy or its rate."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", default=list(EXPERIMENTS))
    parser.add_argument("--folder", type=Path, default=Path("figures"))
    arguments, failures = parser.parse_args(), list[str]()
    if unknown := [name for name in arguments.names if name not in EXPERIMENTS]:
        parser.error(f"there is no experiment {unknown[0]}; choose from {', '.join(EXPERIMENTS)}")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    print(
        "| case | printed | start | paper's method | vortices | CPU seconds | hp dofs | hp error "
        "| slope | correlation | power | h dofs | h error | fast method | vortices | CPU seconds |"
    )
    print("|---" * 16 + "|")
    for name in arguments.names:
        row, missed = experiment(name, arguments.folder)
        print(row, flush=True)
        failures += [f"MISSED on {name}: {what}" for what in missed]
    for failure in failures:
        print(failure)
    return int(bool(failures))


if __name__ == "__main__":
    raise SystemExit(main())
