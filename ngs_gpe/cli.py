"""The command line: solve a named example."""

import argparse
import sys
import warnings
from collections.abc import Sequence

from tqdm import tqdm

from . import examples
from .driver import ground_state
from .state import State


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0 if the solve converged, and 1 if not; bad input exits with 2."""
    parser = _parser()
    request = parser.parse_args(arguments)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            state = ground_state(
                examples.get(request.name),
                request.tol,
                method=request.method,
                refine=request.refine,
                seed=request.seed,
                max_dofs=request.max_dofs,
                max_seconds=request.max_seconds,
                checkpoint=request.checkpoint,
                callback=_print_level,
            )
        except (ValueError, OSError) as error:
            parser.error(str(error))
    print(f"\n{state}")
    for warning in caught:
        print(f"warning: {warning.message}", file=sys.stderr)
    return 0 if state.converged else 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ngs-gpe",
        description="Compute the ground state of an example from the paper.",
        epilog="examples:\n" + "\n".join(f"  {name}" for name in examples.names()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("name", metavar="NAME", choices=examples.names(), help="one of the examples below")
    add("--tol", type=float, default=1e-8, metavar="T", help="tolerance of the energy (1e-8)")
    add("--method", choices=("fast", "paper"), default="fast", help="the algorithm (fast)")
    add("--refine", choices=("hp", "h", "p"), default="hp", help="how spaces grow (hp)")
    add("--seed", type=int, default=0, metavar="N", help="seed of the search (0)")
    add("--max-dofs", type=int, metavar="N", help="stop before a space of more dofs")
    add("--max-seconds", type=float, metavar="S", help="stop after this long")
    add("--checkpoint", metavar="FILE", help="save each level here, and resume from it")
    return parser


def _print_level(state: State) -> None:
    level = state.history[-1]
    heading = "level      dofs  order              energy  error estimate  seconds\n"
    tqdm.write(
        f"{heading if level.level == 0 else ''}{level.level:5d} {level.ndof:9d} {level.max_order:6d} "
        f"{level.energy:19.12f} {level.error_estimate:15.1e} {level.seconds:8.2f}"
    )
