"""The supply and demand curves of a bus, a zone or the whole market."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from pypsa_zonal import compat
from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.grid.operation import asset_injections
from pypsa_zonal.inputs.bids import Bids
from pypsa_zonal.inputs.offers import read_offers
from pypsa_zonal.inputs.roles import shedders
from pypsa_zonal.market.buses import consumer_buses
from pypsa_zonal.market.components import active, inelastic_load
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.report import measures
from pypsa_zonal.report.colours import BLUE, INK, RED
from pypsa_zonal.report.plots import choosing
from pypsa_zonal.report.plots.choosing import Results
from pypsa_zonal.report.plots.style import finish, label_axes, panels, plain, thousands
from pypsa_zonal.results.display import number
from pypsa_zonal.results.result import Result

# A price and a volume that stand for "any", far outside every picture.
_FAR = 1e7
_SIDES = {"supply": (1, RED, "-", "^"), "demand": (-1, BLUE, "--", "o")}


def bid_curves(
    results: Results, *, zone: str | None = None, bus: str | None = None, snapshot: Any = None
) -> Figure:
    """Draw supply and demand, the price, and what is produced and consumed at it.

    After figures 6 and 7 of Bjørndal, Bjørndal and Gribkovskaia, *A Nodal Pricing Model for the
    Nordic Electricity Market*. The curves hold generators and loads. Between the two volumes lie
    trade, storage and conversion. Ramps, commitment and loss factors do not shift the curves.

    Parameters
    ----------
    results : Result, Comparison, or list or mapping of results
    zone, bus : str, optional
        Whose bids are added up. The default is the whole market.
    snapshot : optional
        The default is the one in which most is consumed there.
    """
    if zone is not None and bus is not None:
        raise InputError("bid_curves takes a zone or a bus. Leave one out.")
    markets = choosing.markets(results)
    hours = choosing.shared_snapshots(markets, snapshot)
    places = {label: _buses(r, zone, bus) for label, r in markets.items()}
    first = next(iter(markets))
    hour = markets[first].consumption.loc[hours, places[first]].sum(axis=1).idxmax()
    figure, axes = panels(markets)
    key: dict[str, Artist] = {}
    prices, asked, volumes, widths = [], [], [], []
    for ax, (label, r) in zip(axes, markets.items(), strict=True):
        (bids, fed), price = _bids(r, places[label], hour), _price(r, places[label], hour)
        key["price"] = ax.axhline(price, color=INK, linewidth=0.8, linestyle=":")
        for side, (sign, colour, dashes, marker) in _SIDES.items():
            volume, level = _curve(bids, sign)
            (key[side],) = ax.plot(volume, level, color=colour, linestyle=dashes)
            cleared = (sign * fed).clip(min=0).sum()
            name = "produced" if sign > 0 else "consumed"
            (key[name],) = ax.plot(
                cleared, price, marker, color=colour, markeredgecolor="white", markersize=9
            )
            volumes.append(cleared)
            widths.append(volume[volume < _FAR / 2].max(initial=0.0))
            asked.extend(level[np.abs(level) < min(_FAR, price_cap(r.inputs))])
        ax.set_title(f"{plain(label, 24)}: price {number(price)}", fontsize=11)
        prices.append(price)
    # Scarcity bids far above the price would flatten the part of the curves that matters.
    reach = 4 * max(np.abs(prices).max(), np.median(np.abs(asked)) if asked else 0.0, 1.0)
    levels = [0.0, *prices, *(level for level in asked if abs(level) <= reach)]
    margin = 0.1 * (np.ptp(levels) or 1.0)
    axes[0].set_ylim(min(levels) - margin / 2, max(levels) + margin)
    width = min(max(*widths, *volumes), 4 * max(volumes) or np.inf) or 1.0
    axes[0].set_xlim(-0.02 * width, 1.08 * width)
    thousands(axes[0].xaxis)
    thousands(axes[0].yaxis)
    label_axes(axes, "Volume, MW", f"Price, {choosing.money(markets)}/MWh")
    where = "the market" if zone is None and bus is None else plain(bus if zone is None else zone)
    return finish(figure, f"Bids of {where}, {measures.period(hours[hours == hour], '')}", key)


def _buses(r: Result, zone: str | None, bus: str | None) -> pd.Index:
    zones = bus_zones(r.inputs)
    if bus is not None:
        require_known([bus], r.prices.columns, "bus", "bid_curves")
        return pd.Index([bus])
    electric = consumer_buses(r.inputs)
    if zone is not None:
        require_known([zone], zones, "zone", "bid_curves")
        return electric[r.zones[electric] == zone]
    return electric


def _price(r: Result, buses: pd.Index, hour: Any) -> float:
    volume = (r.consumption + r.unserved).loc[hour, buses]
    return float(np.average(r.prices.loc[hour, buses], weights=volume if volume.sum() else None))


def _bids(r: Result, buses: pd.Index, hour: Any) -> tuple[Bids, np.ndarray]:
    """Return the bids of generators and loads at some buses, and what each has fed in."""
    n = compat.copy_network(r.inputs, r.snapshots[r.snapshots == hour])
    offers, units = read_offers(n), active(n, "Generator").query("bus in @buses")
    units = units.drop(shedders(n), errors="ignore")
    selling = offers.bids(0, "Generator-p", units.index).within(_FAR)
    selling.lower[units["committable"].to_numpy(bool) & (selling.lower > 0)] = 0.0
    load = inelastic_load(n).iloc[0][active(n, "Load")["bus"].isin(buses)]
    shed = offers.bids(0, "Load-shed", load.index)
    buying = [-load, shed.upper - load, shed.cost, shed.slope]
    fed = asset_injections(r.inputs, r.operation)
    cleared = np.r_[fed["Generator"].loc[hour, units.index], fed["Load"].loc[hour, load.index]]
    return Bids(*np.hstack([list(vars(selling).values()), buying])), cleared


def _curve(bids: Bids, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of the supply curve (1) or the demand curve (-1), by rising price."""
    lower, upper = sign * (sign * np.array([bids.lower, bids.upper])).clip(min=0)
    side = replace(bids, lower=lower, upper=upper)
    levels = np.unique([-_FAR, _FAR, *side.start[upper > lower], *side.end[upper > lower]])
    volumes = np.column_stack([mw.sum(axis=1) for mw in side.wanted(levels[:, None], 0.0)])
    return sign * volumes.ravel(), levels.repeat(2)
