"""Bids shifted by marginal loss factors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.outcome import read_operation, read_prices
from pypsa_zonal.clearing.pipeline import solve_market
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.constraints.terms import add_cost, rows_of
from pypsa_zonal.constraints.transport import define_market_grid
from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.grid.operation import asset_injections, values
from pypsa_zonal.grid.pooling import copper_plate
from pypsa_zonal.inputs.preparation import part_of
from pypsa_zonal.inputs.roles import shedders, with_role
from pypsa_zonal.market.buses import consumer_buses, electric_buses, feeders
from pypsa_zonal.market.components import active, by_component, hourly, set_hourly
from pypsa_zonal.market.names import respelled_columns
from pypsa_zonal.market.times import by_snapshot, from_mapping
from pypsa_zonal.results.acting import turned, turns
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.welfare import LOSS_CHARGES

Factors: TypeAlias = Mapping[str, float] | pd.Series | pd.DataFrame


@dataclass(frozen=True, eq=False)
class LossAdjustment:
    """A tariff for marginal losses, which participants add to their bids.

    Steps 4 to 7 of Stamtsis and others, *Assessment of the Norwegian Transmission Pricing Rules by
    Using a Modified AC-OPF*. The result's ``details`` hold ``net_prices`` and ``loss_charges`` by
    participant, and ``loss_tariff`` in currency/MWh by side and bus. Its grid surplus includes
    the charges.

    Parameters
    ----------
    factors : mapping, Series or DataFrame
        The charge on a MWh fed in, by electric bus, or by snapshot and bus.
    mode : {"amount", "share"}
        Whether factors are in currency/MWh, or shares of the system price.
    withdrawal : like `factors`, optional
        The charge on a MWh taken out. The default is minus `factors`.
    """

    factors: Factors
    mode: Literal["amount", "share"] = "amount"
    withdrawal: Factors | None = None

    def __post_init__(self) -> None:
        require_known([self.mode], ["amount", "share"], "mode", "LossAdjustment")


class Tariff:
    """A loss adjustment on one network: by asset, what a MWh of its injection is charged."""

    def __init__(self, n: Network, losses: LossAdjustment, settings: Settings) -> None:
        self.inputs = n
        system_price = _system_price(n, settings) if losses.mode == "share" else 1.0
        feeding = _by_bus(n, losses.factors) * system_price
        given = losses.withdrawal
        taking = feeding if given is None else -_by_bus(n, given) * system_price
        sides = {"injection": feeding, "withdrawal": -taking}
        self.by_bus = pd.concat(sides, axis=1, names=["side", "bus"]) + 0.0

        def at(rate: pd.DataFrame, component: str) -> pd.DataFrame:
            buses = active(n, component)["bus"]
            return rate[buses].set_axis(buses.index, axis=1)

        self.rates = {
            component: at(feeding, component) for component in ("Generator", "StorageUnit", "Store")
        }
        buying = with_role(n, "Generator", "demand", "sink")
        self.rates["Generator"][buying] = at(taking, "Generator")[buying]
        self.rates["Generator"][shedders(n)] = at(taking, "Generator")[shedders(n)]
        self.rates["Load"] = at(taking, "Load")
        self.charging = at(taking, "StorageUnit")

    def shift(self, settings: Settings) -> tuple[Network, Settings]:
        """Return the network with shifted bids, and settings that shift the charging of storage."""
        n = part_of(self.inputs)
        for component in ("Generator", "StorageUnit", "Store"):
            charge = self.rates[component] * active(n, component)["sign"]
            # As for other firm load, the tariff does not move the price at which it is lost.
            charge.loc[:, charge.columns.isin(with_role(n, component, "lost load"))] = 0.0
            set_hourly(
                n, component, "marginal_cost", hourly(n, component, "marginal_cost") + charge
            )
        if self.charging.empty:
            return n, settings

        def extra_functionality(n: Network, snapshots: pd.Index) -> None:
            rebate = self.charging * active(n, "StorageUnit")["sign"]
            add_cost(n, "StorageUnit-p_store", rows_of(-rebate))
            if settings.extra_functionality is not None:
                settings.extra_functionality(n, snapshots)

        return n, replace(settings, extra_functionality=extra_functionality)

    def settle(self, result: Result) -> Result:
        """Return the result of the shifted bids with the true costs, net prices and charges."""
        n, injected = self.inputs, asset_injections(self.inputs, result.operation)
        charges = {component: injected[component] * rate for component, rate in self.rates.items()}
        stored = (
            values(n, result.operation, "StorageUnit-p_store") * active(n, "StorageUnit")["sign"]
        )
        charges["StorageUnit"] += stored * (self.rates["StorageUnit"] - self.charging)
        rates = self.rates | {
            "StorageUnit": self.rates["StorageUnit"].where(
                injected["StorageUnit"] >= 0, self.charging
            )
        }
        net = {c: result.prices[active(n, c)["bus"]].to_numpy() - rate for c, rate in rates.items()}
        added = {
            "net_prices": by_component(net),
            LOSS_CHARGES: by_component(charges),
            "loss_tariff": self.by_bus,
        }
        inputs = turned(n, turns(n, result.operation))
        return replace(result, inputs=inputs, details=result.details | added)


def _system_price(inputs: Network, settings: Settings) -> pd.DataFrame:
    define = partial(define_market_grid, pooling=copper_plate(inputs))
    solution = solve_market(inputs, define, settings, recorded=True)
    return read_prices(inputs, solution, read_operation(inputs, solution))


def _by_bus(n: Network, factors: Factors) -> pd.DataFrame:
    if not isinstance(factors, Mapping | pd.Series | pd.DataFrame):
        raise InputError(
            f"The loss factors are a {type(factors).__name__}. Give a mapping or table by bus, or "
            "the adjustment() of LossFactors as losses."
        )
    if not isinstance(factors, pd.DataFrame):
        factors = from_mapping(n, factors, "The table of loss factors")
    buses, owner = n.c.buses.static.index, "The table of loss factors"
    factors = respelled_columns(by_snapshot(n, factors, owner), buses, owner)
    require_known(factors.columns, buses, "bus", owner)
    if factors.index.has_duplicates:
        twice = listing(factors.index[factors.index.duplicated()])
        raise InputError(f"{owner} has two rows for the snapshot {twice}. Keep one.")
    table = factors.reindex(index=n.snapshots, columns=electric_buses(n))
    table = table.apply(pd.to_numeric, errors="coerce").astype(float)
    if (gaps := ~np.isfinite(table).all()).any():
        raise InputError(
            f"The bus {listing(gaps.index[gaps])} lacks a loss factor in some snapshot. "
            "Give every electric bus one, even if it is 0."
        )
    places = feeders(n).where(buses.isin(consumer_buses(n)), "")
    return table.reindex(columns=places, fill_value=0.0).set_axis(buses, axis=1)
