"""Hold the default search against the best of 30 random starts of the spectral solvers.

python -m benchmarks.search [NAME ...] [--seeds 0 1 2]
"""

import argparse
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import ngs_gpe as gpe

from .peers.spectral import Box, Fourier, Legendre, minimise

STARTS = 30
TOL = 1e-7


class Case(NamedTuple):
    """A rotating problem on a box."""

    box: Box
    potential: Callable[[np.ndarray, np.ndarray], np.ndarray]
    beta: float
    omega: float
    walls_matter: bool = False  # Then the periodic Fourier basis cannot run the starts.


def _square(half: float) -> Box:
    return [(-half, half)] * 2


CASES = {
    "anisotropic": Case([(-10, 10), (-7, 7)], lambda x, y: (x * x + 1.44 * y * y) / 2, 300, 0.8),
    "quartic": Case(
        _square(6.5), lambda x, y: (x * x + y * y) / 2 + (x * x + y * y) ** 2 / 20, 100, 1.4
    ),
    "ring": Case(
        _square(8), lambda x, y: (x * x + y * y) / 2 + 20 * np.exp(-(x * x + y * y) / 2), 200, 0.7
    ),
    "off-centre": Case(
        [(-6, 10), (-8, 7)], lambda x, y: ((x - 1) ** 2 + 1.2 * (y + 0.5) ** 2) / 2, 150, -0.75
    ),
    "pinned": Case(
        _square(8),
        lambda x, y: (x * x + y * y) / 2 + 1.5 * (np.sin(1.4 * x) ** 2 + np.sin(1.4 * y) ** 2),
        200,
        0.72,
    ),
    "bucket": Case([(-3.5, 3.5), (-2.5, 2.5)], lambda x, y: 0 * x, 100, 1.4, walls_matter=True),
}


def best_of_random_starts(case: Case) -> float:
    """The lowest energy of the three best starts, after polishing them with 128 Legendre modes."""
    random = np.random.default_rng(0)
    kind, size = (Legendre, 48) if case.walls_matter else (Fourier, 80)
    space = kind(case.box, size, case.potential, case.omega)
    trap = space.V - case.omega**2 / 2 * sum(axis**2 for axis in space.grid)
    envelope = np.exp(-(trap - trap.min()) / (20 if case.walls_matter else 4))
    found = []
    for _ in range(STARTS):
        # A random sum of plane waves has vortices at random places.
        waves = random.normal(0, random.uniform(0.3, 2), (40, 2))
        phases = random.uniform(0, 2 * np.pi, 40)
        field = sum(
            np.exp(1j * (kx * space.grid[0] + ky * space.grid[1] + phase))
            for (kx, ky), phase in zip(waves, phases, strict=True)
        )
        energy, _, c, _, _ = minimise(space, case.beta, space.moments(envelope * field), 1e-5, 3000)
        found.append((energy, c))
    fine = Legendre(case.box, 128, case.potential, case.omega)
    best = sorted(found, key=lambda entry: entry[0])[:3]
    return min(minimise(fine, case.beta, _moved(space, c, fine), 1e-6, 1000)[0] for _, c in best)


def _moved(space: Fourier | Legendre, c: np.ndarray, fine: Legendre) -> np.ndarray:
    """The same function in the `fine` basis."""
    values = space.values(c)
    for axis, (source, target) in enumerate(zip(space.grid, fine.grid, strict=True)):
        source, target = source.ravel(), target.ravel()
        if isinstance(space, Fourier):
            k = space.k[axis].ravel()
            change = np.exp(1j * np.outer(target, k)) @ np.exp(-1j * np.outer(k, source)) / len(k)
        else:
            middle, half = source.mean(), np.ptp(target) / 2
            old, new = (
                np.polynomial.legendre.legvander((x - middle) / half, 49) for x in (source, target)
            )
            change = new @ np.linalg.pinv(old)
        values = np.moveaxis(np.tensordot(change, values, (1, axis)), 0, axis)
    return fine.moments(values)


def main() -> int:
    """Print a table; return 1 if the search lost a case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", nargs="*", type=int, default=[0])
    arguments, lost = parser.parse_args(), False
    print(
        "| problem | best of 30 | seed | search | vortices | seconds |\n|---|---|---|---|---|---|"
    )
    for name in arguments.names:
        case = CASES[name]
        peer = best_of_random_starts(case)
        problem = gpe.Problem(gpe.box(*case.box), case.potential, case.beta, case.omega)
        if not arguments.seeds:
            print(f"| {name} | {peer:.8f} | | | | |", flush=True)
        for seed in arguments.seeds:
            start = time.perf_counter()
            state = gpe.ground_state(problem, TOL, seed=seed)
            seconds = time.perf_counter() - start
            lost |= state.energy > peer + TOL * max(1, abs(peer))
            print(
                f"| {name} | {peer:.8f} | {seed} | {state.energy:.8f} | {len(state.vortices())} "
                f"| {seconds:.0f} |",
                flush=True,
            )
    return int(lost)


if __name__ == "__main__":
    raise SystemExit(main())
