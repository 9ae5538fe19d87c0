"""The command line: solve a named example."""

import argparse
import io
import sys
import warnings
from collections.abc import Callable, Sequence

from tqdm import tqdm

from . import examples
from .driver import ground_state
from .state import State


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0 if the solve converged, and 1 if not; bad input exits with 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The summary has Greek letters, which not every terminal or pipe can encode.
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = _parser()
    request = parser.parse_args(arguments)
    try:
        pictures = _pictures(request)
    except (ValueError, OSError, ImportError) as error:
        parser.error(str(error))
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
    status = 0 if state.converged else 1
    for name, write in pictures:
        try:
            write(state)
        except OSError as error:
            print(f"error: could not write {name}: {error}", file=sys.stderr)
            status = 2
        else:
            print(f"wrote {name}")
    return status


def _pictures(request: argparse.Namespace) -> list[tuple[str, Callable[[State], object]]]:
    """The files asked for, and what writes each. Their paths are checked now, before the solve."""
    pictures: list[tuple[str, Callable[[State], object]]] = []
    if request.plot is not None:
        from .views.figures import figure_path, save_overview

        figure = figure_path(request.plot)
        pictures.append((request.plot, lambda state: save_overview(state, figure, request.name)))
    if request.html is not None:
        from .views.pages import page_path

        page = page_path(request.html)
        pictures.append((request.html, lambda state: state.draw(filename=page, title=request.name)))
    return pictures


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
    add("--plot", metavar="FILE", help="save density, phase, mesh and errors: .png, .pdf, .svg")
    add("--html", metavar="FILE", help="save an interactive page of the density: .html")
    return parser


def _print_level(state: State) -> None:
    level = state.history[-1]
    heading = "level      dofs  order              energy  error estimate  seconds\n"
    tqdm.write(
        f"{'' if level.level else heading}{level.level:5d} {level.ndof:9d} {level.max_order:6d} "
        f"{level.energy:19.12f} {level.error_estimate:15.1e} {level.seconds:8.2f}"
    )
