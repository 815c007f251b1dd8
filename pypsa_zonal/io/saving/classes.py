"""The classes that a file may name: the package's own, and designs that the session has defined."""

from collections.abc import Iterator
from dataclasses import dataclass, field, is_dataclass
from importlib import import_module
from typing import Any

import pandas as pd
from pypsa import Network

import pypsa_zonal as pz
from pypsa_zonal.clearing.design import Design
from pypsa_zonal.errors import InputError, ZonalError

# Results that users get but do not name. Files hold these names, so they must stay.
_UNEXPORTED = {
    "ACResult": "ac.opf.result",
    "CounterPurchases": "economics.counter_purchases",
    "PricedRedispatch": "results.settlement",
}


@dataclass(frozen=True, eq=False)
class SavedDesign(Design):
    """Stands in for a user's design that cannot be rebuilt. Its parameters are attributes."""

    label: str
    origin: str
    parameters: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.label

    @property
    def spot_market(self) -> Design:
        return self.parameters["spot"] if {"spot", "foreseen"} <= self.parameters.keys() else self

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("parameters", ()):
            return self.parameters[name]
        raise AttributeError(name)

    # Design's own equality would make all stand-ins equal.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def define(self, n: Network, snapshots: pd.Index) -> None:
        raise InputError(
            f"The design {self.label!r} was saved without its code. Create {self.origin} anew."
        )


def own_class(name: str) -> Any:
    """Return the package's dataclass or error of this name, or None."""
    home = import_module(f"pypsa_zonal.{_UNEXPORTED[name]}") if name in _UNEXPORTED else pz
    kind = getattr(home, name) if name in (*dir(pz), *_UNEXPORTED) else None
    is_own = isinstance(kind, type) and (is_dataclass(kind) or issubclass(kind, ZonalError))
    return kind if is_own else None


def own_base(kind: type) -> type | None:
    """Return the class if it is one of the package's, or else the nearest that it derives from."""
    return next((base for base in kind.__mro__ if own_class(base.__name__) is base), None)


def class_name(kind: type) -> str:
    """Return the name in a file. Only a user's class has its module, as ours may move."""
    return kind.__name__ if own_base(kind) is kind else f"{kind.__module__}.{kind.__qualname__}"


def defined_design(name: str) -> type | None:
    """Return the user's design of this name; the latest, if a notebook has defined it again."""
    return next((k for k in reversed(list(_subclasses(Design))) if class_name(k) == name), None)


def _subclasses(kind: type[Design]) -> Iterator[type]:
    for subclass in kind.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)
