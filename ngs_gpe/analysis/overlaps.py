"""The overlap of two functions that may differ in mesh, kind of cell and domain."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..fem.space import HpSpace, Weighted
from ..fem.tensor.lens import LensedSpace, lensed_overlap
from ..fem.tensor.space import TensorSpace

# One function has kinks inside the elements of the other, so a rule takes about so many points.
_POINTS = {1: 50_000, 2: 150_000, 3: 1_000_000}
_POINTS_AT_ONCE = 300_000


class Function(NamedTuple):
    """The rows `u` (k, ndof) of a `space`."""

    space: HpSpace
    u: np.ndarray

    @property
    def mass(self) -> float:
        """∫ |u|², of all rows."""
        return sum(map(self.space.squared_norm, self.u))


def overlap(first: Function, second: Function) -> complex:
    """∫ ū v, summed over the rows. A periodic function counts within its box alone."""
    if isinstance(first.space, TensorSpace) and isinstance(second.space, TensorSpace):
        if isinstance(first.space, LensedSpace) or isinstance(second.space, LensedSpace):
            return lensed_overlap(first.space, first.u, second.space, second.u)
        return first.space.overlap(first.u, second.space, second.u)
    if first.space is second.space:
        return sum(
            turn * Function(first.space, turn * first.u + second.u).mass / 4
            for turn in (1, 1j, -1, -1j)
        )
    if _unfitness(second, first) < _unfitness(first, second):
        return _integrate(second, first).conjugate()
    return _integrate(first, second)


def _integrate(host: Function, guest: Function) -> complex:
    pairs = _sampled(host, guest, _POINTS[host.space.dim])
    return complex(sum(np.vdot(rule.values, rule.weights * values) for rule, values in pairs))


def _unfitness(host: Function, guest: Function) -> float:
    """How much of the host lies beyond the guest's wall, and how much of the guest its rule misses.

    Both are small for the finer mesh, and for the smaller of two domains that cut the cloud.
    """
    beyond = seen = 0.0
    for rule, values in _sampled(host, guest, 0):
        outside = ~values.any(axis=0)
        beyond += np.sum(rule.weights[outside] * np.abs(rule.values[:, outside]) ** 2)
        seen += np.sum(rule.weights * np.abs(values) ** 2)
    missed = 1 - seen / (guest.mass or 1)
    # What is missed may lie outside the host's domain, where the product vanishes. A wall through
    # an element costs far more accuracy than that.
    return beyond / (host.mass or 1) + (missed**2 if missed > 0 else -missed) / 10


def _sampled(host: Function, guest: Function, points: int) -> Iterator[tuple[Weighted, np.ndarray]]:
    """The host's rule in large parts, with the guest's values there."""
    low, high = guest.space.bounds.T[..., None]
    # The bounds of a curved domain are only sampled, and it needs no clipping.
    clipped = isinstance(guest.space, TensorSpace)
    for rule in _merged(host.space.quadrature(host.u, points)):
        values = guest.space.evaluate(guest.u, rule.points.T)
        if clipped:
            values[:, ((rule.points < low) | (rule.points > high)).any(axis=0)] = 0
        yield rule, values


def _merged(rules: Iterator[Weighted]) -> Iterator[Weighted]:
    waiting: list[Weighted] = []
    for rule in rules:
        if sum(len(own.weights) for own in waiting) > _POINTS_AT_ONCE:
            yield Weighted(*map(np.hstack, zip(*waiting, strict=True)))
            waiting = []
        waiting.append(rule)
    yield Weighted(*map(np.hstack, zip(*waiting, strict=True)))
