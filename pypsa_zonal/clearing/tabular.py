"""What designs share whose parameters may be tables."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real

import pandas as pd

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.grid.criterion import Security


@dataclass(frozen=True, eq=False)
class TabularDesign(Design):
    """A design that compares its tables by value, and names the parameters that were set.

    A subclass is a dataclass with ``eq=False``.
    """

    @property
    def name(self) -> str:
        changed = [
            _label(field.name, value)
            for field in fields(self)
            if field.name not in ("losses", "pricing")
            and not _same(value := getattr(self, field.name), field.default)
        ]
        return super().name + f"({', '.join(changed)})" * bool(changed)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            _same(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)
        )

    def __hash__(self) -> int:
        return hash(type(self))


def _same(one: object, other: object) -> bool:
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(other, pd.Series | pd.DataFrame):
        return other.equals(one)
    return not isinstance(one, pd.Series | pd.DataFrame) and one == other


def _label(parameter: str, value: object) -> str:
    if isinstance(value, Security):
        return value.label
    if isinstance(value, Design):
        value = value.name
    elif isinstance(value, tuple):
        value = "+".join(value)
    return f"{parameter}={value}" if isinstance(value, str | Real | None) else f"own {parameter}"
