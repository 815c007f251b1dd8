"""Nodal pricing."""

from dataclasses import dataclass

import pandas as pd
from pypsa import Network

from pypsa_zonal.constraints import define_cuts, define_grid
from pypsa_zonal.designs.base import Design


@dataclass(frozen=True)
class Nodal(Design):
    """A price at every bus: maximum welfare on the full grid, with its cuts.

    Equations 1 to 6 of the Nordic paper.
    """

    records_hourly_data = True

    def define(self, n: Network, snapshots: pd.Index) -> None:
        define_grid(n, snapshots)
        define_cuts(n, snapshots)
