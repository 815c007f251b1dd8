"""Which partitions are allowed. A partition is an array of zone numbers, by electric bus."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.market.buses import electric_buses
from pypsa_zonal.market.zones import bus_zones, require_zones

UNASSIGNED = -1


class Partitions:
    """The ways to cut each *region* into `k` zones: the whole grid, or each zone to be split.

    Region ``r`` has the zones ``r·k`` to ``r·k + k − 1``; zones that stay are numbered after them.
    A contiguous zone is connected by its own branches, as far as its region is. Each new zone
    has at `least` so many buses.

    Attributes
    ----------
    region : ndarray
        By bus; −1 outside the regions.
    blank : ndarray
        The partition in which the buses of the regions are `UNASSIGNED`.
    """

    def __init__(
        self, n: Network, k: int, split: Sequence[str] | None, contiguous: bool, least: int = 1
    ) -> None:
        self.buses, self.k, self.contiguous, self.least = electric_buses(n), k, contiguous, least
        if split is None:
            homes, self.regions = pd.Series("", self.buses), pd.Index([""])
        else:
            require_zones(n, "A split")
            homes, self.regions = bus_zones(n), pd.Index(list(dict.fromkeys(split)))
            require_known(self.regions, homes, "zone", "The list of zones to split")
        self.region = self.regions.get_indexer(homes)
        self.staying = pd.Index(sorted(set(homes) - set(self.regions)))
        self.count = len(self.regions) * k
        self.blank = np.where(
            self.region >= 0, UNASSIGNED, self.count + self.staying.get_indexer(homes)
        )
        for name, size in zip(self.regions, np.bincount(self.region + 1)[1:], strict=True):
            if size < k * least:
                what = f"The zone {name!r}" if name else "The grid"
                zones = f"{k} zones" + f" of {least} or more" * (least > 1)
                raise InputError(f"{what} has {size} electric bus(es), too few for {zones}.")
        if taken := set(self._new_names()) & set(self.staying):
            raise InputError(f"The split would reuse the zone name {listing(taken)}. Rename it.")

        ends = branches(n)
        one, other = (self.buses.get_indexer(ends[end]) for end in ("bus0", "bus1"))
        inside = (self.region[one] == self.region[other]) & (self.region[one] >= 0)
        self.tails = np.r_[one[inside], other[inside]]
        self.heads = np.r_[other[inside], one[inside]]
        self.island = self._pieces(np.ones(len(self.tails), bool))

    def zones_of(self, region: int) -> range:
        return range(region * self.k, (region + 1) * self.k)

    def graph(self, weights: np.ndarray | None = None) -> sparse.csr_array:
        """Return the branches inside regions, each with the weight of the bus that it leads to."""
        shape = (len(self.buses),) * 2
        graph = sparse.csr_array((np.ones(len(self.tails)), (self.tails, self.heads)), shape)
        if weights is not None:
            graph.data = weights[graph.indices]
        return graph

    def are_large_enough(self, zones: np.ndarray) -> bool:
        """Tell whether unassigned buses might still fill every zone."""
        for region in range(len(self.regions)):
            own = zones[self.region == region]
            sizes = np.bincount(own[own != UNASSIGNED] - region * self.k, minlength=self.k)
            if (self.least - sizes).clip(min=0).sum() > (own == UNASSIGNED).sum():
                return False
        return True

    def can_complete(self, zones: np.ndarray) -> bool:
        """Tell whether unassigned buses might still fill, and if need be connect, every zone."""
        if not self.are_large_enough(zones):
            return False
        for zone in range(self.count if self.contiguous else 0):
            members = zones == zone
            passable = members | (zones == UNASSIGNED)
            piece = self._pieces(passable[self.tails] & passable[self.heads])
            if len(set(piece[members])) > len(set(self.island[members])):
                return False
        return True

    def mended(self, zones: np.ndarray) -> np.ndarray:
        """Return the partition with the exclaves of contiguous zones given to their neighbours."""
        if not self.contiguous:
            return zones
        piece = self._pieces(zones[self.tails] == zones[self.heads])
        order = np.argsort(-np.bincount(piece)[piece], kind="stable")
        table = pd.DataFrame({"zone": zones, "island": self.island, "piece": piece}).iloc[order]
        mainland = table.drop_duplicates(["zone", "island"])["piece"]
        zones = np.where(np.isin(piece, mainland), zones, UNASSIGNED)
        while (growing := (zones[self.tails] >= 0) & (zones[self.heads] == UNASSIGNED)).any():
            zones[self.heads[growing]] = zones[self.tails[growing]]
        return zones

    def canonical(self, zones: np.ndarray) -> np.ndarray:
        """Number each region's zones in the order of their first buses."""
        zones = zones.copy()
        for region in range(len(self.regions)):
            own = self.region == region
            zones[own] = region * self.k + pd.factorize(zones[own])[0]
        return zones

    def named(self, zones: np.ndarray) -> pd.Series:
        """Return the name of each bus's zone: ``Z1``, ``Z2``… or ``DE-1``, ``DE-2``…"""
        names = np.array([*self._new_names(), *self.staying], dtype=object)
        return pd.Series(names[self.canonical(zones)], self.buses, dtype=object, name="zone")

    def _new_names(self) -> list[str]:
        stems = [f"{region}-" if region else "Z" for region in self.regions]
        return [f"{stem}{part + 1}" for stem in stems for part in range(self.k)]

    def _pieces(self, usable: np.ndarray) -> np.ndarray:
        ends, shape = (self.tails[usable], self.heads[usable]), (len(self.buses),) * 2
        graph = sparse.csr_array((np.ones(usable.sum()), ends), shape)
        return connected_components(graph, directed=False)[1]
