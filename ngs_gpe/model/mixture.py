"""The statement of a problem with several components."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..geometry import fields
from ..geometry.fields import Field
from .model import Model
from .problem import DIGITS, Problem, described
from .terms import Contact

# Sums and symmetries must hold to this, which numbers typed to ten digits meet.
_EXACT = 1e-9
# An empty component is solved for with this fraction, which round-off hides in the energy.
_EMPTY = 1e-18


class Mixture(Problem):
    """Minimise the energy of k components that share a domain, with Σᵢ ‖uᵢ‖² = 1:

        E = Σᵢ ∫ |∇uᵢ|²/2mᵢ + Vᵢρᵢ − ω ūᵢLuᵢ  +  ½ Σᵢⱼ βᵢⱼ ∫ρᵢρⱼ  +  Σᵢⱼ Cᵢⱼ ∫ūᵢuⱼ

    It goes wherever a `Problem` does. Give either `fractions` or `coupling`.

    Args:
        domain, omega: As for `Problem`.
        potentials: One potential for all components, or a list of k.
        beta: The symmetric k × k matrix of contact interactions.
        fractions: The fixed ‖uᵢ‖², which sum to 1.
        masses: The k masses; 1 by default.
        coupling: The Hermitian matrix C of Rabi coupling and detuning, which frees the fractions.
    """

    potentials: tuple[Field, ...]
    beta: np.ndarray  # type: ignore[assignment]
    fractions: np.ndarray | None
    masses: np.ndarray
    coupling: np.ndarray | None

    def __init__(
        self,
        domain: Any,
        potentials: Field | Sequence[Field],
        beta: ArrayLike,
        omega: float = 0,
        *,
        fractions: ArrayLike | None = None,
        masses: ArrayLike | None = None,
        coupling: ArrayLike | None = None,
        interactions: Iterable[Any] = (),
    ) -> None:
        if tuple(interactions):
            raise ValueError(
                "a Mixture has contact interaction alone; PowerLaw and Dipolar need a Problem"
            )
        matrix = hermitian("beta", beta, None)
        if (fractions is None) == (coupling is None):
            given = "neither was" if fractions is None else "both were"
            raise ValueError(f"give either fractions or coupling, which frees them; {given} given")
        count = len(matrix)
        vars(self).update(
            beta=matrix,
            fractions=None if fractions is None else _fractions(fractions, count),
            coupling=None if coupling is None else hermitian("coupling", coupling, count),
            masses=_masses(np.ones(count) if masses is None else masses, count),
            potentials=_potentials(potentials, count),
        )
        self._place(domain, omega)

    @property
    def model(self) -> Model:
        fractions = None if self.fractions is None else np.maximum(self.fractions, _EMPTY)
        terms = (Contact(self.beta),) if self.beta.any() else ()
        return Model(
            self.dim, self.potentials, self.omega, terms, self.masses, fractions, self.coupling
        )

    @property
    def arguments(self) -> dict[str, Any]:
        names = "domain", "potentials", "beta", "omega", "fractions", "masses", "coupling"
        return {name: getattr(self, name) for name in names}

    def as_given(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def replace(self, **changes: Any) -> Mixture:
        """A mixture like this one. New `fractions` take the place of a `coupling`, and back."""
        if any(changes.get(name) is not None for name in ("fractions", "coupling")):
            changes = {"fractions": None, "coupling": None} | changes
        return type(self)(**self.arguments | changes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Copies and pickles of an array can be written to.
        for name, value in state.items():
            vars(self)[name] = _frozen(value) if isinstance(value, np.ndarray) else value

    def __delattr__(self, name: str) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot delete field {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot assign to field {name!r}")

    def _rows(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [("potentials", ", ".join(dict.fromkeys(map(described, self.potentials))))]
        for name in ("beta", "fractions", "coupling", "masses"):
            if (value := getattr(self, name)) is not None:
                text = np.array2string(
                    value, separator=", ", formatter={"all": lambda x: f"{x:.{DIGITS}g}"}
                )
                rows.append(("interaction β" if name == "beta" else name, " ".join(text.split())))
        return f"Mixture of {len(self.beta)} in {self.dim}D", rows


def _array(name: str, values: Any, kinds: str) -> np.ndarray:
    try:
        array = np.array(values)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths: {values!r}") from None
    if array.dtype.kind not in kinds:
        raise TypeError(
            f"{name} must hold {'' if 'c' in kinds else 'real '}numbers, not {values!r}"
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not {values!r}")
    return array.astype(complex) if array.imag.any() else array.real.astype(float)


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def hermitian(name: str, values: Any, count: int | None) -> np.ndarray:
    """A Hermitian matrix with `count` rows; or, with no `count`, a real symmetric one."""
    matrix = _array(name, values, "iuf" if count is None else "iufc")
    size = count or (len(matrix) if matrix.ndim else 0)
    if not size or matrix.shape != (size, size):
        wanted = (
            "square matrix, with a row for each component"
            if count is None
            else f"{size} × {size} matrix, for the {size} components"
        )
        raise ValueError(f"{name} must be a {wanted}, but has shape {matrix.shape}")
    misfit = np.abs(matrix - matrix.conj().T)
    if misfit.max() > _EXACT * np.abs(matrix).max():
        i, j = np.unravel_index(misfit.argmax(), misfit.shape)
        raise ValueError(
            f"{name} must be {'symmetric' if count is None else 'Hermitian'}, but "
            f"{name}[{i}][{j}] is {matrix[i, j]:g} and {name}[{j}][{i}] is {matrix[j, i]:g}"
        )
    return _frozen((matrix + matrix.conj().T) / 2)


def _one_each(name: str, values: Any, count: int) -> np.ndarray:
    array = _array(name, values, "iuf")
    if array.shape != (count,):
        raise ValueError(
            f"{name} must hold a number for each of the {count} components, not {values!r}"
        )
    return array


def _fractions(values: Any, count: int) -> np.ndarray:
    fractions = _one_each("fractions", values, count)
    if fractions.min() < 0:
        raise ValueError(f"fractions must not be negative, but one is {fractions.min():g}")
    if abs(fractions.sum() - 1) > _EXACT:
        raise ValueError(f"fractions must sum to 1, not to {fractions.sum():.12g}")
    return _frozen(fractions / fractions.sum())


def _masses(values: Any, count: int) -> np.ndarray:
    masses = _one_each("masses", values, count)
    checks.positive("each of the masses", float(masses.min()))
    return _frozen(masses)


def _potentials(given: Any, count: int) -> tuple[Field, ...]:
    if not isinstance(given, list | tuple):
        return (fields.as_field("potential", given),) * count
    if len(given) != count:
        raise ValueError(f"beta has {count} components, but there are {len(given)} potentials")
    return tuple(fields.as_field("potential", field) for field in given)
