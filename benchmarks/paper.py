"""Regenerate the paper's seven experiments, as a table and one figure each.

    python -m benchmarks.paper [NAME ...] [--folder figures]

Each figure shows the state that the paper's method reaches, its error beside that of linear
elements, and its final mesh. Errors are measured from the limit of that same minimum, which the
fast method computes from the paper's final state. The last two experiments take half an hour each,
as the gradient flow creeps along the soft modes of their lattices.
"""

import argparse
import warnings
from pathlib import Path

from matplotlib.figure import Figure

import ngs_gpe as gpe

# name: the energy printed in the paper, and the tolerances of the paper's and the fast method
EXPERIMENTS = {
    "harmonic": (11.986051146671, 1e-12, 1e-11),
    "lattice": (30.387414573633, 2e-11, 1e-11),
    "nonsymmetric": (5.850587113515, 1e-12, 1e-11),
    "rotating-0.5": (1.592319024681, 1e-11, 1e-11),
    "rotating-0.75": (3.381027742095, 1e-9, 1e-10),
    "rotating-0.8": (6.099743994782, 1e-6, 1e-8),
    "rotating-0.9": (6.360975754350, 1e-5, 1e-7),
}


def experiment(name: str, folder: Path) -> str:
    """Save the figure of one experiment and its ground state, and return its row of the table."""
    printed, tol, fast_tol = EXPERIMENTS[name]
    problem = gpe.examples.get(name)
    hp = gpe.ground_state(problem, tol, method="paper")
    lowest = gpe.ground_state(problem, fast_tol)
    lowest.save(folder / f"{name}.gpe")
    limit = gpe.ground_state(problem, min(tol, fast_tol), initial=hp)
    with warnings.catch_warnings(action="ignore", category=gpe.ConvergenceWarning):
        linear = gpe.ground_state(problem, tol, method="paper", refine="h", max_dofs=hp.ndof)

    figure = Figure(figsize=(16, 4.3), layout="constrained")
    left, middle, right = figure.subplots(1, 3, gridspec_kw={"wspace": 0.07})
    hp.plot("density", ax=left)
    gpe.plot_convergence({"h": linear, "hp": hp}, reference=limit.energy, ax=middle)
    hp.plot("mesh", ax=right)
    figure.suptitle(name)
    figure.savefig(folder / f"{name}.png", dpi=120)
    return (
        f"| {name} | {printed:.12f} | {hp.energy:.12f} | {len(hp.vortices())} | {hp.ndof:,} "
        f"| {hp.history[-1].seconds:.0f} | {hp.energy - limit.energy:.0e} "
        f"| {linear.energy - limit.energy:.0e} | {lowest.energy:.12f} | {len(lowest.vortices())} |"
    )


def main() -> None:
    """Run the experiments."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(EXPERIMENTS))
    parser.add_argument("--folder", type=Path, default=Path("figures"))
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    print(
        "| case | printed | paper's method | vortices | dofs | seconds | hp error | h error "
        "| fast method | vortices |\n" + "|---" * 10 + "|"
    )
    for name in arguments.names:
        print(experiment(name, arguments.folder), flush=True)


if __name__ == "__main__":
    main()
