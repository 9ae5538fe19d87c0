"""Relax the candidates of a search on threads, or on an executor's workers."""

import math
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, wait
from typing import NamedTuple

import cloudpickle

from ..clock import PULSE, Clock
from ..lazy import cached_property
from ..parallel.threads import each, shared_cores
from .landscape import Candidate, Landscape
from .moves import Move

# A worker's landscape is the same if the energy of its profile agrees to this, in single precision.
_SAME_ENERGY = 1e-5


class _Recipe(NamedTuple):
    """How a worker makes the landscape of one search."""

    token: str
    builder: bytes
    energy: float  # of the profile


class _Kept(threading.local):
    """The landscape that a worker's thread made last."""

    token = ""
    landscape: Landscape | None = None


_kept = _Kept()


class Workers:
    """Hands out moves.

    Args:
        pack: Gives a function that makes the landscape again, and that can be pickled.
    """

    def __init__(
        self,
        landscape: Landscape,
        pack: Callable[[], Callable[[], Landscape]],
        executor: Executor | None,
    ) -> None:
        self._landscape, self._pack, self._executor = landscape, pack, executor

    def relax(
        self, moves: Sequence[Move], steps: int, lowest: float, clock: Clock
    ) -> Iterator[Candidate]:
        """The candidates, in the order of their `moves`."""
        if self._executor is None:
            yield from each(lambda move: self._landscape.relax(move, steps, lowest, clock), moves)
            return
        recipe, submit = self._recipe, self._executor.submit
        jobs = [submit(_relax_elsewhere, recipe, move, steps, lowest, clock.left) for move in moves]
        try:
            for job, move in zip(jobs, moves, strict=True):
                while not wait([job], PULSE).done:
                    _ = clock.expired  # That lets the display show a sign of life.
                yield job.result() or self._landscape.relax(move, steps, lowest, clock)
        finally:
            for job in jobs:
                job.cancel()

    @cached_property
    def _recipe(self) -> _Recipe:
        return _Recipe(uuid.uuid4().hex, cloudpickle.dumps(self._pack()), _energy(self._landscape))


def _relax_elsewhere(
    recipe: _Recipe, move: Move, steps: int, lowest: float, seconds: float
) -> Candidate | None:
    """None if this worker sees another potential, as when a global of its module has changed."""
    clock = Clock(seconds)
    with shared_cores(1):
        if _kept.token != recipe.token:
            landscape = cloudpickle.loads(recipe.builder)()
            same = math.isclose(_energy(landscape), recipe.energy, rel_tol=_SAME_ENERGY)
            _kept.token, _kept.landscape = recipe.token, landscape if same else None
        return _kept.landscape.relax(move, steps, lowest, clock) if _kept.landscape else None


def _energy(landscape: Landscape) -> float:
    return landscape.rough.at(landscape.apply(Move())).energy
