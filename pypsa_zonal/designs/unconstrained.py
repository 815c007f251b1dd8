"""The market without a grid."""

from dataclasses import dataclass

import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints import define_grid, define_pools, define_trade
from pypsa_zonal.designs.base import Design
from pypsa_zonal.grid.pooling import Pooling, pool_grid


@dataclass(frozen=True)
class Unconstrained(Design):
    """The system price: one for all buses that lines or links connect."""

    records_hourly_data = True

    def pooling(self, n: Network) -> Pooling:
        return pool_grid(n, schedule_links=False)

    def define(self, n: Network, snapshots: pd.Index) -> None:
        pooling = self.pooling(n)
        define_grid(n, snapshots, pooling.dropped)
        define_pools(n, snapshots, pooling.pools)
        define_trade(n, snapshots, pooling)
