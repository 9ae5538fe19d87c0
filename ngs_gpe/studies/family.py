"""The problems of a sweep: one for each value of its parameter."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .. import checks
from ..model.problem import Problem
from .paths import NumberPath
from .results import is_column

# A name goes into file names and headings, which have room for so many characters.
_LONGEST_NAME = 80


class Family:
    """What the arguments of `sweep` ask for. A value that makes no problem is refused at once.

    Attributes:
        parameter: The name of what varies.
        values: Its values, as they were given.
    """

    def __init__(
        self, problem: Problem | Callable[[float], Problem], omega: Any, beta: Any, vary: Any
    ) -> None:
        name, given = _request(omega, beta, vary)
        self._make: Callable[[float], Problem]
        if isinstance(problem, Problem):
            path = NumberPath.find(name, problem)
            self.parameter, self._make = str(path), functools.partial(path.problem, problem)
        elif callable(problem):
            self.parameter, self._make = _label(name), problem
        else:
            raise TypeError(
                "problem must be a Problem, or a function from a value to one, "
                f"not {type(problem).__name__}"
            )
        self.values = _values(self.parameter, given)
        self._problems: dict[float, Problem] = {}
        models = [self.at(value).model for value in self.values]
        if len({(model.dim, model.components) for model in models}) > 1:
            raise ValueError(
                "the problems of a sweep must have one dimension and one number of components"
            )

    def at(self, value: float) -> Problem:
        """The problem at `value`, which is made once."""
        if value not in self._problems:
            try:
                problem = self._make(value)
            except Exception as error:
                error.add_note(f"at {self.parameter} = {value:g}")
                raise
            if not isinstance(problem, Problem):
                raise TypeError(f"the function must return a Problem, not {type(problem).__name__}")
            self._problems[value] = problem
        return self._problems[value]


def _request(omega: Any, beta: Any, vary: Any) -> tuple[str, Any]:
    """The name of the parameter, and what was given as its values."""
    if sum(given is not None for given in (omega, beta, vary)) != 1:
        raise TypeError("sweep needs values for either omega or beta, or else vary={name: values}")
    if vary is None:
        return ("beta", beta) if omega is None else ("omega", omega)
    if not (isinstance(vary, Mapping) and all(isinstance(name, str) for name in vary)):
        raise TypeError(f'vary must be like {{"beta[0,1]": values}}, not {vary!r}')
    if len(vary) != 1:
        raise ValueError(
            f"a sweep varies one parameter, but vary has {len(vary)}; loop over the others, "
            "or pass a function from a value to a problem"
        )
    return next(iter(vary.items()))


def _label(name: str) -> str:
    if not (name[:1].isalpha() and name.isprintable() and len(name) <= _LONGEST_NAME):
        raise ValueError(
            "the name of the parameter must begin with a letter, and be one line of at most "
            f"{_LONGEST_NAME} characters, not {name!r}"
        )
    if is_column(name):
        raise ValueError(f"{name!r} names a column of the table; give the parameter another name")
    return name


def _values(parameter: str, given: Any) -> tuple[float, ...]:
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise TypeError(f"{parameter} must be a sequence of numbers, not {given!r}")
    # Adding zero turns -0.0 into 0.0, which names the same file.
    values = tuple(checks.finite(f"each {parameter}", value) + 0.0 for value in given)
    if not values:
        raise ValueError(f"{parameter} holds no values")
    return values
