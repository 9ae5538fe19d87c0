"""How the levels of a solve begin: from a checkpoint, a guess, a search, or the cloud's profile."""

import dataclasses
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .adapt.fast import FastMethod
from .adapt.paper import papers_method
from .adapt.stage import Stage, Task
from .clock import Clock
from .fem.simplex.space import SimplexSpace
from .fem.space import HpSpace, Projector
from .geometry import fields
from .model.problem import Problem
from .options import Search
from .records import Minimum, StopReason
from .search.cells import choose_start, racing_start
from .search.grid import grid_landscape
from .search.guesses import Guess, papers_guess, thomas_fermi
from .search.likeness import Signature
from .search.race import Race
from .search.searcher import Found, Notes, Searcher
from .search.start import Start
from .search.survey import thrown_against_wall
from .search.workers import Workers
from .state import State
from .storage.fingerprint import Initial

# The leader of an unfinished search is shown on a space that holds it to this relative error.
_LEADER_ERROR = 1e-3


@dataclasses.dataclass(eq=False)
class Opening:
    """Gives the stages of one solve, and keeps what is learned on the way.

    Attributes:
        notes: Where an earlier search got to.
        against_wall: Rotation throws the cloud against the wall.
        search_cut_short: The search has not ended, so a lower minimum may have been missed.
    """

    task: Task
    method: str
    seed: int
    guess: Guess | None
    search: Search
    executor: Executor | None = None
    notes: Notes | None = None

    def __post_init__(self) -> None:
        self._start: Start
        self._searcher: Searcher | None = None
        self._fast: FastMethod | None = None
        self._race: Race | None = None
        self.against_wall = self.search_cut_short = False

    @property
    def at_saddle(self) -> bool:
        """Whether the user's guess has led to a saddle."""
        return self._fast is not None and self._fast.at_saddle

    @property
    def minima(self) -> tuple[Minimum, ...]:
        """Those that the search found, the lowest first."""
        return () if self._race is None else self._race.minima()

    @property
    def search_notes(self) -> Notes | None:
        """What lets another call go on with a search that was cut short."""
        cut_short = self._searcher is not None and self.search_cut_short
        return self._searcher.notes if self._searcher and cut_short else None

    def stages(
        self, resumed: State | None, report: Callable[[str], None], after_round: Callable[[], None]
    ) -> Iterator[Stage]:
        """The levels, beginning with the last one of `resumed` if there is one."""
        problem, paper = self.task.problem, self.method == "paper"
        cells = self.task.options.cells if resumed is None else resumed.cells
        start = self._start = choose_start(self.task, paper, cells)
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
            space, lowest = start.space(), True
            assert isinstance(space, SimplexSpace)
            u = papers_guess(start.cloud, space)
        elif model.has_one_minimum:
            u, lowest = thomas_fermi(start.cloud, space := start.space()), True
        else:
            return self._searched(report, after_round)
        if paper:
            assert isinstance(space, SimplexSpace)
            return papers_method(start.task, space, u, resumed is not None)
        self._fast = FastMethod(start.adaptation(lowest), space, u)
        return iter(self._fast)

    def leader(self) -> list[Stage]:
        """The stages of the best state of a search that has not ended."""
        stages = [] if self._race is None else self._race.leading()
        if stages and stages[-1].result.space.cells == self._start.cells:
            return stages
        if self._searcher is None:
            return []
        landscape, u = self._searcher.landscape, self._searcher.best
        point = landscape.rough.at(u)
        error = _LEADER_ERROR * point.energy_scale
        found = Found(landscape.space, u, Signature(point.energy, point.parts, 1), error)
        adaptation = self._start.adaptation(False)
        adaptation.task = dataclasses.replace(adaptation.task, clock=Clock(0, patient=True))
        stage = next(iter(FastMethod(adaptation, *self._start.take(found))))
        errors = stage.errors._replace(minimisation=max(stage.errors.minimisation, error))
        seconds = self.task.clock.elapsed
        return [dataclasses.replace(stage, errors=errors, stop=StopReason.RUNNING, seconds=seconds)]

    def _searched(
        self, report: Callable[[str], None], after_round: Callable[[], None]
    ) -> Iterator[Stage]:
        start, clock = self._start, self.task.clock
        on_grid = grid_landscape(start.cloud, start.survey, self.task.problem.domain, clock)
        landscape, pack = on_grid or start.landscape()
        workers = Workers(landscape, pack, self.executor)
        self._searcher = Searcher(landscape, workers, self.search, self.seed, clock, report)
        self.search_cut_short = True
        found = self._searcher.run(self.notes, after_round)
        racing, self._race = racing_start(start, found[0]), Race(found)
        winner = self._race.run(racing, self.search.rivals, report)
        if racing is not start:
            report("settling the lowest state")
            winner = self._race.hand_over(winner, start)
        self.search_cut_short = clock.expired
        return iter(winner)


def as_guess(initial: Initial | None, problem: Problem) -> Guess | None:
    """What `ground_state` takes as `initial`, checked. One function serves all components."""
    if initial is None:
        return None
    count = problem.model.components
    several = isinstance(initial, list | tuple) and problem.as_given(np.ones((count, 1))).ndim == 2
    parts = [_part(part, problem.dim) for part in (initial if several else [initial])]  # type: ignore[union-attr]
    given = sum(rows for rows, _ in parts)
    if given != count and (several or given != 1):
        raise ValueError(f"the initial guess has {given} components, but the problem has {count}")

    def guess(projector: Projector) -> list[np.ndarray]:
        groups = zip(*(part(projector) for _, part in parts), strict=True)
        return [np.concatenate(group * (count // given)) for group in groups]

    return guess


def _part(initial: Any, dim: int) -> tuple[int, Guess]:
    """The number of components of one state or function, and its values."""
    if not isinstance(initial, State):
        field = fields.as_field("initial", initial)
        return 1, lambda projector: [part[None] for part in projector.sample("initial", field)]
    if initial.dim != dim:
        raise ValueError(f"the initial state is {initial.dim}D, but the problem is {dim}D")
    rows = np.atleast_2d(initial.coefficients)
    return len(rows), lambda projector: projector.sample_function(initial.space, rows)
