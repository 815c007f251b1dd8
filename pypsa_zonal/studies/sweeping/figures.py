"""The variables of a sweep, and how each is read from a result."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from pypsa_zonal.ac.load_flow.outcome import ACCheck
from pypsa_zonal.grid.operation import terminal_power, values
from pypsa_zonal.inputs.terminals import supply_terminals, terminals
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.storage import STORAGE_LEVELS, WATER_VALUES
from pypsa_zonal.results.summary import uplift_figures
from pypsa_zonal.results.welfare import EQUILIBRIUM

Rates = dict[str, pd.Series | pd.DataFrame]
"""By variable, its value in each snapshot: MW for a total in MWh, and so on."""


@dataclass(frozen=True)
class Variable:
    """A variable of the Dataset. `over_time` says how snapshots are combined."""

    meaning: str
    units: str
    dimension: str | None = None
    over_time: Literal["total", "max", "min", "hourly"] = "total"


MONEY, PRICE = "currency", "currency/MWh"
LEDGER = {
    "final_welfare": Variable(
        "welfare of the final outcome; NaN if it does not fit the grid", MONEY
    ),
    "lost_load": Variable("load lost in the market and in redispatch", "MWh"),
    "unused_renewables": Variable("wind and solar that is unused in the end", "MWh"),
    "stored_energy": Variable("energy left in storage", "MWh"),
    "final_consumers": Variable("final welfare of consumers", MONEY, "zone"),
    "final_producers": Variable("final welfare of producers and storage", MONEY, "zone"),
    "final_operator": Variable("rent less redispatch and uplift", MONEY, "zone"),
}
BREACH = {
    "breach": Variable("overloads after outages in the final outcome", "MWh"),
    "breach_penalty": Variable("penalty on them, which is no cost", MONEY),
}
UPLIFT = {
    "make_whole": Variable("losses of units that the market commits", MONEY),
    "lost_opportunity": Variable("what units could earn more at the market's prices", MONEY),
    "uplift": Variable("paid to units: for each, the larger of the two", MONEY),
}
MARKET = {
    "cost": Variable("production cost", MONEY),
    "producers": Variable("producer surplus", MONEY),
    "consumers": Variable("consumer surplus", MONEY),
    "storage": Variable("storage surplus", MONEY),
    "grid": Variable("grid surplus", MONEY),
    "welfare": Variable("welfare", MONEY),
    "congestion_rent": Variable("congestion rent", MONEY),
    "unserved": Variable("load curtailed by the market", "MWh"),
    "price": Variable("price, weighted by demand", PRICE, "zone"),
    "base_price": Variable("price, mean over time", PRICE, "zone"),
    "bus_price": Variable("price, mean over time", PRICE, "bus"),
    "consumption": Variable("consumption", "MWh", "zone"),
    "net_position": Variable("net export", "MWh", "zone"),
    "zonal_welfare": Variable("welfare", MONEY, "zone"),
    "generation": Variable("generation before redispatch", "MWh", "carrier"),
    "exchange": Variable("commercial exchange", "MWh", "border"),
    "physical_exchange": Variable("physical exchange before redispatch", "MWh", "border"),
    "overloaded_hours": Variable("time overloaded before redispatch", "h", "limit"),
}
REDISPATCH = {
    "redispatch_cost": Variable("redispatch cost", MONEY),
    "redispatch_volume": Variable("generation moved up and down", "MWh"),
    "countertrade": Variable("change of net positions", "MWh"),
    "curtailed": Variable("wind and solar curtailed in redispatch", "MWh"),
    "shed": Variable("load shed in redispatch", "MWh"),
    "zonal_redispatch_cost": Variable("redispatch cost", MONEY, "zone"),
    "zonal_curtailed": Variable("wind and solar curtailed in redispatch", "MWh", "zone"),
    "zonal_shed": Variable("load shed in redispatch", "MWh", "zone"),
}
PAYMENTS = {
    "redispatch_payments": Variable("paid by the operator for the redispatch", MONEY),
    **{
        f"windfall_{party}": Variable(
            f"gain of {whose} over bids and payments at cost", MONEY, "zone"
        )
        for party, whose in [("consumers",) * 2, ("producers",) * 2, ("operator", "the operator")]
    },
}
GAME = {
    "hours_without_equilibrium": Variable("time in which the inc-dec game found none", "h"),
    "hours_of_many_equilibria": Variable("time in which it has more than one", "h"),
}
AC = {
    "ac_converged_hours": Variable("time with an AC solution", "h"),
    "ac_feasible_hours": Variable("time within all AC limits", "h"),
    "ac_losses": Variable("AC losses; NaN unless every hour converged", "MWh"),
    "ac_max_loading": Variable("highest AC loading, of the limit", "1", over_time="max"),
    "ac_min_voltage": Variable("lowest voltage", "pu", over_time="min"),
    "ac_max_voltage": Variable("highest voltage", "pu", over_time="max"),
}
# The market's tables that can be kept for each snapshot, as ``hourly_<name>``.
HOURLY: dict[str, tuple[Variable, Callable[[Result], pd.Series | pd.DataFrame]]] = {
    name: (Variable(meaning, units, dimension, "hourly"), read)
    for name, meaning, units, dimension, read in [
        ("price", "zonal price", PRICE, "zone", lambda r: r.zonal_prices),
        ("bus_price", "bus price", PRICE, "bus", lambda r: r.prices),
        ("cost", "production cost", f"{MONEY}/h", None, lambda r: r.cost),
        ("net_position", "net export", "MW", "zone", lambda r: r.net_positions),
        ("exchange", "commercial exchange", "MW", "border", lambda r: _joined(r.exchanges, "->")),
        ("dispatch", "dispatch before redispatch", "MW", "generator", lambda r: r.dispatch),
        (
            "flow",
            "physical flow before redispatch",
            "MW",
            "branch",
            lambda r: _joined(r.flows, " "),
        ),
        ("storage_level", "stored energy", "MWh", "store", lambda r: _stored(r, STORAGE_LEVELS)),
        (
            "water_value",
            "worth of stored energy",
            PRICE,
            "store",
            lambda r: _stored(r, WATER_VALUES),
        ),
        (
            "spill",
            "spilled inflow",
            "MW",
            None,
            lambda r: values(r.inputs, r.operation, "StorageUnit-spill").sum(axis=1),
        ),
    ]
}
DERIVED = {
    "behind_best": Variable("final welfare behind that of the best design", MONEY),
    "rank": Variable("rank among the designs", "1"),
    "overloaded_branches": Variable("branches overloaded in any snapshot", "1"),
    "overloaded_cuts": Variable("cuts overloaded in any snapshot", "1"),
}
VARIABLES = (
    LEDGER
    | BREACH
    | MARKET
    | UPLIFT
    | REDISPATCH
    | PAYMENTS
    | GAME
    | AC
    | {f"hourly_{k}": kept[0] for k, kept in HOURLY.items()}
)
RESERVED_NAMES = {
    "design",
    "snapshot",
    "weight",
    "status",
    "error",
    "terms",
    *VARIABLES,
    *DERIVED,
} | {variable.dimension for variable in VARIABLES.values()}


def market_rates(r: Result, hourly: Collection[str]) -> Rates:
    """Read a market. Prices are added up like the rest, and divided when all parts are in."""
    prices = r.zonal_prices
    consumption = r.by_zone(r.electric_demand)[prices.columns]
    return {
        "cost": r.cost,
        **dict(r.welfare.rename(columns={"total": "welfare"}).items()),
        "congestion_rent": r.rent.sum(axis=1),
        "unserved": r.unserved.sum(axis=1),
        "price": prices * consumption,
        "base_price": prices,
        "bus_price": r.prices,
        "consumption": consumption,
        "net_position": r.net_positions,
        "zonal_welfare": r.zonal_surplus.T.groupby(level=1).sum().T,
        "generation": _generation(r),
        "exchange": _joined(r.exchanges, "->"),
        "physical_exchange": _joined(r.physical_exchanges, "->"),
        "overloaded_hours": _overloads(r),
        **{k: 0 * r.weights + total / r.weights.sum() for k, total in uplift_figures(r).items()},
        **{f"hourly_{name}": HOURLY[name][1](r) for name in hourly},
    }


def redispatch_rates(rd: Redispatch) -> Rates:
    """Read a redispatch."""
    by_zone = {"redispatch_cost": rd.cost, "curtailed": rd.curtailed, "shed": rd.shed}
    return {
        "redispatch_volume": rd.volume.sum(axis=1),
        "countertrade": rd.countertrade.clip(lower=0).sum(axis=1),
        **{name: frame.sum(axis=1) for name, frame in by_zone.items()},
        **{f"zonal_{name}": frame for name, frame in by_zone.items()},
    }


def payment_rates(rd: Redispatch) -> Rates:
    """Read what a redispatch pays beyond the costs, and how the game before it ended."""
    windfall, game = rd.ledger.windfall_by_party, rd.market.details.get(EQUILIBRIUM)
    status = pd.Series("unique", rd.snapshots) if game is None else game["status"]
    return {
        "redispatch_payments": rd.ledger.redispatch_payments.sum(axis=1),
        **{f"windfall_{party}": windfall[party] for party in windfall.columns.unique(0)},
        "hours_without_equilibrium": status == "none",
        "hours_of_many_equilibria": status == "not unique",
    }


def ledger_rates(final: Result | Redispatch) -> Rates:
    """Read the ledger of the last stage."""
    ledger, parties = final.ledger, final.ledger.by_party
    rates = (ledger.final_welfare, ledger.lost_load, ledger.unused_renewables)
    return {
        **{str(rate.name): rate for rate in rates},
        "stored_energy": 0 * final.weights + ledger.stored_energy / final.weights.sum(),
        **{f"final_{party}": parties[party] for party in parties.columns.unique(0)},
    }


def ac_rates(check: ACCheck) -> Rates:
    """Read an AC check. The extremes are those of the hours that converged."""
    summary = check.summary()
    return {
        "ac_converged_hours": summary["converged"],
        "ac_feasible_hours": summary["feasible"],
        **{f"ac_{k}": summary[k] for k in ("losses", "max_loading", "min_voltage", "max_voltage")},
    }


def _stored(r: Result, table: str) -> pd.DataFrame:
    return _joined(r.details[table], " ") if table in r.details else r.prices.iloc[:, :0]


def condense(name: str, rate: pd.Series | pd.DataFrame, weights: np.ndarray) -> np.ndarray:
    """Return an array by scenario, snapshot if hourly, and label. `weights` is of one scenario."""
    table = rate.to_frame() if isinstance(rate, pd.Series) else rate
    shape = (len(table) // len(weights), len(weights), table.shape[1])
    values = table.to_numpy(float).reshape(shape)
    match VARIABLES[name].over_time:
        case "total":
            return (values * weights[:, None]).sum(axis=1)
        case "max":
            return np.fmax.reduce(values, axis=1)
        case "min":
            return np.fmin.reduce(values, axis=1)
    return values


def _joined(frame: pd.DataFrame, separator: str) -> pd.DataFrame:
    return frame.set_axis([separator.join(column) for column in frame.columns], axis=1)


def _overloads(r: Result) -> pd.DataFrame:
    found = r.violations
    column, limits = pd.factorize(found["component"] + " " + found["name"])
    overloaded = np.zeros((len(r.snapshots), len(limits)))
    overloaded[r.snapshots.get_indexer(found["snapshot"]), column] = 1.0
    return pd.DataFrame(overloaded, r.snapshots, limits)


def _generation(r: Result) -> pd.DataFrame:
    n, table = r.inputs, terminals(r.inputs)
    plants = table[supply_terminals(n) & table["role"].isin(["plant", "renewable"])]
    carriers = [
        n.components[c].static.at[name, "carrier"]
        for c, name in plants[["component", "name"]].to_numpy()
    ]
    return terminal_power(n, r.operation)[plants.index].T.groupby(np.array(carriers)).sum().T
