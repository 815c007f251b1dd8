"""Redispatch in which demand takes part, at a mark-up: section 7.3 of the thesis."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.securing import solve_securely
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.constraints.security import define_contingencies
from pypsa_zonal.constraints.terms import add_cost, add_limit, rows_of
from pypsa_zonal.economics.limits import require_lossless
from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.grid.operation import converters, values
from pypsa_zonal.grid.outages import Outages, as_security
from pypsa_zonal.market.assets import active, electric_buses
from pypsa_zonal.market.store import finite_number, price_cap
from pypsa_zonal.redispatching.rules import Rules
from pypsa_zonal.redispatching.run import check_terms, settings_like
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.options import Solver

Markup = float | Mapping[str, float]
# The sign of each variable's effect on what a unit feeds in.
_FEEDS = {
    "Generator-p": 1.0,
    "StorageUnit-p_dispatch": 1.0,
    "StorageUnit-p_store": -1.0,
    "Store-p": 1.0,
}


@dataclass(frozen=True, eq=False, repr=False)
class CounterPurchases(Redispatch):
    """A `Redispatch` with what the operator pays for it.

    Attributes
    ----------
    markups : DataFrame
        Money per hour that each unit gains, by ``(component, name)``.
    """

    markups: pd.DataFrame | None = None

    @cached_property
    def payments(self) -> pd.DataFrame:
        """Money per hour from the operator by ``(component, name)``, on top of the market.

        A unit gets the cost or lost value of its move, as bid, and its mark-up. A producer that is
        taken down pays back the cost it saves. Load is worth the price cap.
        """
        n = self.inputs
        before, after = (values(n, s.operation, "Load-shed") for s in (self.market, self))
        loads = pd.concat({"Load": price_cap(n) * (after - before)}, axis=1)
        paid = pd.concat([self.asset_costs - self.market.asset_costs, loads], axis=1)
        assert self.markups is not None
        paid += self.markups.reindex(columns=paid.columns, fill_value=0.0)
        return paid.rename_axis(columns=["component", "name"])

    @cached_property
    def operator_cost(self) -> pd.Series:
        """The sum of the payments in each snapshot."""
        return self.payments.sum(axis=1).rename("operator_cost")

    def __repr__(self) -> str:
        return f"{super().__repr__()}\nThe operator pays {self.total(self.operator_cost):z,.1f}"


def counter_purchase(
    result: Result,
    up: Markup = 0.0,
    down: Markup = 0.0,
    flexible: Iterable[str] | None = None,
    *,
    scope: Literal["zone", "system"] = "system",
    solver: Solver | str | None = None,
) -> CounterPurchases:
    """Buy the cheapest changes of generation and demand that make a market fit the grid.

    With all units flexible and no mark-up, the outcome is the nodal dispatch. Inelastic load
    always takes part, at the price cap.

    Parameters
    ----------
    result : Result
    up, down : float or mapping
        Mark-ups in currency/MWh, for all or by name of unit, bid or carrier. Up is more
        generation or less demand.
    flexible : list of str, optional
        The units, bids and carriers that take part. The default is all.
    scope : {"system", "zone"}
        Whether each zone keeps its net position.
    solver : Solver or str, optional

    Raises
    ------
    InputError, InfeasibleError, SolverError
    """
    require_lossless(result, "counter_purchase")
    check_terms(scope, 0.0, 0.0)
    units = pd.concat(dict(_units(result.inputs)))
    units["up"], units["down"] = _markups(units, up, "up"), _markups(units, down, "down")
    units["flexible"] = True
    if flexible is not None:
        chosen = [flexible] if isinstance(flexible, str) else list(flexible)
        units["flexible"] = _by_label(units, dict.fromkeys(chosen, 1.0), "flexible") > 0
    no_limits = result.flows.iloc[:, :0]
    rules = _Rules(result, scope, price_cap(result.inputs), 0.0, no_limits, units)
    settings = settings_like(result, solver)
    if security := as_security(getattr(result.design, "security", None)):

        def solve(enforced: pd.DataFrame) -> Redispatch:
            hold = partial(define_contingencies, contingencies=enforced)
            return rules.solve(replace(settings, extra_functionality=hold))

        outages = Outages(result.inputs, security)
        done = solve_securely(outages, solve, outages.heaviest(0))[0]
    else:
        done = rules.solve(settings)
    return CounterPurchases(
        done.inputs, done.operation, done.flows, result, done.info, rules.markups_paid(done)
    )


@dataclass(frozen=True, eq=False)
class _Rules(Rules):
    units: pd.DataFrame

    def is_needless(self, settings: Settings) -> bool:
        """Never: the operator takes any offer that pays, overload or not."""
        return False

    def network(self) -> Network:
        return self.market.inputs

    def define_need(self, n: Network, snapshots: pd.Index) -> None:
        """Do nothing: demand is bought like any other offer, overload or not."""

    def define(self, n: Network, snapshots: pd.Index) -> None:
        super().define(n, snapshots)
        for variable, units, rise, fall in self._by_variable():
            held = units.index[~units["flexible"]]
            add_limit(n, f"{variable}-held", variable, held, "=", rows_of(self.schedule(variable)))
            # A rise is ``x − schedule + down``.
            for name, price in {variable: rise, f"{variable}_down": rise + fall}.items():
                if price.any():
                    hourly = pd.DataFrame(price.to_dict(), self.market.snapshots)
                    add_cost(n, name, rows_of(hourly))

    def markups_paid(self, done: Redispatch) -> pd.DataFrame:
        paid: dict[str, pd.DataFrame] = {}
        for variable, units, rise, fall in self._by_variable():
            move = values(done.inputs, done.operation, variable) - self.schedule(variable)
            move, component = move[units.index], variable.partition("-")[0]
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


def _units(n: Network) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield by variable the units on the electric grid, with the names that they answer to."""
    electric = electric_buses(n)

    def labelled(assets: pd.DataFrame, feeds: object) -> pd.DataFrame:
        labels = assets.reindex(columns=["carrier", "bid"], fill_value="")
        return labels.assign(unit=assets.index, feeds=feeds).astype({"feeds": float})

    for variable, direction in _FEEDS.items():
        assets = active(n, variable.partition("-")[0])
        assets = assets[assets["bus"].isin(electric)]
        yield variable, labelled(assets, direction * assets["sign"])
    for component, names in converters(n).items():
        assets = active(n, component).loc[names]
        assets = assets[assets.filter(regex=r"^bus\d+$").isin(list(electric)).any(axis=1)]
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
