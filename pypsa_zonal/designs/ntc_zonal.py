"""Zonal pricing with net transfer capacities."""

from dataclasses import dataclass

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.constraints import define_interfaces
from pypsa_zonal.constraints.transport import define_market_grid
from pypsa_zonal.grid.pooling import Pooling, pool_grid
from pypsa_zonal.market.zones import require_zones


@dataclass(frozen=True)
class NTCZonal(Design):
    """One price for each zone, with trade between zones limited by NTCs.

    The simplified zonal model of the Nordic paper, equation 7.
    """

    records_hourly_data = True

    def pooling(self, n: Network) -> Pooling:
        require_zones(n, self.name)
        return pool_grid(n)

    def define(self, n: Network, snapshots: pd.Index) -> None:
        pooling = self.pooling(n)
        define_market_grid(n, snapshots, pooling)
        define_interfaces(n, snapshots, pooling)
