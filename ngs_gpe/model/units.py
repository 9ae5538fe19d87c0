"""From laboratory units to a `Problem`, and back."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, TypeVar

import ngsolve as ng
import numpy as np
from scipy import constants

from .. import checks
from ..geometry.domains import box
from .problem import Problem

Values = TypeVar("Values", float, np.ndarray)

# The wall stands where u has fallen by e⁻¹² from the edge of the cloud.
_TAIL_DECAY = 12.0
_UNIT_BALL = {1: 2, 2: math.pi, 3: 4 * math.pi / 3}


class ReductionWarning(UserWarning):
    """A condensate is reduced to 2D or 1D, although that does not describe it."""


@dataclass(frozen=True, kw_only=True)
class Condensate:
    """Atoms in a harmonic trap, in laboratory units.

    With ωₓ = 2π × `trap_hz[0]`, its problems measure length in ℓ = √(ħ / mωₓ), energy in ħωₓ and
    rotation in ωₓ. The methods named after units convert numbers and arrays back.

    Attributes:
        mass_u: The mass of one atom in atomic mass units, such as 86.909 for ⁸⁷Rb.
        scattering_length_bohr: The s-wave scattering length a in Bohr radii; negative attracts.
        atoms: The number of atoms, N.
        trap_hz: The trap frequencies along x, y and z in hertz, without a factor 2π.
        rotation_hz: Turns of the trap a second about the z axis; positive is anticlockwise.
    """

    mass_u: float
    scattering_length_bohr: float
    atoms: float
    trap_hz: tuple[float, float, float]
    rotation_hz: float = 0.0

    def __post_init__(self) -> None:
        checked = {
            "mass_u": _within("mass_u", self.mass_u, 1, 1000, "atomic mass units (⁸⁷Rb: 86.909)"),
            "scattering_length_bohr": _scattering_length(self.scattering_length_bohr),
            "atoms": _within("atoms", self.atoms, 1, 1e12, "single atoms"),
            "trap_hz": _trap(self.trap_hz),
            "rotation_hz": _not_angular("rotation_hz", self.rotation_hz),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if abs(self.rotation_hz) >= (weakest := min(self.trap_hz[:2])):
            raise ValueError(
                f"rotation_hz = {self.rotation_hz:g} throws the atoms out of the trap: its size "
                f"must be below the lower trap frequency in x and y, {weakest:g} Hz"
            )

    def problem(self, dim: int = 3) -> Problem:
        """The problem in 3D, in the xy plane (`dim=2`) or along the x axis (`dim=1`).

        Its box holds the cloud and its tail. A reduction freezes the other axes in the trap's
        ground state, whose energy it leaves out, and gives a `ReductionWarning` if it is not valid.
        """
        dim = checks.whole("dim", dim, 1, 3)
        if dim == 1 and self.rotation_hz:
            raise ValueError(
                f"nothing can rotate in 1D: rotation_hz must be 0, not {self.rotation_hz:g}"
            )
        ratios = np.array(self.trap_hz) / self.trap_hz[0]
        omega = self.rotation_hz / self.trap_hz[0]
        # Each frozen axis contributes ∫φ⁴ of its Gaussian φ.
        frozen = float(np.prod(np.sqrt(ratios[dim:] / (2 * math.pi))))
        beta = 4 * math.pi * self.atoms * self._scattering * frozen

        # A vortex lattice turns like a rigid body, so the centrifugal force weakens the trap.
        weakened = np.sqrt(ratios**2 - omega**2 * np.array([1, 1, 0]))[:dim]
        mu = _thomas_fermi_mu(max(beta, 0), weakened)
        if dim < 3:
            gaussian_peak = float(np.prod(np.sqrt(ratios[:dim] / math.pi)))
            peak = min(gaussian_peak, mu / beta) if beta > 0 else gaussian_peak
            if faults := self._faults_of_reduction(dim, beta, peak):
                message = f"the reduction to {dim}D is not valid: {'; '.join(faults)}"
                warnings.warn(message, ReductionWarning, stacklevel=2)

        halves = [_half_width(mu, frequency) for frequency in weakened[:2]]
        if dim == 3:
            # Rotation flattens the cloud. Its height at rest suits every slower rotation too.
            halves.append(_half_width(_thomas_fermi_mu(max(beta, 0), ratios), ratios[2]))
        pairs = zip(ratios[:dim].tolist(), (ng.x, ng.y, ng.z), strict=False)
        potential = sum(ratio**2 / 2 * axis * axis for ratio, axis in pairs)
        return Problem(box(*((-half, half) for half in halves)), potential, beta, omega)

    def micrometres(self, length: Values) -> Values:
        """A length or position of the problem in µm. `micrometres(1)` is ℓ."""
        return _scaled(length, self._length / constants.micro)

    def hertz(self, energy: Values) -> Values:
        """An energy for each atom, or a chemical potential, as E / h in Hz."""
        return _scaled(energy, self.trap_hz[0])

    def nanokelvin(self, energy: Values) -> Values:
        """An energy for each atom, or a chemical potential, as E / k_B in nK."""
        return _scaled(energy, constants.h * self.trap_hz[0] / constants.k / constants.nano)

    @property
    def _length(self) -> float:
        """ℓ in metres."""
        mass = self.mass_u * constants.atomic_mass
        return math.sqrt(constants.hbar / (mass * 2 * math.pi * self.trap_hz[0]))

    @property
    def _scattering(self) -> float:
        """a / ℓ"""
        return self.scattering_length_bohr * constants.value("Bohr radius") / self._length

    def _faults_of_reduction(self, dim: int, beta: float, peak: float) -> list[str]:
        """What speaks against freezing the axes from `dim` on, if |u|² reaches `peak`."""
        faults, frozen_hz = [], self.trap_hz[dim:]
        if (mean_field := self.hertz(abs(beta) * peak)) > min(frozen_hz) / 2:
            axis = "xyz"[dim + frozen_hz.index(min(frozen_hz))]
            faults.append(
                f"the interaction energy at the centre, about {mean_field:.0f} Hz, is not well "
                f"below the {min(frozen_hz):g} Hz of the frozen {axis} axis, so use dim={dim + 1}"
            )
        if (share := abs(self._scattering) * math.sqrt(max(frozen_hz) / self.trap_hz[0])) > 0.1:
            faults.append(
                f"the scattering length is {share:.2g} times the tightest oscillator length, "
                "so the trap changes the collisions"
            )
        if dim == 1 and (gamma := abs(beta) / (self.atoms**2 * peak)) > 0.1:
            faults.append(
                f"the Lieb–Liniger parameter is {gamma:.2g}, so the atoms are too strongly "
                "correlated for a mean field"
            )
        return faults


def _thomas_fermi_mu(beta: float, frequencies: np.ndarray) -> float:
    """The μ for which the density (μ − V)₊ / β has unit mass in a harmonic trap."""
    dim = len(frequencies)
    power = (dim + 2) * beta * float(frequencies.prod()) / _UNIT_BALL[dim]
    return power ** (2 / (dim + 2)) / 2


def _half_width(mu: float, frequency: float) -> float:
    """Where the wall stands on an axis of this `frequency`, rounded up to two digits."""
    # The Thomas–Fermi radius, widened by the zero-point motion.
    radius = math.sqrt(2 * mu / frequency**2 + 1 / frequency)
    # At x = radius · cosh t, u has decayed by ∫√(2(V − μ)) dx = ¼ frequency radius² (sinh 2t − 2t).
    t = np.geomspace(1e-4, 3, 1000)
    decay = frequency * radius**2 * (np.sinh(2 * t) - 2 * t) / 4
    half = radius * math.cosh(np.interp(_TAIL_DECAY, decay, t))
    digits = 1 - math.floor(math.log10(half))
    return round(math.ceil(half * 10.0**digits) / 10.0**digits, digits)


def _scaled(values: Any, unit: float) -> Any:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"only real numbers and arrays of them have units, not {values!r}")
    return array * unit if array.ndim else float(array) * unit


def _within(name: str, value: Any, low: float, high: float, unit: str) -> float:
    if not low <= checks.finite(name, value) <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, in {unit}, not {value:g}")
    return float(value)


def _scattering_length(value: Any) -> float:
    name = "scattering_length_bohr"
    if checks.finite(name, value):
        _within(f"the size of {name}", abs(value), 0.01, 1e5, "Bohr radii (1 nm is 18.9 of them)")
    return float(value)


def _trap(values: Any) -> tuple[float, ...]:
    if np.shape(values) != (3,):
        raise ValueError(f"trap_hz must be three frequencies, along x, y and z, not {values!r}")
    return tuple(_not_angular("trap_hz", _within("trap_hz", f, 0.01, 1e7, "hertz")) for f in values)


def _not_angular(name: str, value: Any) -> float:
    """Refuse 2π times a number of at most five digits, which no measurement gives by chance."""
    turns = checks.finite(name, value) / (2 * math.pi)
    if turns and math.isclose(turns, float(f"{turns:.5g}"), rel_tol=1e-14):
        raise ValueError(
            f"{name} is in hertz, but {value:g} is 2π × {turns:g}, an angular frequency; "
            f"pass {turns:g}"
        )
    return float(value)
