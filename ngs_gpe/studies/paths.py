"""One number of a problem, named by a path such as "beta[0,1]" or "interactions[0].strength"."""

import dataclasses
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.problem import Problem
from ..model.terms import Interaction

_NAME = r"[^\W\d_]\w*"
_PATH = re.compile(rf"{_NAME}(\.{_NAME}|\[[0-9]+(,[0-9]+)*\])*")
_OTHERWISE = "to vary anything else, pass a function from a value to a problem"


@dataclass(frozen=True)
class NumberPath:
    """The names and indices that lead from the arguments of a problem to one number."""

    steps: tuple[str | int, ...]

    @classmethod
    def find(cls, text: str, problem: Problem) -> "NumberPath":
        """The path that `text` spells, if it leads to a real number of `problem`."""
        if not _PATH.fullmatch(text.replace(" ", "")):
            raise ValueError(
                f'{text!r} is no path like "beta[0,1]" or "interactions[0].strength"; {_OTHERWISE}'
            )
        words = re.findall(r"\w+", text)
        path = cls(tuple(int(word) if word.isdecimal() else word for word in words))
        item: Any = problem
        for depth, step in enumerate(path.steps):
            if step not in (parts := _parts(item)):
                raise ValueError(f"cannot vary {path}: {cls(path.steps[:depth])._holds(parts)}")
            item = parts[step]
        if isinstance(item, bool) or not isinstance(item, numbers.Complex) or np.imag(item):
            raise ValueError(
                f"cannot vary {path}, which is no real number: {path._holds(_parts(item))}"
            )
        return path

    def __str__(self) -> str:
        pieces = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.steps)
        return "".join(pieces).replace("][", ",").removeprefix(".")

    def problem(self, base: Problem, value: float) -> Problem:
        """`base` with this number set. Matrices stay Hermitian, and fractions sum to 1."""
        name, *rest = self.steps
        old = _parts(base)[name]
        new = _with(old, rest, value)
        if name == "fractions":
            new = _rebalanced(old, int(rest[0]), value)
        elif name in ("beta", "coupling") and rest:
            row, column = rest[:2]
            if row != column:
                new[column][row] = np.conj(new[row][column])
        return base.replace(**{str(name): new})

    def _holds(self, parts: dict[Any, Any]) -> str:
        """What could follow this path."""
        if not parts:
            return f"{self} has no parts that a path can name; {_OTHERWISE}"
        paths = ", ".join(str(NumberPath((*self.steps, step))) for step in parts)
        return f"{self if self.steps else 'the problem'} has {paths}"


def _parts(item: Any) -> dict[Any, Any]:
    """What a further step of a path can reach."""
    if isinstance(item, Problem):
        parts = {name: part for name, part in item.arguments.items() if part is not None}
        return {name: part + 0j if name == "coupling" else part for name, part in parts.items()}
    if isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim):
        return dict(enumerate(item))
    if isinstance(item, complex):
        return {"real": item.real, "imag": item.imag}
    # Only a dataclass says how to make it anew, with all that it derives from its numbers.
    if isinstance(item, Interaction) and dataclasses.is_dataclass(item):
        return {f.name: getattr(item, f.name) for f in dataclasses.fields(item) if f.init}
    return {}


def _with(item: Any, steps: list[str | int], value: float) -> Any:
    """A copy of `item` that has `value` at the end of the `steps`."""
    if not steps:
        return value
    parts, (step, *rest) = _parts(item), steps
    parts[step] = _with(parts[step], rest, value)
    if isinstance(item, complex):
        return complex(**parts)
    if isinstance(item, np.ndarray):
        return np.array(list(parts.values()))
    return type(item)(parts.values()) if isinstance(step, int) else type(item)(**parts)


def _rebalanced(fractions: np.ndarray, place: int, value: float) -> np.ndarray:
    """The other components share the rest in their old proportions, or evenly if they had none."""
    if not 0 <= value <= 1:
        raise ValueError(f"a fraction must be from 0 to 1, not {value:g}")
    others = np.delete(fractions, place)
    others = others if others.any() else np.ones_like(others)
    return np.insert((1 - value) * others / others.sum(), place, value)
