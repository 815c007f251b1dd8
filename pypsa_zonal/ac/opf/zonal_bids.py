"""Which decisions answer to the price of a zone of several buses."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.ac.opf.decisions import Decisions
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.inputs.terminals import distribution_gain, terminals
from pypsa_zonal.market.buses import consumer_buses, feeders
from pypsa_zonal.market.zones import bus_zones


@dataclass(frozen=True, eq=False)
class ZonalBids:
    """The generators and loads in `zones`, also those behind distribution links.

    Attributes
    ----------
    zone_of_bus, feeder, gain
        By bus: its zone's position or −1, that of its bus of the grid, and the MW that the grid
        supplies for one MW taken there.
    decisions, bus, rate
        By bid: its position among the decisions, its bus, and the MW that a unit feeds in there.
    """

    zones: pd.Index
    zone_of_bus: np.ndarray
    feeder: np.ndarray
    gain: np.ndarray
    decisions: np.ndarray
    bus: np.ndarray
    rate: np.ndarray

    @classmethod
    def of(cls, n: Network, offers: Decisions) -> "ZonalBids":
        """Pick the bids among the decisions of a network."""
        buses, shared, feeds = n.c.buses.static.index, _shared_zones(n), offers.feeds
        zones = pd.Index(shared.unique())
        zone_of_bus = zones.get_indexer(shared.reindex(buses))
        chosen = offers.index.get_level_values(0)[feeds.decision].isin(["Generator-p", "Load-shed"])
        chosen &= zone_of_bus[feeds.bus] >= 0
        return cls(
            zones=zones,
            zone_of_bus=zone_of_bus,
            feeder=buses.get_indexer(feeders(n)),
            gain=distribution_gain(n).reindex(buses, fill_value=1.0).to_numpy(),
            decisions=feeds.decision[chosen].to_numpy(),
            bus=feeds.bus[chosen].to_numpy(),
            rate=offers.rate[0, chosen].real,
        )


def refuse_converters(n: Network, owner: str) -> None:
    """Raise an `InputError` for what would follow its bus's multiplier, not its zone's price."""
    table = terminals(n)
    converts = table.component.isin(["Link", "Process"]) & table.role.isin(["plant", "converter"])
    if len(found := table[converts & table.bus.isin(_shared_zones(n).index)]):
        raise InputError(
            f"{owner} does not support {listing(found.name.unique())}, which converts energy in a "
            "zone of several buses: its bid depends on another price. Replace it with a generator, "
            "or use ACNodal."
        )


def _shared_zones(n: Network) -> pd.Series:
    """Return the zone of each electric bus whose zone has several buses of the grid."""
    zones = bus_zones(n)
    return feeders(n)[consumer_buses(n)].map(zones[zones.duplicated(keep=False)]).dropna()
