"""Where the space is too coarse for the modes: the p trial, run on their equations."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from ...adapt.adaptation import Adaptation, Estimate
from ...adapt.simplex.estimate import SimplexEstimate, estimate_from
from ...adapt.simplex.surplus import Probe, Surplus, surplus
from ...adapt.tensor.adaptation import TensorAdaptation
from ...adapt.tensor.estimate import TensorEstimate
from ...adapt.tensor.trials import on_tensor_cells, spectrum
from ...energy.functional import Point
from ...fem.discretisation import real_product
from ...fem.space import HpSpace
from ...linalg.vectors import inner
from .eigensolver import Modes, Preconditioner
from .settling import steady
from .subspace import ModeEquation

# What one more order leaves of an interval's error is believed only between these.
_FASTEST, _SLOWEST = 0.02, 0.9


class Indicators(ABC):
    """The trials of the state and of each of its modes.

    Attributes:
        state: Those of the state.
        changes: (m,) the change of the Hessian that the error of each mode amounts to.
    """

    state: Any
    changes: np.ndarray

    @abstractmethod
    def combined(self, own: float, weights: np.ndarray) -> Estimate:
        """One estimate to plan by, with the weight `own` for the state and one for each mode."""

    @abstractmethod
    def refine(self, plan: Any, rows: np.ndarray) -> tuple[HpSpace, np.ndarray, np.ndarray]:
        """The space that `plan` leads to, with the state and the functions `rows` (n, ndof)."""


def indicators(
    adaptation: Adaptation[Any, Any], point: Point, modes: Modes, slope: float
) -> Indicators:
    """Run the trials, for a state that is stationary to this `slope`."""
    if isinstance(adaptation, TensorAdaptation):
        return _OnTensorCells(adaptation, point, modes, slope)
    return _OnSimplices(adaptation, point, modes)


class _OnSimplices(Indicators):
    def __init__(self, adaptation: Adaptation[Any, Any], point: Point, modes: Modes) -> None:
        self._adaptation, self._point, self.state = adaptation, point, adaptation.estimate(point)
        self._own = np.array(surplus(point))
        self._modes = (
            np.array(
                [
                    np.sum(
                        [surplus(point, self._probe(one)) for one in modes.equations(point, m)], 0
                    )
                    for m in range(len(modes.a))
                ]
            )
            / 2
        )
        self.changes = np.array([estimate_from(point, Surplus(*m)).total for m in self._modes])

    def combined(self, own: float, weights: np.ndarray) -> SimplexEstimate:
        both = own * self._own + np.tensordot(weights, self._modes, 1)
        seen = estimate_from(self._point, Surplus(*both))
        return seen._replace(errors=np.maximum(seen.errors, own * self.state.errors))

    def refine(self, plan: Any, rows: np.ndarray) -> tuple[HpSpace, np.ndarray, np.ndarray]:
        u = self._point.u
        space, moved = self._adaptation.refine(replace(self._point, u=np.vstack([u, rows])), plan)
        return space, moved[: len(u)], moved[len(u) :]

    def _probe(self, equation: ModeEquation) -> Probe:
        point, (w, target, frozen) = self._point, equation
        sphere, discretisation = point.functional.sphere, point.functional.discretisation
        along = sphere.overlaps(point.u, point.hessian(w, frozen)[0]) / sphere.norms
        values, targets = map(discretisation.values, (w, target + along * point.u))

        def load(place: int) -> np.ndarray:
            own, result = point.values[place], point.potentials[place][:, None] * values[place]
            if not frozen:
                change = real_product(own, values[place])
                result += 2 * point.model.response(point.densities[place], change)[:, None] * own
            return result - targets[place]

        return Probe(w, load)


class _OnTensorCells(Indicators):
    """One preconditioned step on the space of the state's p trial shows each degree's share."""

    state: TensorEstimate

    def __init__(
        self, adaptation: TensorAdaptation, point: Point, modes: Modes, slope: float
    ) -> None:
        self._adaptation, self._point, self.state = adaptation, point, adaptation.estimate(point)
        self._space, self._finer = on_tensor_cells(point), self.state.p_trial.space
        ahead = adaptation.functional(self._finer).at(self.state.p_trial.u)
        ahead = steady(ahead, slope, adaptation.task.clock)[0]
        precondition = Preconditioner(ahead)
        self._orders = np.concatenate([axis.orders for axis in self._space.axes])
        self._added = np.concatenate([axis.orders for axis in self._finer.axes]) - self._orders
        # For each mode and interval, the energy in the added degrees and in as many below them.
        self._modes = np.zeros((len(modes.a), 2, len(self._orders)))
        for place, table in enumerate(self._modes):
            trials = [self._trial(ahead, precondition, e) for e in modes.equations(point, place)]
            energies, change = (np.sum(part, axis=0) / 2 for part in zip(*trials, strict=True))
            # The quadrature at the nodes moves the frequency too, and goes with the rest.
            table[:] = energies * max(abs(change) / energies[0].sum(), 1)
        self.changes = np.array([self._errors(*table)[0].sum() for table in self._modes])

    def combined(self, own: float, weights: np.ndarray) -> TensorEstimate:
        errors, rates = self._errors(*np.tensordot(weights, self._modes, 1))
        own_errors, own_rates = map(np.concatenate, (self.state.errors, self.state.rates))
        total = errors + own * own_errors
        rates = rates * (own_rates / rates) ** (own * own_errors / total)
        ends = np.cumsum(self._space.cell_shape)[:-1]
        return self.state._replace(errors=np.split(total, ends), rates=np.split(rates, ends))

    def refine(self, plan: Any, rows: np.ndarray) -> tuple[HpSpace, np.ndarray, np.ndarray]:
        space: Any
        space, u = self._adaptation.refine(self._point, plan)
        return space, u, space.interpolate(self._space, rows)

    def _trial(
        self, ahead: Point, precondition: Preconditioner, equation: ModeEquation
    ) -> tuple[np.ndarray, float]:
        """The energies in the two bands of degrees, and how the Hessian's form changes."""
        w, target = (ahead.tangent(self._finer.interpolate(self._space, v)) for v in equation[:2])
        applied = ahead.hessian(w, equation.frozen)[0]
        residual = ahead.cotangent(applied - ahead.functional.sample(target).mass)
        correction = precondition(residual, equation.frozen)
        gain = inner(residual, correction)
        change = inner(w, residual) - gain
        w -= correction
        parts = []
        for place, (old, new) in enumerate(zip(self._space.axes, self._finer.axes, strict=True)):
            added = (new.orders - old.orders)[:, None]
            energies = spectrum(self._finer, w, place, 2 * int(added.max()))
            above = np.arange(energies.shape[1]) - old.orders[:, None]
            bands = np.array([above > 0, (above <= 0) & (above > -added)])
            parts.append((energies * bands).sum(axis=2))
        table = np.hstack(parts) + 1e-300
        # The potential's share has no place, and goes with the kinetic one.
        return table * max(gain / table[0].sum(), 1), change

    def _errors(self, gain: np.ndarray, top: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each interval, the error with its geometric tail, and the rate of that."""
        rates = np.clip((gain / top) ** (1 / self._added), _FASTEST, _SLOWEST)
        return gain / (1 - rates**self._added), rates
