"""Tell whether a file belongs to a problem, although a potential is code and is not stored."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import ngsolve as ng
import numpy as np
from scipy.spatial import KDTree

from ..fem.simplex.locate import locate
from ..fem.simplex.triangulation import Triangulation
from ..geometry.fields import Field
from ..lazy import cached_property
from ..model.problem import Problem
from ..options import Options, Search
from ..search.survey import meshed_cloud
from ..state import State
from .archive import Archive, require
from .descriptions import described, mismatch
from .entries import encode, entry

# What a solve may start from: a state or a function, or for a mixture one for each component.
Initial: TypeAlias = State | Field | Sequence[State | Field]

# Probe points anywhere in the domain, and in the cloud.
_ANYWHERE, _IN_CLOUD = 1000, 3000
# A guess has no fine detail, and is probed at every so many of them.
_STRIDE = 8
# Wave vectors, times the size of the domain, that share no symmetry.
_WAVES = np.array([[0, 0, 0], [4.1, 1.3, 2.2], [-1.7, 3.7, 1.1], [2.3, -2.9, 3.1], [0.7, 1.9, -4]])


def choices(refine: str, seed: int, options: Options, search: Search) -> dict[str, Any]:
    """The settings that decide which result a solve goes towards, and not only how far."""
    return {
        "refine": refine,
        "seed": seed,
        "order": options.order,
        "theta": options.theta,
        "gamma": options.gamma,
        "effort": search.effort,
        "rivals": search.rivals,
        "cells": None if options.cells == "auto" else options.cells,
    }


class Fingerprint:
    """All of `problem`, an initial guess, and plain `settings`.

    A file holds its own probe points, so it is still recognised after the mesher has changed.
    """

    def __init__(
        self, problem: Problem, settings: dict[str, Any], initial: Initial | None = None
    ) -> None:
        self._problem, self._initial = problem, initial
        self.settings = encode(described(problem) | settings)

    @cached_property
    def archive(self) -> Archive:
        """The part of a file that holds the fingerprint."""
        grid, points = self._grid, self._probes()
        frame = np.array([grid.points.mean(axis=0), np.ptp(grid.points, axis=0)])
        arrays = {
            "probe_points": points,
            "probe_potential": self._potentials(points),
            "probe_frame": frame,
            "probe_domain": self._integrals(frame),
        }
        if self._initial is not None:
            arrays["probe_initial"] = self._guess(self._initial, points[::_STRIDE])
        return Archive({"origin": {"settings": self.settings, "elements": len(grid)}}, arrays)

    def difference(self, archive: Archive, state: State | None = None) -> str | None:
        """In what the fingerprint in `archive` differs from this one, or None if in nothing.

        The file's own `state` is always accepted as the initial guess.
        """
        return self.settings_difference(archive) or self._field_difference(archive, state)

    def settings_difference(self, archive: Archive) -> str | None:
        """The part of `difference` that needs neither the domain nor the potentials."""
        settings = entry(entry(archive.header, "origin", dict), "settings", dict)
        for name, value in self.settings.items():
            # Whatever cells were asked for, those that the file has are right if they are the same.
            if name == "cells" and value in (None, archive.header.get(name, "simplex")):
                continue
            if found := mismatch(name, settings.get(name), value):
                return found
        return None

    def _field_difference(self, archive: Archive, state: State | None) -> str | None:
        origin, dim = archive.header["origin"], self._problem.dim
        frame = archive.array("probe_frame", "f", 2, dim)
        require((frame[1] > 1e-100).all(), "the domain has no size")
        integrals = archive.array("probe_domain", "f", 2, len(_WAVES))
        # Two meshes of one curved domain agree only as far as they resolve its wall.
        remeshed = self._grid.curved.any() and entry(origin, "elements", int) != len(self._grid)
        allowed = (1e-5 if remeshed else 1e-10) * np.abs(integrals[:, :1])
        if (np.abs(self._integrals(frame) - integrals) > allowed).any():
            return "its domain differs"

        points = archive.array("probe_points", "f", None, dim)
        require(len(points), "it has no probe points")
        new = self._potentials(points)
        old = archive.array("probe_potential", "f", *new.shape, finite=False)
        typical = np.median(np.abs(old), axis=-1, keepdims=True)
        if not (np.abs(new - old) <= 1e-11 * (np.abs(old) + typical)).all():
            return "its potential differs"

        if self._initial is None:
            return "it began with an initial guess" if "probe_initial" in archive.arrays else None
        points = points[::_STRIDE]
        new = self._guess(self._initial, points)
        if "probe_initial" in archive.arrays:
            old = archive.array("probe_initial", "fc", *new.shape, finite=False)
            if self._same_guess(new, old):
                return None
        if state is not None and self._same_guess(new, state(points).T):
            return None
        return "it did not begin with this initial guess"

    def _potentials(self, points: np.ndarray) -> np.ndarray:
        """(n,), or (k, n) for a mixture."""
        rows = [self._sample("potential", v, points).real for v in self._problem.model.potentials]
        return self._problem.as_given(np.array(rows))

    def _guess(self, initial: Initial, points: np.ndarray) -> np.ndarray:
        """(n,), or (k, n) for a mixture, whose components may all share one function."""
        parts: Any = initial if isinstance(initial, list | tuple) else [initial]
        rows = np.vstack([self._sample("initial", part, points) for part in parts])
        shape = self._problem.model.components, len(points)
        return self._problem.as_given(np.broadcast_to(rows, shape))

    def _same_guess(self, a: np.ndarray, b: np.ndarray) -> bool:
        """Fixed fractions leave a factor free in each component, and a coupling only one."""
        groups = len(a) if self._problem.model.fractions is not None else 1
        return all(map(_parallel, a.reshape(groups, -1), b.reshape(groups, -1)))

    @cached_property
    def _grid(self) -> Triangulation:
        return Triangulation(self._problem.domain.mesh())

    def _probes(self) -> np.ndarray:
        """(n, d) random points, which unlike those of a rule do not lie on a potential's jumps."""
        cloud, random = (
            meshed_cloud(self._problem.model, self._problem.domain),
            np.random.default_rng(0),
        )
        elements = np.concatenate(
            [
                random.choice(len(weights), count, p=weights / weights.sum())
                for count, weights in (
                    (_ANYWHERE, cloud.grid.volumes),
                    (_IN_CLOUD, (cloud.weights * cloud.inside).sum(axis=1)),
                )
            ]
        )
        barycentric = random.dirichlet(np.ones(self._problem.dim + 1), (len(elements), 1))
        return cloud.grid.positions(elements, barycentric)[..., 0].T

    def _sample(self, name: str, field: State | Field, points: np.ndarray) -> np.ndarray:
        if isinstance(field, State):
            return field(points).T
        # Searching curved elements is slow, so the straight ones are extended beyond the wall.
        grid = Triangulation(self._problem.domain.mesh(), 1)
        elements = locate(grid, points)[0]
        if (beyond := elements < 0).any():
            elements[beyond] = KDTree(grid.centres).query(points[beyond])[1]
        corners = grid.points[grid.vertices[elements]]
        sides, offsets = corners[:, 1:] - corners[:, :1], points - corners[:, 0]
        shares = np.linalg.solve(sides.swapaxes(1, 2), offsets[..., None])[..., 0]
        barycentric = np.column_stack([1 - shares.sum(axis=1), shares])
        return grid.sample(name, field, elements, barycentric[:, None])[:, 0]

    def _integrals(self, frame: np.ndarray) -> np.ndarray:
        """(2, waves): the integrals of cos(1 + k·(x − centre)/size) over the domain and wall."""
        grid = self._grid
        scaled = [(x - c) / s for x, c, s in zip((ng.x, ng.y, ng.z), *frame.tolist(), strict=False)]
        phases = [
            sum(k * x for k, x in zip(wave, scaled, strict=False)) for wave in _WAVES.tolist()
        ]
        waves = ng.CF(tuple(ng.cos(1 + phase) for phase in phases))
        order = 18 if len(grid) < 2000 else 8
        return np.array(
            [ng.Integrate(waves, grid.mesh, on, order=order) for on in (ng.VOL, ng.BND)]
        )


def stored_fingerprint(archive: Archive) -> Archive:
    """The part of `archive` that is its fingerprint."""
    probes = {name: array for name, array in archive.arrays.items() if name.startswith("probe_")}
    return Archive({"origin": entry(archive.header, "origin", dict)}, probes)


def _parallel(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two guesses differ by a factor, and by what a repeated solve may leave."""
    with np.errstate(all="ignore"):
        a, b = a / np.abs(a).max(), b / np.abs(b).max()
        return bool(np.abs(a - b * np.vdot(b, a) / np.vdot(b, b)).max() < 1e-5)
