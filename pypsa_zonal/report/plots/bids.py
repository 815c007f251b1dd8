"""The supply and demand curves of a bus, a zone or the whole market."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.market.assets import active, capacity, hourly, inelastic_load
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.report import measures
from pypsa_zonal.report.colours import BLUE, INK, RED
from pypsa_zonal.report.plots import choosing
from pypsa_zonal.report.plots.choosing import Results
from pypsa_zonal.report.plots.style import PRICE, finish, label_axes, panels, plain, thousands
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
        bids, price = _bids(r, places[label], hour), _price(r, places[label], hour)
        key["price"] = ax.axhline(price, color=INK, linewidth=0.8, linestyle=":")
        for side, (sign, colour, dashes, marker) in _SIDES.items():
            volume, level = _curve(bids, sign)
            (key[side],) = ax.plot(volume, level, color=colour, linestyle=dashes)
            cleared = (sign * bids["cleared"]).clip(lower=0).sum()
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
    label_axes(axes, "Volume, MW", f"Price, {PRICE}")
    where = "the market" if zone is None and bus is None else plain(bus if zone is None else zone)
    return finish(figure, f"Bids of {where}, {measures.period(hours[hours == hour], '')}", key)


def _buses(r: Result, zone: str | None, bus: str | None) -> pd.Index:
    zones = bus_zones(r.inputs)
    if bus is not None:
        require_known([bus], r.prices.columns, "bus", "bid_curves")
        return pd.Index([bus])
    if zone is not None:
        require_known([zone], zones, "zone", "bid_curves")
        return zones.index[zones == zone]
    return zones.index


def _price(r: Result, buses: pd.Index, hour: Any) -> float:
    volume = r.consumption.loc[hour, buses]
    return float(np.average(r.prices.loc[hour, buses], weights=volume if volume.sum() else None))


def _bids(r: Result, buses: pd.Index, hour: Any) -> pd.DataFrame:
    """Return bids that feed in from ``least`` to ``most`` MW, at ``price + slope · MW``."""
    n = r.inputs
    units = active(n, "Generator").loc[lambda table: table["bus"].isin(buses)]
    sign, fixed = units["sign"], hourly(n, "Generator", "p_set", units.index).loc[hour]
    lower, upper = (
        capacity(n, "Generator", bound, units.index).loc[hour] for bound in ("p_min_pu", "p_max_pu")
    )
    lower = lower.mask(units["committable"].astype(bool), lower.clip(upper=0))
    ends = [(fixed.fillna(bound) * sign).clip(-_FAR, _FAR) for bound in (lower, upper)]
    linear, quadratic = (
        hourly(n, "Generator", cost, units.index).loc[hour]
        for cost in ("marginal_cost", "marginal_cost_quadratic")
    )
    generators = {
        "least": np.minimum(*ends),
        "most": np.maximum(*ends),
        "price": linear / sign,
        "slope": 2 * quadratic / sign**2,
        "cleared": r.dispatch.loc[hour, units.index] * sign,
    }
    load = inelastic_load(n).loc[hour][active(n, "Load")["bus"].isin(buses)]
    taken, given = load.clip(lower=0).sum(), -load.clip(upper=0).sum()
    served = taken - r.unserved.loc[hour, buses].sum()
    loads = [(-taken, 0.0, price_cap(n), 0.0, -served), (given, given, 0.0, 0.0, given)]
    return pd.concat([pd.DataFrame(generators), pd.DataFrame(loads, columns=list(generators))])


def _curve(bids: pd.DataFrame, sign: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners of the supply curve (1) or the demand curve (-1), by rising price."""
    side = {"lower": 0} if sign > 0 else {"upper": 0}
    least, most = (bids[end].clip(**side).to_numpy() for end in ("least", "most"))
    price, slope = bids["price"].to_numpy(), bids["slope"].to_numpy()
    start, end = price + slope * least, price + slope * most
    moving = most > least
    levels = np.unique([-_FAR, _FAR, *start[moving], *end[moving]])[:, None]
    ramp = np.clip((levels - start) / np.where(end > start, end - start, 1.0), 0, 1)
    sides = [np.where(end > start, ramp, step) for step in (levels > start, levels >= start)]
    volumes = np.column_stack([least.sum() + share @ (most - least) for share in sides])
    return sign * volumes.ravel(), levels.ravel().repeat(2)
