"""The market without a grid."""

from dataclasses import dataclass

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.constraints.transport import define_market_grid
from pypsa_zonal.grid.pooling import Pooling, copper_plate


@dataclass(frozen=True)
class Unconstrained(Design):
    """The system price: one for all buses that lines or links connect."""

    records_hourly_data = True

    def pooling(self, n: Network) -> Pooling:
        return copper_plate(n)

    def define(self, n: Network, snapshots: pd.Index) -> None:
        define_market_grid(n, snapshots, self.pooling(n))
