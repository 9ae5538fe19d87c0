"""The modes of least frequency on one space, by a block Davidson method.

ARPACK would need the inverse of an indefinite operator, which tensor cells and dipoles do not have,
and it may miss one of two degenerate modes. So SciPy solves only the small dense problems.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...clock import Clock
from ...energy.functional import Point
from ...energy.metrics import PLAIN_SHIFT, excess, hessian_metric
from ...fem.discretisation import Rule, real_product
from ...linalg.vectors import inner
from .ritz import Ritz, shift
from .subspace import ModeEquation, Subspace, equations

# The preconditioned residual understates the error by up to this factor.
_SAFETY = 10
# Guards are the modes beyond those asked for. They converge to this share of their distance from
# the last of those, so that none can still slip below it.
_GUARD_SHARE = 0.03
# So many guards begin as noise on every space. They turn into whatever the last space has missed.
SCOUTS = 2
# Frequencies within this factor of the last one asked for join the block, which they would slow.
_CLOSE = 1.02
# The subspace holds two vectors a mode, for this step, the last one and the next.
VECTORS_PER_MODE = 6
_MOST_STEPS = 300
# L₋ has no potential inside the cloud and a steep one outside. Without a factor, its preconditioner
# bears that only when lifted, by this times the geometric mean of the kinetic and the mean field.
_EDGE = 1.5

# Gives the error that each of these frequencies may have, from them and their conditions.
Allowance = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Modes(NamedTuple):
    """Those asked for, and then the guards. Each is a tangent with ‖a‖² + ‖b‖² = 1."""

    frequencies: np.ndarray  # (m,)
    a: np.ndarray  # (m, k, ndof)
    b: np.ndarray
    conditions: np.ndarray  # (m,); see `Ritz`
    errors: np.ndarray  # (m,) of the frequencies, against the exact ones of this space
    partners: dict[int, np.ndarray]  # (2, k, ndof) for each that grows; see `Ritz`

    def equations(self, point: Point, place: int) -> list[ModeEquation]:
        """Those of one mode."""
        mode = self.frequencies[place], self.a[place], self.b[place]
        return equations(point, *mode, self.partners.get(place))


def block_size(count: int) -> int:
    """The least number of modes to iterate on."""
    return count + SCOUTS + 1 + count // 8


def beyond(frequencies: np.ndarray, count: int) -> np.ndarray:
    """By how much each modulus exceeds the last one asked for."""
    return np.maximum(np.abs(frequencies) - abs(frequencies[count - 1]), 0)


class Preconditioner:
    """Stands in for the inverse of the Hessian; at a real point, of L₊ and of L₋ apart."""

    def __init__(self, point: Point) -> None:
        self._point, level = point, PLAIN_SHIFT * point.energy_scale
        lifted = level + (0 if point.functional.discretisation.factors else _edge_energy(point))

        def frozen(rule: Rule, values: np.ndarray) -> np.ndarray:
            return np.maximum(excess(point, rule, real_product(values, values)), 0) + lifted

        self._solvers = [hessian_metric(point, level).solver]
        if not point.is_complex:
            self._solvers.append(point.functional.discretisation.preconditioner(point, frozen))

    def __call__(self, residual: np.ndarray, frozen: bool) -> np.ndarray:
        return self._solvers[frozen].solve(residual)


def _edge_energy(point: Point) -> float:
    """The scale on which H − μ changes across the edge of the cloud."""
    pairs = zip(point.functional.rules, point.densities, strict=True)
    stiffness = sum(inner(rule.weights * rho, point.model.stiffness(rho)) for rule, rho in pairs)
    return _EDGE * float(np.sqrt(max(stiffness, 0) * point.energy_scale))


class Davidson:
    """Finds the `count` modes of least modulus at `point`, each within its `allowance`."""

    def __init__(self, point: Point, count: int, allowance: Allowance, clock: Clock) -> None:
        self._point, self._count, self._allowance, self._clock = point, count, allowance, clock
        self._precondition, self._subspace = Preconditioner(point), Subspace(point)
        self._size = block_size(count)

    def solve(self, seeds: Sequence[np.ndarray], random: np.random.Generator) -> Modes:
        """Start from the span of `seeds`, and from noise."""
        self._start(seeds, random)
        found, errors, pending = self._block(), np.zeros(0), np.zeros(0, int)
        earlier: list[np.ndarray] = []
        for step in range(_MOST_STEPS + 1):
            last = step == _MOST_STEPS or self._clock.expired
            if last or len(errors) != len(found.frequencies) or not pending.size:
                errors, pending = np.zeros(len(found.a)), np.arange(len(found.a))
            whole = len(pending) == len(errors)
            errors[pending], corrections = self._corrections(found, pending)
            failing = errors > self._allowed(found)
            if last or (whole and not failing[: self._size].any()):
                break
            fresh = [
                c for m, own in zip(pending, corrections, strict=True) if failing[m] for c in own
            ]
            del corrections
            pending = pending[failing[pending]]
            if not failing[: self._size].any():
                pending = pending[:0]
                continue
            earlier = self._make_room(found, earlier, len(fresh))
            self._subspace.extend(fresh, self._clock)
            del fresh
            found = self._block()
        return self._modes(Ritz(*(part[: self._size] for part in found)), errors[: self._size])

    def _modes(self, found: Ritz, errors: np.ndarray) -> Modes:
        functions, growing = self._subspace.functions, np.flatnonzero(found.frequencies.imag)
        a, b = functions(found.a), functions(found.b)
        partners = {place: functions(found.partners[place]) for place in growing.tolist()}
        return Modes(found.frequencies, a, b, found.conditions, errors, partners)

    def _start(self, seeds: Sequence[np.ndarray], random: np.random.Generator) -> None:
        point, subspace = self._point, self._subspace
        subspace.reserve(VECTORS_PER_MODE * self._size)

        def smooth_noise(place: int) -> np.ndarray:
            shape = len(point.u), point.space.ndof * (1 + point.is_complex)
            vector = random.standard_normal(shape).view(point.u.dtype)
            frozen = not point.is_complex and place % 2 == 1
            for _ in range(2):
                mass = point.functional.sample(vector).mass
                vector = point.tangent(self._precondition(point.cotangent(mass), frozen))
            return vector

        if len(seeds):
            subspace.extend(seeds, Clock())
        wanted = max(2 * SCOUTS, 2 * self._size - subspace.size)
        subspace.extend([smooth_noise(place) for place in range(wanted)], Clock())

    def _block(self) -> Ritz:
        """The lowest modes, and after them all that lower the energy.

        Left out, those would come back time and again, as spurious modes of any frequency.
        """
        found = self._subspace.ritz()
        moduli = np.abs(found.frequencies)
        close = int(np.count_nonzero(moduli <= _CLOSE * moduli[self._count - 1]))
        self._size = min(max(self._size, close + SCOUTS), len(moduli))
        kept = (found.frequencies.real < 0) | (found.frequencies.imag > 0)
        kept[: self._size] = True
        return Ritz(*(part[kept] for part in found))

    def _allowed(self, found: Ritz) -> np.ndarray:
        guards = _GUARD_SHARE * beyond(found.frequencies, self._count)
        guards = np.minimum(guards, _GUARD_SHARE * np.abs(found.frequencies[self._count - 1]))
        return np.maximum(self._allowance(found.frequencies, found.conditions), guards)

    def _equations(self, found: Ritz, place: int) -> list[ModeEquation]:
        mode = found.frequencies[place], found.a[place], found.b[place]
        return equations(self._point, *mode, found.partners[place])

    def _corrections(
        self, found: Ritz, places: np.ndarray
    ) -> tuple[np.ndarray, list[list[np.ndarray]]]:
        """For each of these modes, its error and its preconditioned residuals."""
        wanted = [self._equations(found, place) for place in places]
        residuals = iter(self._subspace.residuals([one for own in wanted for one in own]))
        gains, corrections = np.zeros(len(places)), []
        for place, own in enumerate(wanted):
            pairs = [(next(residuals), equation.frozen) for equation in own]
            corrections.append([self._precondition(*pair) for pair in pairs])
            gains[place] = sum(
                inner(r, c) for (r, _), c in zip(pairs, corrections[-1], strict=True)
            )
        change = _SAFETY * np.abs(gains) / 2
        return shift(found.frequencies[places], found.conditions[places], change), corrections

    def _make_room(self, found: Ritz, earlier: list[np.ndarray], needed: int) -> list[np.ndarray]:
        """If the subspace is full, keep this step's modes and the last's. Returns this step's."""
        subspace, places = self._subspace, range(len(found.a))
        current = [one.w for place in places for one in self._equations(found, place)]
        if subspace.size + needed > subspace.capacity:
            current = list(np.array(current) @ subspace.restrict(current + earlier))
        return current
