"""Time the package beside its peers, to the same true energy error and with the same threads.

    python -m benchmarks.speed [--repeats 5] [--threads 1] [PART ...]

Each run is a new process, so that first-call tables count and its peak memory is its own. The
solvers take turns, and each figure is the median of the repeats.
"""

import argparse
import json
import math
import statistics
from typing import Any

from .processes import in_process
from .runs import CASES

SMOOTH = ["harmonic", "nonsymmetric", "rotating-0.5"]


class Bench:
    """Starts the runs, and prints what they measured."""

    def __init__(self, repeats: int, threads: int) -> None:
        self.repeats, self.threads = repeats, threads
        self.verdicts: list[tuple[str, float, str, bool]] = []

    def once(self, solver: str, case: str, setting: Any = None, threads: int | None = None) -> dict:
        """The record of one run."""
        arguments = ["benchmarks.runs", solver, case, json.dumps(setting)]
        return in_process(arguments, threads or self.threads)

    def compare(self, case: str, *runs: tuple, repeats: int | None = None) -> list[dict]:
        """The medians of each run (solver, setting, threads) on `case`."""
        rounds = [
            [self.once(run[0], case, *run[1:]) for run in runs]
            for _ in range(repeats or self.repeats)
        ]
        medians = []
        for run, records in zip(runs, zip(*rounds, strict=True), strict=True):
            record = {key: statistics.median(r[key] for r in records) for key in records[0]}
            print(
                f"| {case} | {' '.join(str(part) for part in run if part is not None)} "
                f"| {record['seconds']:.3f} | {record['dofs']:,.0f} | {record['error']:.1e} "
                f"| {record['megabytes']:.0f} |",
                flush=True,
            )
            medians.append(record)
        return medians

    def judge(self, measure: str, value: float, least: float = 0, most: float = math.inf) -> None:
        """Note a ratio and its target."""
        target = f"at least {least:g}" if least else f"at most {most:g}"
        self.verdicts.append((measure, value, target, least <= value <= most))

    def timed(self, case: str, *runs: tuple) -> list[float]:
        """The times of runs that must each meet the error of `case`."""
        records = self.compare(case, *runs)
        if any(abs(record["error"]) > CASES[case].error for record in records):
            raise SystemExit(f"a solver missed the error of {case}")
        return [record["seconds"] for record in records]

    def smallest(self, solver: str, case: str, setting: Any = None) -> Any:
        """The cheapest setting at which a peer meets the error of `case`."""
        return self.once(f"tune-{solver}", case, setting)["setting"]


def smooth(bench: Bench) -> None:
    """The paper's cases with no vortices, to an error of 1e-10."""
    gains = []
    for case in [*SMOOTH, "lattice"]:
        runs = [("ngs_gpe",), ("legendre", bench.smallest("legendre", case))]
        if case in SMOOTH:
            runs.append(("plain", bench.smallest("plain", case)))
        if (points := bench.smallest("fourier", case)) is not None:  # It has no walls.
            runs.append(("fourier", points))
        times = bench.timed(case, *runs, ("tensor",))
        bench.judge(f"tensor cells over Legendre, {case}", times[-1] / times[1], most=3)
        bench.judge(f"time over Legendre's, {case}", times[0] / times[1], most=15)
        gains += [times[2] / times[0]] if case in SMOOTH else []
    bench.judge("speed-up over plain NGSolve", statistics.geometric_mean(gains), least=15)


def cuboid(bench: Bench) -> None:
    """Tetrahedra, to a relative error of 1e-6."""
    ours, theirs = bench.timed(
        "cuboid", ("simplex",), ("legendre", bench.smallest("legendre", "cuboid"))
    )
    bench.judge("time over Legendre's, 3D", ours / theirs, most=20)


def corner(bench: Bench) -> None:
    """The L-shape to 1e-8, against h refinement at its best order."""
    best = min(range(3, 11), key=lambda order: bench.once("h", "l-shape", order)["seconds"])
    ours, fixed = bench.timed("l-shape", ("ngs_gpe",), ("h", best))
    bench.judge('speed-up over refine="h", L-shape', fixed / ours, least=3)


def scaling(bench: Bench) -> None:
    """One level of order 6, on two meshes with ten times the dofs."""
    small, large = bench.compare("lattice", ("level", 24), ("level", 76))
    scale = 10 * small["dofs"] / large["dofs"]
    bench.judge("time at ten times the dofs", scale * large["seconds"] / small["seconds"], most=15)
    bench.judge("memory at ten times the dofs", scale * large["growth"] / small["growth"], most=12)


def threads(bench: Bench) -> None:
    """Two threads against one."""
    one, two = bench.timed("lattice", ("ngs_gpe", None, 1), ("ngs_gpe", None, 2))
    bench.judge("2 threads over 1, lattice", one / two, least=1.4)


def vortices(bench: Bench) -> None:
    """The whole search, against a single descent of the Fourier solver."""
    few = min(bench.repeats, 3)
    peaks = [
        bench.compare(case, ("ngs_gpe",), repeats=few)[0]
        for case in ("rotating-0.75", "rotating-0.8")
    ]
    ours, theirs = bench.compare("rotating-0.9", ("ngs_gpe",), ("descent", 112), repeats=few)
    bench.judge("time over Fourier's, rotating-0.9", ours["seconds"] / theirs["seconds"], most=15)
    bench.judge(
        "peak memory with vortices, MB", max(r["megabytes"] for r in [*peaks, ours]), most=2000
    )


PARTS = {part.__name__: part for part in (smooth, cuboid, corner, scaling, threads, vortices)}


def main() -> None:
    """Run the chosen parts, and print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--threads", type=int, default=1)
    arguments = parser.parse_args()
    bench = Bench(arguments.repeats, arguments.threads)
    print("| case | solver | seconds | dofs | error | peak MB |\n|---|---|---|---|---|---|")
    for name in arguments.parts:
        PARTS[name](bench)
    print("\n| measure | measured | target | met |\n|---|---|---|---|")
    for measure, value, target, met in bench.verdicts:
        print(f"| {measure} | {value:.1f} | {target} | {'yes' if met else 'no'} |")


if __name__ == "__main__":
    main()
