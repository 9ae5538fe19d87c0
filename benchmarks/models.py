"""Mixtures, droplets and dipoles: their cost, and the search against 30 random starts.

    python -m benchmarks.models [speed] [search]

Each timed run is a new process on one thread.
"""

import json
import statistics
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
from ngsolve import exp, x, y

import ngs_gpe as gpe

from .experiments import trap
from .processes import in_process, peak_megabytes

STARTS = 30


def _box(*halves: float) -> object:
    return gpe.box(*[(-half, half) for half in halves])


def _cigar(*terms: gpe.Dipolar) -> gpe.Problem:
    return gpe.Problem(_box(6, 6, 11), trap(1, 1, 0.5), 207.16, interactions=terms)


TIMED: dict[str, tuple[Callable[[], gpe.Problem], float]] = {
    "one component": (lambda: gpe.Problem(_box(9, 9), trap(1, 1), 150), 1e-9),
    "miscible": (
        lambda: gpe.Mixture(_box(9, 9), trap(1, 1), [[200, 100], [100, 150]], fractions=[0.6, 0.4]),
        1e-9,
    ),
    "cigar": (_cigar, 1e-7),
    "dipolar cigar": (lambda: _cigar(gpe.Dipolar(33.146)), 1e-7),
    "supersolid": (
        lambda: gpe.Problem(
            _box(7, 2.5, 6),
            trap(1, 3, 13.5**0.5),
            1700,
            interactions=[gpe.Dipolar(2440), gpe.PowerLaw(670, 2.5)],
        ),
        1e-5,
    ),
}

SEARCHED: dict[str, Callable[[], gpe.Problem]] = {
    "three immiscible": lambda: gpe.Mixture(
        _box(8, 7),
        trap(1, 1.2),
        [[150, 220, 190], [220, 120, 200], [190, 200, 180]],
        fractions=[0.5, 0.3, 0.2],
    ),
    "unequal masses, rotating": lambda: gpe.Mixture(
        _box(7, 7),
        [trap(1, 1.1), 2 * trap(1, 1.1)],
        [[60, 80], [80, 40]],
        0.6,
        fractions=[0.6, 0.4],
        masses=[1, 2],
    ),
    "Rabi-coupled, immiscible": lambda: gpe.Mixture(
        _box(10, 6), trap(0.6, 1.2), [[100, 260], [260, 110]], coupling=[[0.1, 0.6], [0.6, -0.1]]
    ),
    "droplet over three wells": lambda: gpe.Problem(
        _box(12, 9),
        0.01 * trap(1, 1)
        - 0.5 * exp(-((x - 4) ** 2 + y * y))
        - 0.25 * exp(-((x + 4) ** 2 + (y - 2) ** 2) / 6)
        - 0.9 * exp(-2 * (x * x + (y + 4) ** 2)),
        -30,
        interactions=[gpe.PowerLaw(40, 2.5)],
    ),
}


def timed(name: str) -> dict[str, float]:
    """The whole `ground_state` call."""
    make, tol = TIMED[name]
    problem, start = make(), time.perf_counter()
    state = gpe.ground_state(problem, tol)
    assert state.converged
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "energy": state.energy, "megabytes": peak_megabytes()}


def speed() -> bool:
    """Print the times; tell whether they meet their targets."""
    print("| problem | tol | E | seconds | peak MB |\n|---|---|---|---|---|")
    seconds, memory = {}, {}
    for name, (_, tol) in TIMED.items():
        repeats = 1 if name == "supersolid" else 3
        runs = [in_process(["benchmarks.models", "--job", name]) for _ in range(repeats)]
        seconds[name] = statistics.median(run["seconds"] for run in runs)
        memory[name] = runs[0]["megabytes"]
        cells = f"{runs[0]['energy']:.9g} | {seconds[name]:.2f} | {memory[name]:.0f}"
        print(f"| {name} | {tol:g} | {cells} |")
    two = seconds["miscible"] / seconds["one component"]
    dipoles = seconds["dipolar cigar"] / seconds["cigar"]
    print(f"two components over one: {two:.1f} (at most 5); dipoles: {dipoles:.1f} (at most 8)")
    return two <= 5 and dipoles <= 8 and memory["supersolid"] < 2000


def random_start(random: np.random.Generator, is_complex: bool) -> Callable[..., np.ndarray]:
    """A random sum of plane waves under a bell at a random place."""
    waves, phases = random.normal(0, random.uniform(0.2, 1), (12, 2)), random.uniform(0, 7, 12)
    centre, width = random.normal(0, 2, 2), random.uniform(2, 5)

    def start(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        field = np.exp(1j * (np.outer(x, waves[:, 0]) + np.outer(y, waves[:, 1]) + phases)).sum(1)
        bell = np.exp(-((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / width**2)
        return bell * (field if is_complex else np.abs(field))

    return start


def best_of_random_starts(problem: gpe.Problem, tol: float, starts: int = STARTS) -> float:
    """With no search: each start is minimised loosely, and the best three to `tol`."""
    random, options = np.random.default_rng(0), gpe.Options(cells="tensor")
    count, states = len(np.atleast_2d(problem.beta)), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for _ in range(starts):
            guess = [random_start(random, bool(problem.omega)) for _ in range(count)]
            initial = guess if count > 1 else guess[0]
            states.append(gpe.ground_state(problem, 1e-4, initial=initial, options=options))
        best = sorted(states, key=lambda state: state.energy)[:3]
        return min(gpe.ground_state(problem, tol, initial=s, options=options).energy for s in best)


def search() -> bool:
    """Print the energies; tell whether the search is as low each time."""
    print("| problem | best of 30 | search |\n|---|---|---|")
    met = True
    for name, make in SEARCHED.items():
        state, theirs = gpe.ground_state(make(), 1e-7), best_of_random_starts(make(), 1e-7)
        met &= state.converged and state.energy <= theirs + state.allowed_error
        print(f"| {name} | {theirs:.7f} | {state.energy:.7f} |", flush=True)
    return met


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        print(json.dumps(timed(sys.argv[2])))
    else:
        results = [
            part() for part in (speed, search) if part.__name__ in (sys.argv[1:] or [part.__name__])
        ]
        raise SystemExit(not all(results))
