"""Time eight modes of 10⁵ rubidium atoms in 3D: `python -m benchmarks.excitations [TOL]`."""

import resource
import sys
import time

import numpy as np

import ngs_gpe as gpe

# Kohn's modes have the frequencies of the trap, (50, 50, 100) Hz in units of the first.
TRAP = 1.0, 1.0, 2.0


def main(tol: float = 1e-4) -> None:
    """Print the spectrum, its cost, and the true errors of Kohn's modes."""
    problem = gpe.Problem(
        gpe.box((-9.3, 9.3), (-9.3, 9.3), (-5.5, 5.5)),
        lambda *x: sum((w * c) ** 2 for w, c in zip(TRAP, x, strict=True)) / 2,
        beta=4360.183608902786,
    )
    began = time.process_time()
    state = gpe.ground_state(problem)
    solved = time.process_time()
    spectrum = state.excitations(8, tol)
    seconds = time.process_time() - solved
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    errors = [np.sort(abs(spectrum.frequencies - w))[TRAP.count(w) - 1] for w in set(TRAP)]
    print(spectrum)
    print(f"CPU time: {solved - began:.1f} s for the state, {seconds:.1f} s for the modes")
    print(f"peak memory: {gigabytes:.2f} GB")
    print(f"largest error of Kohn's modes: {max(errors):.1e}")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
