"""How the levels of a solve begin: from a checkpoint, a guess, a search, or the cloud's profile."""

import dataclasses
from collections.abc import Callable, Iterator
from concurrent.futures import Executor

import numpy as np

from .adapt.fast import FastMethod
from .adapt.paper import papers_method
from .adapt.stage import Stage, Task
from .clock import Clock
from .fem.simplex.space import SimplexSpace
from .fem.space import HpSpace, Projector
from .geometry import fields
from .geometry.fields import Field
from .model.problem import Problem
from .options import Search
from .records import Minimum, StopReason
from .search.guesses import Guess, papers_guess, thomas_fermi
from .search.race import Rival, race
from .search.searcher import Searcher
from .search.simplex_start import SimplexStart
from .search.survey import thrown_against_wall
from .search.workers import Workers
from .state import State


@dataclasses.dataclass(eq=False)
class Opening:
    """Gives the stages of one solve, and keeps what is learned on the way.

    Attributes:
        against_wall: Rotation throws the cloud against the wall.
        search_cut_short: Time ran out in the search, so a lower minimum may have been missed.
    """

    task: Task
    method: str
    seed: int
    guess: Guess | None
    search: Search
    executor: Executor | None = None

    def __post_init__(self) -> None:
        self._start = SimplexStart(self.task, self.method == "paper")
        self._searcher: Searcher | None = None
        self._fast: FastMethod | None = None
        self._rivals: list[Rival] = []
        self.against_wall = self.search_cut_short = False

    @property
    def at_saddle(self) -> bool:
        """Whether the user's guess has led to a saddle."""
        return self._fast is not None and self._fast.at_saddle

    @property
    def minima(self) -> tuple[Minimum, ...]:
        """Those that the search found, the lowest first."""
        return tuple(sorted((rival.summary() for rival in self._rivals), key=lambda m: m.energy))

    def stages(self, resumed: State | None, report: Callable[[str], None]) -> Iterator[Stage]:
        """The levels, beginning with the last one of `resumed` if there is one."""
        start, problem, paper = self._start, self.task.problem, self.method == "paper"
        model = problem.model
        self.against_wall = bool(model.omega) and thrown_against_wall(start.cloud, problem.domain)
        space: HpSpace
        if resumed is not None:
            space, u, lowest = resumed.space, np.atleast_2d(resumed.coefficients), not self.guess
            if self.guess is not None and model.has_one_minimum and not paper:
                lowest = start.fit(self.guess, space).one_sign
        elif self.guess is not None:
            space, u, lowest = start.fit(self.guess)
            lowest &= model.has_one_minimum
        elif paper:
            u, lowest = papers_guess(start.cloud, space := start.space()), True
        elif model.has_one_minimum:
            u, lowest = thomas_fermi(start.cloud, space := start.space()), True
        else:
            return self._searched(report)
        if paper:
            assert isinstance(space, SimplexSpace)
            return papers_method(self.task, space, u, resumed is not None)
        self._fast = FastMethod(start.adaptation(lowest), space, u)
        return iter(self._fast)

    def salvage(self) -> list[Stage]:
        """The stages of the best state of a search that was interrupted."""
        if self._rivals:
            return min(self._rivals, key=lambda rival: sum(rival.bounds)).stages
        if self._searcher is None:
            return []
        adaptation = SimplexStart(dataclasses.replace(self.task, clock=Clock(0))).adaptation(False)
        searcher, seconds = self._searcher, self.task.clock.elapsed
        stage = next(iter(FastMethod(adaptation, searcher.landscape.space, searcher.best)))
        return [dataclasses.replace(stage, stop=StopReason.RUNNING, seconds=seconds)]

    def _searched(self, report: Callable[[str], None]) -> Iterator[Stage]:
        (landscape, pack), clock = self._start.landscape(), self.task.clock
        workers = Workers(landscape, pack, self.executor)
        self._searcher = Searcher(landscape, workers, self.search, self.seed, clock, report)
        for found in self._searcher.run():
            self._rivals.append(Rival(self._start.adaptation(True), found))
        winner = race(self._rivals, self.search.rivals, report)
        self.search_cut_short = clock.expired
        return iter(winner)


def as_guess(initial: State | Field | None, problem: Problem) -> Guess | None:
    """What `ground_state` takes as `initial`, checked."""
    if initial is None:
        return None
    if not isinstance(initial, State):
        fields.check("initial", initial)
        return lambda projector: [part[None] for part in projector.sample("initial", initial)]
    if initial.dim != problem.dim:
        raise ValueError(f"the initial state is {initial.dim}D, but the problem is {problem.dim}D")

    def guess(projector: Projector) -> list[np.ndarray]:
        return projector.sample_function(initial.space, np.atleast_2d(initial.coefficients))

    return guess
