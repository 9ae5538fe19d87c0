"""Several species, or spin states, in laboratory units."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..mixture import Mixture, hermitian
from . import ranges, reduction
from .scales import Gas
from .traps import Trap, box_around


@dataclass(frozen=True, kw_only=True)
class CondensateMixture(Gas):
    """k components in harmonic traps about one centre, in laboratory units.

    The first component sets the units, as a `Condensate` of it would. The density of component i
    is N|uᵢ|², where N counts the atoms of all components.

    Attributes:
        mass_u: The mass of an atom in atomic mass units: one for all components, or k.
        scattering_length_bohr: The symmetric k × k matrix of scattering lengths, in Bohr radii.
        atoms: The k numbers of atoms. With `rabi_hz` only their total is fixed, so give that.
        trap_hz: The trap frequencies along x, y and z in hertz: for all components, or for each.
        rotation_hz: Turns of the traps a second about the z axis; positive is anticlockwise.
        rabi_hz: The Rabi frequency Ω/2π of two components, or a Hermitian k × k matrix of them
            with a zero diagonal. The coupling is ħΩ/2.
        detuning_hz: How far the first of two components lies above the second, as E / h, shared
            evenly between them; or the k energies. It needs `rabi_hz`.
    """

    mass_u: Any
    scattering_length_bohr: Any
    atoms: Any
    trap_hz: Any
    rotation_hz: float = 0.0
    rabi_hz: Any = None
    detuning_hz: Any = None

    def __post_init__(self) -> None:
        lengths = hermitian("scattering_length_bohr", self.scattering_length_bohr, None)
        count = len(lengths)
        vars(self).update(
            scattering_length_bohr=tuple(tuple(map(ranges.scattering_length, r)) for r in lengths),
            mass_u=_for_each("mass_u", self.mass_u, count, ranges.mass),
            trap_hz=_for_each("trap_hz", self.trap_hz, count, ranges.trap, depth=1),
        )
        weakest = min(min(trap[:2]) for trap in self.trap_hz)
        vars(self).update(rotation_hz=ranges.rotation(self.rotation_hz, weakest))
        vars(self).update(self._fixed(count) if self.rabi_hz is None else self._coupled(count))

    @property
    def total_atoms(self) -> float:
        return float(np.sum(self.atoms))

    def problem(self, dim: int = 3) -> Mixture:
        """The mixture in 3D, in the xy plane (`dim=2`) or along the x axis (`dim=1`).

        Its box holds every component, whether they mix or not. A reduction freezes the other axes
        of each in the ground state of its own trap, and gives a `ReductionWarning` if it is not
        valid. It leaves that zero-point energy out; with `rabi_hz`, only the first component's.
        """
        dim, unit = ranges.dimension(dim, self.rotation_hz), self._unit_hz
        masses, omega = np.array(self.mass_u) / self._unit_mass_u, self.rotation_hz / unit
        traps = [
            Trap(dim, np.array(hertz) / unit, omega, mass)
            for hertz, mass in zip(self.trap_hz, masses.tolist(), strict=True)
        ]
        # g = 2πħ²a over the reduced mass.
        beta = 2 * math.pi * self.total_atoms * np.add.outer(1 / masses, 1 / masses)
        beta *= self._scattering * _pairs(reduction.density_overlap, traps)
        fractions = np.array(self.atoms) / self.total_atoms if self.rabi_hz is None else None
        if dim < 3:
            reduction.warn_of(self._faults(traps, beta, fractions), dim)

        # Wherever the others lie, μᵢ − Vᵢ ≤ Σⱼ βᵢⱼρⱼ, so these repulsions bound each cloud.
        repulsions = beta.max(axis=1) if fractions is None else np.maximum(beta, 0) @ fractions
        reach = [t.reach(t.radii(b)) for t, b in zip(traps, repulsions, strict=True)]
        return Mixture(
            box_around(np.max(reach, axis=0)),
            [trap.potential for trap in traps],
            beta,
            omega,
            fractions=fractions,
            masses=masses,
            coupling=self._coupling(traps) if fractions is None else None,
        )

    @property
    def _unit_mass_u(self) -> float:
        return float(self.mass_u[0])

    @property
    def _unit_hz(self) -> float:
        return float(self.trap_hz[0][0])

    @property
    def _scattering(self) -> np.ndarray:
        """(k, k): a / ℓ"""
        return np.array(self.scattering_length_bohr) * self._bohr

    def _coupling(self, traps: list[Trap]) -> np.ndarray:
        rabi = np.array(self.rabi_hz) / 2 * _pairs(reduction.amplitude_overlap, traps)
        zero_point = np.array([trap.ratios[trap.dim :].sum() / 2 for trap in traps])
        levels = np.array(self.detuning_hz) / self._unit_hz + zero_point - zero_point[0]
        return rabi / self._unit_hz + np.diag(levels)

    def _faults(
        self, traps: list[Trap], beta: np.ndarray, fractions: np.ndarray | None
    ) -> Iterator[str]:
        shares = np.full(len(traps), 1 / len(traps)) if fractions is None else fractions
        repulsions = np.maximum(beta, 0) @ shares
        peaks = shares * [trap.peak(b) for trap, b in zip(traps, repulsions, strict=True)]
        for i, trap in enumerate(traps):
            if shares[i]:
                # A few atoms among many others are correlated as that whole gas is.
                correlation = trap.mass * abs(beta[i, i]) / (self.total_atoms**2 * peaks.sum())
                sizes = abs(beta[i] @ peaks), np.abs(self._scattering[i]).max(), correlation
                for fault in reduction.faults(trap, self._unit_hz, *sizes):
                    yield f"for component {i}, {fault}"

    def _fixed(self, count: int) -> dict[str, Any]:
        """The checked arguments, where each component keeps its atoms."""
        if self.detuning_hz is not None:
            raise ValueError("detuning_hz needs rabi_hz, without which no atom changes its state")
        if _depth(self.atoms) != 1 or len(self.atoms) != count:
            raise ValueError(
                f"atoms must hold a number for each of the {count} components, not {self.atoms!r}"
            )
        atoms = tuple(
            ranges.zero_or_within("atoms", n, 1, 1e12, "single atoms") for n in self.atoms
        )
        ranges.atoms(sum(atoms))
        return {"atoms": atoms}

    def _coupled(self, count: int) -> dict[str, Any]:
        """The checked arguments, where atoms pass between the components."""
        if _depth(self.atoms):
            raise ValueError(
                "with rabi_hz the atoms pass between the components, so atoms must be their "
                f"total, not {self.atoms!r}"
            )
        if len(set(self.mass_u)) > 1:
            raise ValueError(f"rabi_hz couples states of one species, but mass_u is {self.mass_u}")
        return {
            "atoms": ranges.atoms(self.atoms),
            "rabi_hz": _rabi(self.rabi_hz, count),
            "detuning_hz": _detuning(self.detuning_hz, count),
        }


def _pairs(overlap: Callable[[Trap, Trap], float], traps: list[Trap]) -> np.ndarray:
    return np.array([[overlap(a, b) for b in traps] for a in traps])


def _depth(value: Any) -> int:
    """How deeply lists are nested, even if their lengths differ."""
    if isinstance(value, list | tuple):
        return 1 + max(map(_depth, value), default=0)
    return np.ndim(value)


def _for_each(
    name: str, given: Any, count: int, check: Callable[[Any], Any], depth: int = 0
) -> tuple[Any, ...]:
    """One checked entry for each component. A single entry, of that `depth`, serves all."""
    if _depth(given) <= depth:
        return (check(given),) * count
    if len(given) != count:
        raise ValueError(
            f"scattering_length_bohr has {count} components, but {name} has {len(given)}"
        )
    return tuple(map(check, given))


def _rabi(given: Any, count: int) -> tuple[tuple[complex, ...], ...]:
    if not _depth(given) and count == 2:
        given = [[0, ranges.not_angular("rabi_hz", given)], [given, 0]]
    matrix = hermitian("rabi_hz", given, count)
    if np.diag(matrix).any():
        raise ValueError("the diagonal of rabi_hz must be zero; give energies as detuning_hz")
    for size in np.abs(matrix).flat:
        ranges.not_angular("rabi_hz", size)
    return tuple(map(tuple, matrix.tolist()))


def _detuning(given: Any, count: int) -> tuple[float, ...]:
    if given is None:
        return (0.0,) * count
    if not _depth(given) and count == 2:
        half = ranges.not_angular("detuning_hz", given) / 2
        return half, -half
    if _depth(given) != 1 or len(given) != count:
        raise ValueError(
            f"detuning_hz must hold an energy for each of the {count} components, not {given!r}"
        )
    return tuple(ranges.not_angular("detuning_hz", energy) for energy in given)
