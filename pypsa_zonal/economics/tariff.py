"""The fixed charges of the Norwegian central grid: chapter 4 of the thesis."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.grid.operation import sum_by
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.inputs.roles import demand_bids, with_role
from pypsa_zonal.inputs.terminals import installed, terminals
from pypsa_zonal.market.buses import feeders
from pypsa_zonal.market.components import active, inelastic_load
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.results.schedule import Schedule


@dataclass(frozen=True)
class TariffRates:
    """The four fixed rates, in currency per MW and year.

    In 2000 they were 11 000, 14 000, 45 000 and 63 000 NOK.

    Parameters
    ----------
    production, consumption : float
        The access part.
    injection, withdrawal : float
        The net-load part, at a point of net injection and of net withdrawal.
    """

    production: float
    consumption: float
    injection: float
    withdrawal: float

    def __post_init__(self) -> None:
        for name, rate in asdict(self).items():
            finite_number(rate, f"The rate for {name}")


def fixed_tariff(
    source: Network | Schedule, rates: TariffRates, capacity: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """Return the yearly access and net-load charges of each connection point.

    With the available capacity ``E`` and the consumption ``A`` in the hour of the zone's highest
    load, access is charged on both, and net load on ``E − A`` or ``A − E``, whichever is positive.

    Parameters
    ----------
    source : pypsa.Network, Result or Redispatch
        A network will do if its demand is inelastic.
    rates : TariffRates
    capacity : mapping, optional
        The available winter capacity in MW, for the buses where it is not the installed capacity.

    Returns
    -------
    DataFrame
        By bus: ``zone``, ``peak_hour``, ``capacity``, ``consumption``, the charges ``access`` and
        ``net_load``, and their ``total``.
    """
    if not isinstance(rates, TariffRates):
        raise InputError(f"The rates are {rates!r}. Give TariffRates(…).")
    n = source.inputs if isinstance(source, Schedule) else prepare(source)
    zones = bus_zones(n)
    load = source.electric_demand if isinstance(source, Schedule) else _stated_load(n, zones.index)
    peak = zones.map(sum_by(load[zones.index], zones, pd.Index(zones.unique())).idxmax())
    used = pd.Series([load.at[hour, bus] for bus, hour in peak.items()], zones.index)

    available = (
        installed(n)
        .groupby(terminals(n)["bus"].map(feeders(n)))
        .sum()
        .reindex(zones.index, fill_value=0.0)
    )
    stated = {} if capacity is None else dict(capacity)
    require_known(stated, zones.index, "electric bus", "The capacity")
    for bus, mw in stated.items():
        available[bus] = finite_number(mw, f"The capacity at {bus!r}")
    if (unusable := ~np.isfinite(available) | (available < 0)).any():
        raise InputError(
            f"The capacity at the bus {listing(available.index[unusable])} is infinite or "
            "negative. Give its available MW in capacity."
        )
    spare = available - used
    access = rates.production * available + rates.consumption * used
    net_load = rates.injection * spare.clip(lower=0) - rates.withdrawal * spare.clip(upper=0)
    bases = {"zone": zones, "peak_hour": peak, "capacity": available, "consumption": used}
    charges = {"access": access, "net_load": net_load, "total": access + net_load}
    return pd.DataFrame(bases | charges)


def _stated_load(n: Network, buses: pd.Index) -> pd.DataFrame:
    if len(bids := demand_bids(n)):
        raise InputError(
            f"What the demand bid {listing(bids)} consumes depends on the price. Give the result "
            "of clear instead of the network."
        )
    return sum_by(
        inelastic_load(n)[with_role(n, "Load", "demand")].clip(lower=0),
        active(n, "Load")["bus"].map(feeders(n)),
        buses,
    )
