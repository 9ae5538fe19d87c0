"""Numbers and records in the JSON header. Records go by the names of their fields."""

import dataclasses
import inspect
import math
from typing import Any, TypeVar, get_type_hints

import numpy as np

from .archive import require

Record = TypeVar("Record")

# JSON has no such numbers.
_SPECIAL = ("inf", "-inf", "nan")


def encode(value: Any) -> Any:
    """`value` in JSON's own types."""
    if dataclasses.is_dataclass(value):
        return {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if hasattr(value, "_asdict"):
        return encode(value._asdict())
    if isinstance(value, np.ndarray):
        return encode(value.tolist())
    if isinstance(value, dict):
        return {name: encode(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return repr(value) if isinstance(value, float) and not math.isfinite(value) else value


def entry(table: Any, name: str, kind: type) -> Any:
    """The entry `name` of a JSON object, which must be a `kind`."""
    require(isinstance(table, dict) and name in table, f"the header lacks {name}")
    value = table[name]
    if kind is float and (value in _SPECIAL or (type(value) is int and abs(value) < 2**63)):
        value = float(value)
    require(type(value) is kind, f"{name} in the header has the wrong type")
    return value


def record(kind: type[Record], table: Any) -> Record:
    """A dataclass or named tuple of numbers. A field that has a default may be absent."""
    require(isinstance(table, dict), f"a record {kind.__name__} is not a JSON object")
    types = get_type_hints(kind)
    return kind(
        **{
            name: entry(table, name, types[name])
            for name, field in inspect.signature(kind).parameters.items()
            if name in table or field.default is field.empty
        }
    )


def numbers(table: dict[str, Any], name: str) -> tuple[float, ...]:
    """The list of numbers `name`, which may be absent."""
    items = entry(table, name, list) if name in table else []
    return tuple(entry({name: item}, name, float) for item in items)
