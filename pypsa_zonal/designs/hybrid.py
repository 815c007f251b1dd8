"""Nodal pricing in some zones and zonal pricing in the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.constraints import (
    define_cuts,
    define_interfaces,
)
from pypsa_zonal.constraints.transport import define_market_grid
from pypsa_zonal.errors import require_known
from pypsa_zonal.grid.pooling import Pooling, pool_grid
from pypsa_zonal.inputs.cuts import all_cuts
from pypsa_zonal.market.cuts import cut_buses
from pypsa_zonal.market.names import respelled
from pypsa_zonal.market.zones import bus_zones, require_zones


@dataclass(frozen=True)
class Hybrid(Design):
    """Nodal prices in some zones, coupled by NTCs to zonal prices in the others.

    Equations 1 to 9 of the hybrid paper. The nodal zones form one grid, with the cuts that lie
    wholly in it, and trade with the rest at the buses where their ties end.

    Parameters
    ----------
    nodal : list of str
        The zones with nodal prices.
    ntc : {"gross", "net"}
        Whether the NTCs of a nodal zone limit its exports and imports each, or their difference.
    """

    nodal: Sequence[str]
    ntc: Literal["gross", "net"] = "gross"

    records_hourly_data = True

    def __post_init__(self) -> None:
        zones = [self.nodal] if isinstance(self.nodal, str) else self.nodal
        object.__setattr__(self, "nodal", tuple(map(str, zones)))
        require_known([self.ntc], ["gross", "net"], "kind of NTC", "Hybrid")

    @property
    def name(self) -> str:
        return f"Hybrid({'+'.join(self.nodal)}{', net' if self.ntc == 'net' else ''})"

    def pooling(self, n: Network) -> Pooling:
        require_zones(n, self.name)
        return pool_grid(n, self.nodal)

    def define(self, n: Network, snapshots: pd.Index) -> None:
        pooling = self.pooling(n)
        inside = [cut for cut in all_cuts(n) if cut_buses(n, cut).isdisjoint(pooling.pools.index)]
        define_market_grid(n, snapshots, pooling)
        define_interfaces(
            n,
            snapshots,
            pooling,
            netted=respelled(self.nodal, bus_zones(n)) if self.ntc == "net" else (),
        )
        define_cuts(n, snapshots, inside if self.nodal else [])
