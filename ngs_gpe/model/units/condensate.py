"""One species in laboratory units."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..problem import Problem
from ..terms import Dipolar, Interaction, PowerLaw
from . import dipoles, ranges, reduction
from .scales import Gas
from .traps import Trap, box_around


@dataclass(frozen=True, kw_only=True)
class Condensate(Gas):
    """Atoms in a harmonic trap, in laboratory units.

    With ωₓ = 2π × `trap_hz[0]`, its problems measure length in ℓ = √(ħ / mωₓ), energy in ħωₓ and
    rotation in ωₓ. The methods named after units convert numbers and arrays back.

    Attributes:
        mass_u: The mass of one atom in atomic mass units, such as 86.909 for ⁸⁷Rb.
        scattering_length_bohr: The s-wave scattering length a in Bohr radii; negative attracts.
        atoms: The number of atoms, N.
        trap_hz: The trap frequencies along x, y and z in hertz, without a factor 2π.
        rotation_hz: Turns of the trap a second about the z axis; positive is anticlockwise.
        magnetic_moment_bohr: The magnetic moment μ in Bohr magnetons, such as 9.93 for ¹⁶⁴Dy.
        dipolar_length_bohr: In its place, a_dd = μ₀μ²m / 12πħ² in Bohr radii.
        dipole_axis: The direction of the dipoles. It turns with the trap.
        lhy: Whether to add the Lee–Huang–Yang correction, with the dipoles' share in it.
    """

    mass_u: float
    scattering_length_bohr: float
    atoms: float
    trap_hz: tuple[float, float, float]
    rotation_hz: float = 0.0
    magnetic_moment_bohr: float | None = None
    dipolar_length_bohr: float | None = None
    dipole_axis: tuple[float, float, float] = (0.0, 0.0, 1.0)
    lhy: bool = False

    def __post_init__(self) -> None:
        vars(self).update(
            mass_u=ranges.mass(self.mass_u),
            scattering_length_bohr=ranges.scattering_length(self.scattering_length_bohr),
            atoms=ranges.atoms(self.atoms),
            trap_hz=ranges.trap(self.trap_hz),
            dipole_axis=Dipolar(0, self.dipole_axis).axis,
            **self._checked_dipoles(),
        )
        vars(self).update(
            rotation_hz=ranges.rotation(self.rotation_hz, min(self.trap_hz[:2])),
            lhy=self._checked_lhy(),
        )

    @property
    def total_atoms(self) -> float:
        return self.atoms

    def problem(self, dim: int = 3) -> Problem:
        """The problem in 3D, in the xy plane (`dim=2`) or along the x axis (`dim=1`).

        Its box holds the cloud and its tail. A reduction freezes the other axes in the trap's
        ground state, whose energy it leaves out, and gives a `ReductionWarning` if it is not valid.
        Dipoles and the Lee–Huang–Yang correction need 3D.
        """
        dim, unit = ranges.dimension(dim, self.rotation_hz), self._unit_hz
        trap = Trap(dim, np.array(self.trap_hz) / unit, self.rotation_hz / unit)
        scattering = self.scattering_length_bohr * self._bohr
        beta = 4 * math.pi * self.atoms * scattering * reduction.density_overlap(trap, trap)
        if dim < 3:
            self._require_contact(dim)
            peak = trap.peak(beta)
            sizes = abs(beta) * peak, abs(scattering), abs(beta) / (self.atoms**2 * peak)
            reduction.warn_of(reduction.faults(trap, unit, *sizes), dim)

        length = self._dipolar_length * self._bohr
        dipolar = Dipolar(4 * math.pi * self.atoms * length, self.dipole_axis)
        lhy = dipoles.lhy_coefficient(scattering, length, self.atoms) if self.lhy else 0.0
        terms: list[Interaction] = [dipolar] if length else []
        terms += [PowerLaw(lhy, 2.5)] if self.lhy else []
        radii = dipoles.cloud_radii(trap, beta, dipolar.matrix, lhy) if terms else trap.radii(beta)
        return Problem(box_around(trap.reach(radii)), trap.potential, beta, trap.omega, terms)

    @property
    def _unit_mass_u(self) -> float:
        return self.mass_u

    @property
    def _unit_hz(self) -> float:
        return self.trap_hz[0]

    @property
    def _dipolar_length(self) -> float:
        """a_dd in Bohr radii."""
        if self.magnetic_moment_bohr is None:
            return self.dipolar_length_bohr or 0.0
        return dipoles.dipolar_length_bohr(self.magnetic_moment_bohr, self.mass_u)

    def _checked_dipoles(self) -> dict[str, Any]:
        moment, length = self.magnetic_moment_bohr, self.dipolar_length_bohr
        if moment is not None and length is not None:
            raise ValueError("give magnetic_moment_bohr or dipolar_length_bohr, but not both")
        if moment is not None:
            name, unit = "magnetic_moment_bohr", "Bohr magnetons (¹⁶⁴Dy: 9.93)"
            return {name: ranges.zero_or_within(name, moment, 0.01, 100, unit)}
        if length is not None:
            return {"dipolar_length_bohr": ranges.length("dipolar_length_bohr", length)}
        return {}

    def _checked_lhy(self) -> bool:
        if not isinstance(self.lhy, bool | np.bool_):
            raise TypeError(f"lhy must be True or False, not {self.lhy!r}")
        if self.lhy and self.scattering_length_bohr < 0:
            raise ValueError(
                "the Lee–Huang–Yang correction does not exist for a negative scattering length, "
                f"and scattering_length_bohr is {self.scattering_length_bohr:g}"
            )
        return bool(self.lhy)

    def _require_contact(self, dim: int) -> None:
        if self._dipolar_length:
            raise ValueError(
                f"dipoles have no reduction to {dim}D here, where their interaction takes "
                "another form; use dim=3"
            )
        if self.lhy:
            raise ValueError(
                f"the Lee–Huang–Yang correction has no reduction to {dim}D here, where it "
                "follows another law; use dim=3, or add a PowerLaw to the problem without it"
            )
