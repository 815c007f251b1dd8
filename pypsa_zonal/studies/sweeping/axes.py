"""The axes of a sweep: each is a list of labelled changes to the network."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.errors import InputError, listing, suggestion
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.market.components import hourly
from pypsa_zonal.market.elastic import bid_for_loads, elastic_loads
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.studies.sweeping import changes
from pypsa_zonal.studies.sweeping.figures import RESERVED_NAMES

MOST_SCENARIOS = 100_000


@dataclass(frozen=True)
class _BuiltIn:
    change: Callable[[Network, float], None]
    meaning: str
    lowest: float = 0.0
    highest: float = math.inf


def _weather_axes(kind: str) -> dict[str, _BuiltIn]:
    return {
        kind: _BuiltIn(partial(changes.set_availability, kind), f"{kind} availability", highest=1),
        f"{kind}_profile": _BuiltIn(
            partial(changes.scale_profile, kind), f"factor on the {kind} profile"
        ),
        f"{kind}_capacity": _BuiltIn(
            partial(changes.scale_capacity, kind), f"factor on {kind} capacity"
        ),
    }


# In the order in which they are applied.
BUILT_IN = {
    "elasticity": _BuiltIn(changes.set_elasticity, "price elasticity of demand", -math.inf, 0.0),
    "load": _BuiltIn(changes.scale_load, "factor on load"),
    "ntc": _BuiltIn(changes.scale_ntcs, "factor on NTCs"),
    **_weather_axes("solar"),
    **_weather_axes("wind"),
}


@dataclass(frozen=True, eq=False)
class Axis:
    """A dimension of the sweep: ``change(n, values[i])`` makes the step ``labels[i]``."""

    name: str
    labels: list[Any]
    values: list[Any]
    change: Callable[[Network, Any], Any]
    built_in: bool = False

    @property
    def attributes(self) -> dict[str, str]:
        return {"long_name": BUILT_IN[self.name].meaning, "units": "1"} if self.built_in else {}


def read_axes(given: Mapping[str, Any]) -> list[Axis]:
    """Return the axes in the order of their application: the user's own, then the built-in ones."""
    given = {name: steps for name, steps in given.items() if steps is not None}
    axes = [_own_axis(name, steps) for name, steps in given.items() if _is_own(name, steps)]
    own = {axis.name for axis in axes}
    axes += [_built_in_axis(name, given[name]) for name in BUILT_IN if name in given.keys() - own]
    require_few({axis.name: len(axis.values) for axis in axes})
    for axis in axes:
        if not axis.labels:
            raise InputError(f"The axis {axis.name!r} is empty. Give it a value, or leave it out.")
        if (labels := pd.Index(axis.labels)).has_duplicates:
            twice = listing(labels[labels.duplicated()])
            raise InputError(f"The axis {axis.name!r} has {twice} twice. Keep one.")
    return axes


def require_few(steps: Mapping[str, int]) -> None:
    """Refuse axes with so many steps that they make too many scenarios."""
    if (count := math.prod(steps.values())) > MOST_SCENARIOS:
        sizes = " × ".join(f"{size:,} of {name}" for name, size in steps.items())
        raise InputError(
            f"The sweep has {count:,} scenarios ({sizes}), but at most {MOST_SCENARIOS:,} can be "
            "run. Take fewer steps, or split it into several sweeps."
        )


def private_copy(n: Network, snapshots: Any = None) -> Network:
    """Return prepared inputs without PyPSA's sub-networks, which refer to the original."""
    n = prepare(n, snapshots)
    if len(stale := n.c.sub_networks.static.index):
        n.remove("SubNetwork", stale)
    return n


def scenario_network(base: Network, axes: Sequence[Axis], scenario: int) -> Network:
    """Return a changed copy of `base`. Scenarios are numbered with the last axis fastest."""
    steps = np.unravel_index(scenario, [len(axis.values) for axis in axes]) if axes else ()
    n = compat.copy_network(base)
    with compat.quiet():
        for axis, step in zip(axes, steps, strict=True):
            if axis.built_in:
                axis.change(n, axis.values[step])
            else:
                n = _apply_own(n, axis, axis.values[step])
    return n


def _apply_own(n: Network, axis: Axis, value: Any) -> Network:
    snapshots, before = n.snapshots, _reference_loads(n)
    returned = axis.change(n, value)
    n = returned if isinstance(returned, Network) else n
    if not n.snapshots.equals(snapshots):
        raise InputError(
            f"The axis {axis.name!r} changes the snapshots, which all scenarios share. "
            "Change the data in them instead."
        )
    n = private_copy(n)
    after = _reference_loads(n)
    kept = before.columns.intersection(after.columns)
    if (moved := (before[kept] != after[kept]).any()).any():
        bid_for_loads(n, elastic_loads(n).loc[kept[moved]])
    return n


def _reference_loads(n: Network) -> pd.DataFrame:
    return hourly(n, "Load", "p_set", elastic_loads(n).index)


def _is_own(name: str, steps: Any) -> bool:
    has_function = isinstance(steps, tuple | list) and len(steps) == 2 and callable(steps[0])
    return name not in BUILT_IN or has_function or isinstance(steps, Mapping)


def _listed(name: str, steps: Iterable[Any]) -> list[Any]:
    """List the steps of an axis, which may be a huge range or never end."""
    if len(listed := list(islice(steps, MOST_SCENARIOS + 1))) > MOST_SCENARIOS:
        raise InputError(
            f"The axis {name!r} alone makes more than the {MOST_SCENARIOS:,} scenarios that can "
            "be run. Take fewer steps, or split it into several sweeps."
        )
    return listed


def _built_in_axis(name: str, steps: Any) -> Axis:
    kind = BUILT_IN[name]
    listed = _listed(name, steps) if pd.api.types.is_list_like(steps) else [steps]
    values = [finite_number(value, f"A value of {name}") for value in listed]
    for value in values:
        if not kind.lowest <= value <= kind.highest:
            remedy = {
                1.0: f"Give a share from 0 to 1, or use {name}_profile or {name}_capacity.",
                0.0: "Give a negative number, or 0 for firm load.",
            }.get(kind.highest, "Give zero or more.")
            raise InputError(f"The {kind.meaning} is {value:g}. {remedy}")
    return Axis(name, [_label(value) for value in values], values, kind.change, built_in=True)


def _own_axis(name: str, steps: Any) -> Axis:
    if isinstance(steps, Mapping) and all(f is None or callable(f) for f in steps.values()):
        steps = (_call, steps)
    paired = isinstance(steps, tuple | list) and len(steps) == 2 and callable(steps[0])
    if not (paired and pd.api.types.is_list_like(steps[1])):
        raise InputError(
            f"sweep cannot use the argument {name!r}.{suggestion(name, BUILT_IN.keys() - {name})} "
            f"Give an axis of your own as {name}=(function, values) or {name}={{label: function}}."
        )
    if name in RESERVED_NAMES or not name.isidentifier():
        raise InputError(f"An axis cannot be called {name!r}: results need that name. Rename it.")
    function, values = steps
    if not isinstance(values, Mapping):
        unordered = isinstance(values, set | frozenset)
        values = _listed(name, sorted(values, key=str) if unordered else values)
    labels = [_label(value) for value in values]
    if any(isinstance(label, str) for label in labels):
        labels = [str(label) for label in labels]
    listed = list(values.values()) if isinstance(values, Mapping) else values
    return Axis(name, labels, listed, function)


def _call(n: Network, function: Callable[[Network], Any] | None) -> Any:
    return None if function is None else function(n)


def _label(value: Any) -> int | float | str:
    if isinstance(value, bool) or not isinstance(value, Real):
        return getattr(value, "__name__", None) or str(value)
    # So that 0.1 + 0.2 can be selected as 0.3.
    return int(value) if isinstance(value, Integral) else float(f"{float(value):.12g}")
