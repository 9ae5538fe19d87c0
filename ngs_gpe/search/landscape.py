"""The cheap space on which a search compares its candidates, and the moves between them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..adapt.stage import collapses
from ..clock import Clock
from ..energy.functional import Energy
from ..energy.metrics import plain_metric
from ..fem.simplex.potential import Potential
from ..fem.simplex.projection import Projector
from ..fem.simplex.space import HpSpace
from ..minimise.lbfgs import descend
from ..minimise.turning import turned
from ..model.problem import Problem
from .cloud import Cloud, survey
from .guesses import carried
from .simplex_start import Start, starting_space


class Move(NamedTuple):
    """How to make a candidate. Vortices are given as x + iy, and run along z in 3D."""

    base: np.ndarray | None = None  # the function to change; by default the cloud's profile
    add: np.ndarray = np.zeros(0, complex)
    remove: np.ndarray = np.zeros(0, complex)
    focus: np.ndarray | None = None  # (d,) gather the cloud around this point
    turn: float = 0.0  # the angle to turn the function by, about the centre of the cloud

    @property
    def is_new(self) -> bool:
        """Whether this is a new start, and not just more steps from `base`."""
        return bool(self.base is None or len(self.add) or len(self.remove) or self.turn)


class Candidate(NamedTuple):
    """A function on its way down."""

    energy: float  # infinite if it has collapsed
    u: np.ndarray
    remaining: float


class Landscape:
    """The energy on the starting space, with a cheap quadrature."""

    def __init__(self, cloud: Cloud, space: HpSpace, potential: Potential) -> None:
        self.cloud, self.space = cloud, space
        self._energy = Energy(cloud.problem, space, potential, rough=True)
        self._projector = projector = Projector(space)
        grid = space.triangulation
        places = [(block.elements, projector.points(block)) for block in space.blocks]
        self._positions = [grid.positions(*place) for place in places]
        self._profile = [cloud.amplitude(cloud.trap_at(grid, *place)) for place in places]
        if cloud.omega:
            self._profile = [
                amplitude * carried(cloud.omega, cloud.centre, x[0], x[1])
                for amplitude, x in zip(self._profile, self._positions, strict=True)
            ]

    @classmethod
    def rebuild(cls, problem: Problem, start: Start) -> "Landscape":
        """The same landscape in another process."""
        cloud = survey(problem)
        space = starting_space(cloud, start)
        return cls(cloud, space, search_potential(cloud, space))

    def relax(self, move: Move, steps: int, clock: Clock) -> Candidate:
        """Make the move, and descend for at most `steps` steps."""
        point, remaining = self._energy.at(self._apply(move)), np.inf
        # The density of a new start changes fast at first, and its metric with it.
        for stretch in (8, steps - 8) if move.is_new else (steps,):
            metric, target = plain_metric(point), 3e-8 * self.cloud.depth
            point, _, remaining = descend(point, metric, target, stretch, clock)
        return Candidate(np.inf if collapses(point) else point.energy, point.u, remaining)

    def gaps(self, u: np.ndarray, vortices: np.ndarray, count: int) -> list[complex]:
        """Places in the cloud where there is room for one more vortex, the roomiest first."""
        size = np.abs(np.concatenate([v.ravel() for v in self._projector.values(u)]))
        places = np.concatenate([(x[0] + 1j * x[1]).ravel() for x in self._positions])
        stride = 1 + len(size) // 20_000
        size, places = size[::stride] / size.max(), places[::stride]
        room = np.full(len(places), 2 / np.sqrt(abs(self.cloud.omega)))
        found: list[complex] = []
        for vortex in vortices:
            room = np.minimum(room, np.abs(places - vortex))
        for _ in range(count):
            found.append(complex(places[(room * (np.minimum(size, 0.55) + 0.01 * size)).argmax()]))
            room = np.minimum(room, np.abs(places - found[-1]))
        return found

    def _apply(self, move: Move) -> np.ndarray:
        if move.base is None:
            base = self._profile
        elif not move.is_new:
            return move.base
        elif move.turn:
            turn = self.cloud.omega, self.cloud.centre, move.turn
            base = [turned(self.space, move.base, *turn, x) for x in self._positions]
        else:
            base = self._projector.values(move.base)
        return self._projector(map(self._factor(move), base, self._positions))

    def _factor(self, move: Move) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        cloud = self.cloud
        core, sense = cloud.healing_length, np.sign(cloud.omega)

        def multiply(values: np.ndarray, x: np.ndarray) -> np.ndarray:
            for vortex in move.add:
                dx, dy = x[0] - vortex.real, x[1] - vortex.imag
                values = values * ((dx + 1j * sense * dy) / np.sqrt(dx * dx + dy * dy + core**2))
            for vortex in move.remove:
                dx, dy = x[0] - vortex.real, x[1] - vortex.imag
                square = dx * dx + dy * dy + 0.01 * core**2
                values = values * ((dx - 1j * sense * dy) * np.sqrt(square + core**2) / square)
            if move.focus is not None:
                square = ((x - move.focus[:, None, None]) ** 2).sum(axis=0)
                values = values * np.exp(
                    -np.minimum(np.sqrt(1 + square * cloud.zero_point * 8), 60)
                )
                if cloud.omega:
                    values = values * carried(cloud.omega, move.focus - cloud.centre, x[0], x[1])
            return values

        return multiply


def search_potential(cloud: Cloud, space: HpSpace) -> Potential:
    """The potential, integrated well enough to compare candidates."""
    peaks = np.full(len(space.orders), 2 / cloud.volume)
    return Potential(cloud.problem.potential, space, 1e-6 * cloud.depth, peaks)
