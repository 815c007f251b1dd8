"""How prices spread within zones, and whether that speaks for other zones."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from pypsa_zonal import compat
from pypsa_zonal.economics.limits import NOTHING
from pypsa_zonal.errors import InputError
from pypsa_zonal.grid.operation import at_buses, sum_by, terminal_power
from pypsa_zonal.inputs.terminals import supply_terminals, terminals
from pypsa_zonal.market.buses import electric_buses, feeders
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.market.zones import bus_zones, set_zones
from pypsa_zonal.results.result import Result, require_result

_SAME_PRICE = 1e-4  # currency/MWh


def price_statistics(result: Result) -> pd.DataFrame:
    """Return the lowest, the highest and the weighted prices of each zone, over all snapshots.

    Tables 3 and 11 of Bjørndal, Bjørndal and Gribkovskaia, *A Nodal Pricing Model for the Nordic
    Electricity Market*.

    Returns
    -------
    DataFrame
        By zone: ``min`` and ``max`` over its buses; ``demand_weighted``, which is `mean_prices`;
        ``generation_weighted``, NaN without generation; and the MWh of ``demand`` and
        ``generation`` that are the weights. Storage generates while it discharges.
    """
    require_result(result, "price_statistics")
    zones = bus_zones(result.inputs)
    prices, generation = result.prices[zones.index], _generation(result)

    def total(frame: pd.DataFrame) -> pd.Series:
        return result.total(result.by_zone(frame))

    produced = total(generation)
    columns = {
        "min": prices.min().groupby(zones).min(),
        "max": prices.max().groupby(zones).max(),
        "demand_weighted": result.mean_prices,
        "generation_weighted": total(prices * generation) / produced.where(produced > 0),
        "demand": total(result.electric_demand),
        "generation": produced,
    }
    return pd.DataFrame(columns, result.mean_prices.index)


def _generation(result: Result) -> pd.DataFrame:
    """Return the MW of electricity fed in, by the grid's bus that takes them."""
    n, table = result.inputs, terminals(result.inputs)
    # A load feeds in only if it is negative, and is then a producer.
    counted = supply_terminals(n) | ((table["component"] == "Load") & (table["role"] == "demand"))
    power = terminal_power(n, result.operation).loc[:, counted]
    return sum_by(at_buses(n, power.where(power > NOTHING, 0.0)), feeders(n), electric_buses(n))


@dataclass(frozen=True, eq=False, repr=False)
class ZoneTests:
    """The outcome of `walton_tabors`.

    Attributes
    ----------
    zones : DataFrame
        By ``(snapshot, zone)``: the number of ``buses``, and the plain ``mean`` and the sample
        standard deviation ``std`` of their prices.
    pairs : DataFrame
        By ``(snapshot, zone, other)``: the ``difference`` of the means, Student's ``t`` and its
        two-sided ``p_value``. A high one speaks for joining the two. Two single buses have none.
    outliers : DataFrame
        By ``(snapshot, bus)``: the ``zone``, the ``price`` and its ``deviations`` from the zone's
        mean, in standard deviations. They speak for splitting the zone.
    """

    zones: pd.DataFrame
    pairs: pd.DataFrame
    outliers: pd.DataFrame

    def __repr__(self) -> str:
        outliers = "none" if self.outliers.empty else f"\n{self.outliers.round(3)}"
        return f"Differences of mean prices\n{self.pairs.round(4)}\nOutliers: {outliers}"


def walton_tabors(
    result: Result, zones: Mapping | pd.Series | str | None = None, *, deviations: float = 2.0
) -> ZoneTests:
    """Test zones against the prices of their buses, snapshot by snapshot.

    The two tests of Walton and Tabors, as section 7.3 of the thesis reports them: could the prices
    of two zones be one sample, and which buses are far from their zone's mean?

    Parameters
    ----------
    result : Result
        With prices that differ by bus, as those of `Nodal` do.
    zones : optional
        The zones to test, in any form that `set_zones` takes. The default is the network's.
    deviations : float
        How many standard deviations from the mean make an outlier.
    """
    require_result(result, "walton_tabors")
    if finite_number(deviations, "The number of deviations") <= 0:
        raise InputError(f"The number of deviations is {deviations}. Give more than 0.")
    n = result.inputs
    if zones is not None:
        set_zones(n := compat.copy_network(n, n.snapshots[:1]), zones)
    zone = bus_zones(n)
    member, names = pd.factorize(zone, sort=True)
    inside = np.eye(len(names))[member]
    prices, count = result.prices[zone.index].to_numpy(), np.bincount(member)
    mean = prices @ inside / count
    gap = prices - mean[:, member]
    # The solver's noise would look significant in a zone that has one price.
    gap *= ((np.abs(gap) > _SAME_PRICE) @ inside > 0)[:, member]
    squares = gap**2 @ inside

    one, other = np.triu_indices(len(names), 1)
    difference, freedom = mean[:, one] - mean[:, other], count[one] + count[other] - 2
    difference[np.abs(difference) <= _SAME_PRICE] = 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        std = np.sqrt(squares / (count - 1))
        score = gap / std[:, member]
        pooled = (squares[:, one] + squares[:, other]) / freedom
        t = difference / np.sqrt(pooled * (1 / count[one] + 1 / count[other]))
    t[(difference == 0) & (freedom > 0)] = 0.0

    def table(keys: dict[str, pd.Index], **columns: np.ndarray) -> pd.DataFrame:
        hours, width = result.snapshots, len(keys["zone"])
        levels = [hours.repeat(width), *(np.tile(key, len(hours)) for key in keys.values())]
        index = pd.MultiIndex.from_arrays(levels, names=["snapshot", *keys])
        shape = len(hours), width
        return pd.DataFrame(
            {k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()}, index
        )

    hour, bus = np.nonzero(np.abs(score) > deviations)
    far = pd.MultiIndex.from_arrays(
        [result.snapshots[hour], zone.index[bus]], names=["snapshot", "bus"]
    )
    found = {
        "zone": zone.to_numpy()[bus],
        "price": prices[hour, bus],
        "deviations": score[hour, bus],
    }
    pairs, p_value = (
        {"zone": names[one], "other": names[other]},
        2 * special.stdtr(freedom, -abs(t)),
    )
    return ZoneTests(
        zones=table({"zone": names}, buses=count, mean=mean, std=std),
        pairs=table(pairs, difference=difference, t=t, p_value=p_value),
        outliers=pd.DataFrame(found, far),
    )
