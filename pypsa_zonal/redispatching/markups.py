"""Offers to the operator at a mark-up, from supply and demand alike."""

from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints.terms import add_cost, add_limit, every_hour, rows_of
from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.grid.operation import values
from pypsa_zonal.inputs.roles import electric_ports, with_role
from pypsa_zonal.market.buses import consumer_buses
from pypsa_zonal.market.components import active
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.results.redispatch import Redispatch

Markup = float | Mapping[str, float]
# The sign of each variable's effect on what a unit feeds in.
_FEEDS = {
    "Generator-p": 1.0,
    "StorageUnit-p_dispatch": 1.0,
    "StorageUnit-p_store": -1.0,
    "Store-p": 1.0,
}


class Markups:
    """Who takes part in a redispatch, and what each asks beyond its bid; see `counter_purchase`."""

    def __init__(
        self, n: Network, up: Markup, down: Markup, flexible: Iterable[str] | None
    ) -> None:
        self.units = units = grid_units(n)
        units["up"], units["down"] = _markups(units, up, "up"), _markups(units, down, "down")
        units["flexible"] = True
        if flexible is not None:
            units["flexible"] = is_named(units, flexible, "flexible")

    def define(self, n: Network, schedule: Callable[[str], pd.DataFrame]) -> None:
        """Hold the others to their `schedule`, and charge the mark-ups. It needs `define_moves`."""
        for variable, units, rise, fall in self._by_variable():
            held = units.index[~units["flexible"]]
            add_limit(n, f"{variable}-held", variable, held, "=", rows_of(schedule(variable)))
            # A rise is ``x − schedule + down``.
            per_mw = (rise + fall) / units["feeds"].abs()
            for name, price in {variable: rise, f"{variable}_down": per_mw}.items():
                if price.any():
                    add_cost(n, name, every_hour(price))

    def paid(self, done: Redispatch) -> pd.DataFrame:
        """Return the money per hour that each ``(component, name)`` gains."""
        paid: dict[str, pd.DataFrame] = {}
        for variable, units, rise, fall in self._by_variable():
            after, before = (values(s.inputs, s.operation, variable) for s in (done, done.market))
            move, component = (after - before)[units.index], variable.partition("-")[0]
            gain = move.clip(lower=0) * rise - move.clip(upper=0) * fall
            paid[component] = gain + paid.get(component, 0.0)
        return pd.concat(paid, axis=1, names=["component", "name"])

    def _by_variable(self) -> Iterator[tuple[str, pd.DataFrame, pd.Series, pd.Series]]:
        """Yield each variable, its units, and the mark-ups on its rise and on its fall."""
        for variable in self.units.index.unique(0):
            units = self.units.loc[variable]
            feeding, size = units["feeds"] > 0, units["feeds"].abs()
            rise, fall = units["up"], units["down"]
            yield (
                variable,
                units,
                size * rise.where(feeding, fall),
                size * fall.where(feeding, rise),
            )


def grid_units(n: Network) -> pd.DataFrame:
    """Return the units on the electric grid by variable and name, with what each ``feeds`` in."""
    return pd.concat(dict(_units(n)))


def is_named(units: pd.DataFrame, names: Iterable[str], owner: str) -> pd.Series:
    """Tell which of `grid_units` a list names: by themselves, by their bid or by their carrier."""
    chosen = [names] if isinstance(names, str) else list(names)
    return _by_label(units, dict.fromkeys(chosen, 1.0), owner) > 0


def _units(n: Network) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each variable with its units, and the names that they answer to."""
    electric = consumer_buses(n)

    def labelled(assets: pd.DataFrame, feeds: object) -> pd.DataFrame:
        labels = assets.reindex(columns=["carrier", "bid"], fill_value="")
        return labels.assign(unit=assets.index, feeds=feeds).astype({"feeds": float})

    for variable, direction in _FEEDS.items():
        assets = active(n, variable.partition("-")[0])
        assets = assets[assets["bus"].isin(electric)]
        yield variable, labelled(assets, direction * assets["sign"])
    for component in ("Link", "Process"):
        at = electric_ports(n, component).loc[
            with_role(n, component, "plant", "storage", "converter")
        ]
        assets = active(n, component).loc[at.index[at["bus"] != ""]]
        yield f"{component}-p", labelled(assets, np.where(assets["bus0"].isin(electric), -1, 1))


def _markups(units: pd.DataFrame, markup: Markup, owner: str) -> pd.Series:
    by_name = isinstance(markup, Mapping | pd.Series)
    given = dict(markup) if by_name else {"": markup}  # type: ignore[arg-type]
    for value in given.values():
        if finite_number(value, f"The mark-up {owner}") < 0:
            raise InputError(f"The mark-up {owner} is {value:g}. Give zero or more.")
    return _by_label(units, given, owner) if by_name else pd.Series(given[""], units.index, float)


def _by_label(units: pd.DataFrame, given: Mapping, owner: str) -> pd.Series:
    """Give each unit the value of its own name, else of its bid, else of its carrier, else zero."""
    labels = units[["unit", "bid", "carrier"]]
    known = [label for label in labels.to_numpy().ravel() if isinstance(label, str) and label]
    require_known(given, known, "unit, bid or carrier", f"The argument {owner}")
    found = pd.DataFrame({column: labels[column].map(given.get) for column in labels}, dtype=float)
    return found.bfill(axis=1)["unit"].fillna(0.0)
