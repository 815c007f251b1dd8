"""Where buses, branches and zones are drawn. It needs neither map data nor coordinates."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pypsa import Network
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from pypsa_zonal import compat
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.market.buses import electric_buses
from pypsa_zonal.results.display import count
from pypsa_zonal.studies.zone_search.shapes import zone_shapes

_PIVOTS = 50
_MOST_RELAXED = 400  # buses; relaxing takes time and memory by their square
_ROUNDS = 100


@dataclass(frozen=True, eq=False)
class Sketch:
    """A grid on a plane, centred, with its longer side of length one.

    Attributes
    ----------
    places : DataFrame
        ``x`` and ``y`` by bus.
    ends : DataFrame
        ``bus0`` and ``bus1`` by branch.
    note : str
        What the reader must know about the places.
    """

    places: pd.DataFrame
    ends: pd.DataFrame
    note: str

    @classmethod
    def of(cls, n: Network) -> "Sketch":
        """Place the electric buses by their coordinates, or else by their connections."""
        places, ends = (
            n.c.buses.static.loc[electric_buses(n), ["x", "y"]].astype(float),
            branches(n),
        )
        places = places.where(_has_place(places), axis=0)
        if len(places.dropna().drop_duplicates()) < 2:
            return cls.schematic(places.index, ends)
        if n.crs.is_geographic and places["y"].abs().max() < 85:
            places["x"] *= np.cos(np.radians(places["y"].mean()))
        lacking = places["x"].isna().sum()
        note = f"No coordinates for {count(lacking, 'bus')}: drawn near a neighbour."
        return cls(_fitted(_completed(_fitted(places), ends)), ends, note if lacking else "")

    @classmethod
    def schematic(cls, buses: pd.Index, ends: pd.DataFrame) -> "Sketch":
        """Place buses so that their distances follow the number of branches between them."""
        places = pd.DataFrame(_unfolded(_graph(buses, ends)), buses, ["x", "y"])
        return cls(_fitted(places), ends, "The layout is schematic.")

    @cached_property
    def network(self) -> Network:
        """A network for PyPSA to draw, with a line for each branch."""
        with compat.quiet():
            n = Network()
            n.add("Bus", self.places.index, x=self.places["x"], y=self.places["y"])
            if len(self.ends):
                names = [str(at) for at in range(len(self.ends))]
                n.add("Line", names, bus0=list(self.ends["bus0"]), bus1=list(self.ends["bus1"]))
        return n

    @property
    def radius(self) -> float:
        """How large a bus can be without hiding too many others."""
        return float(np.clip(0.15 / np.sqrt(len(self.places)), 0.003, 0.035))

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top, with room for the zones."""
        margin = 0.55 / np.sqrt(max(len(self.places), 2)) + 0.02
        x, y = np.maximum(self.places.max() + margin, 0.25)
        return -x, x, -y, y

    def at(self, side: str) -> np.ndarray:
        """Return the place of each branch's ``bus0`` or ``bus1``."""
        return self.places.loc[self.ends[side]].to_numpy()

    def areas(self, zones: pd.Series) -> gpd.GeoDataFrame:
        """Return, by zone, the land nearest to its buses, and ``x`` and ``y`` for its name."""
        if len(self.places) > 1:
            shapes = zone_shapes(self.network, zones[self.places.index]).set_index("zone").geometry
        else:
            shapes = gpd.GeoSeries([shapely.Point(0, 0).buffer(0.2)], [zones.iloc[0]])
        shapes = shapes.dropna().set_crs(None, allow_override=True)
        # A name goes where it hides no bus, nor the label above a bus.
        xy = self.places.to_numpy()
        marks = shapely.points(np.vstack([xy, xy + np.array([0, 2 * self.radius])]))
        taken = shapely.union_all(shapely.buffer(marks, self.radius, quad_segs=1))
        middles = [_middle(shape, taken) for shape in shapes]
        return gpd.GeoDataFrame(pd.DataFrame(middles, shapes.index, ["x", "y"]), geometry=shapes)


def _middle(shape: shapely.Geometry, taken: shapely.Geometry) -> tuple[float, ...]:
    core = shape.buffer(-0.3 * shapely.maximum_inscribed_circle(shape, 0.002).length)
    free = next(part for part in (core - taken, shape - taken, shape) if not part.is_empty)
    return shapely.maximum_inscribed_circle(free, 0.002).coords[0]


def _has_place(places: pd.DataFrame) -> pd.Series:
    """PyPSA's default place is the origin, which counts only if other buses are near it."""
    known, at_origin = np.isfinite(places).all(axis=1), (places == 0).all(axis=1)
    others = places[known & ~at_origin]
    if len(others.drop_duplicates()) < 2:
        return known
    nearest, size = np.hypot(others["x"], others["y"]).min(), (others.max() - others.min()).max()
    return known & ~at_origin if nearest > 1.5 * size or at_origin.sum() > 4 else known


def _fitted(places: pd.DataFrame) -> pd.DataFrame:
    low, high = places.min(), places.max()
    return (places - (low + high) / 2) / ((high - low).max() or 1.0)


def _graph(buses: pd.Index, ends: pd.DataFrame) -> sparse.csr_matrix:
    joined = tuple(buses.get_indexer(ends[side]) for side in ("bus0", "bus1"))
    graph = sparse.csr_matrix((np.ones(len(ends)), joined), shape=(len(buses), len(buses)))
    return graph + graph.T


def _completed(places: pd.DataFrame, ends: pd.DataFrame) -> pd.DataFrame:
    graph, xy = _graph(places.index, ends), places.to_numpy(copy=True)
    noise = np.random.default_rng(0).normal(0, 0.02, xy.shape)
    while (lacking := np.isnan(xy[:, 0])).any():
        neighbours = graph @ (~lacking).astype(float)
        if not (reached := lacking & (neighbours > 0)).any():
            xy[lacking] = 0.55 + noise[lacking]
            break
        sums = graph @ np.nan_to_num(xy)
        xy[reached] = sums[reached] / neighbours[reached, None] + noise[reached]
    return pd.DataFrame(xy, places.index, places.columns)


def _unfolded(graph: sparse.csr_matrix) -> np.ndarray:
    """Brandes and Pich's pivot scaling, then stress majorisation if the graph is small."""
    size, random = graph.shape[0], np.random.default_rng(0)
    if size < 3:
        return np.array([[0.0, 0.0], [1.0, 0.0]])[:size]
    pivots = np.arange(size) if size <= _MOST_RELAXED else random.choice(size, _PIVOTS, False)
    hops = shortest_path(graph, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops**2 - (hops**2).mean(axis=0)
    axes, strengths, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    xy = axes[:, :2] * np.sqrt(strengths[:2])
    # Buses that are alike would otherwise share a place.
    xy = xy * hops.max() / np.ptp(xy) + random.normal(0, 0.15, xy.shape)
    if size <= _MOST_RELAXED:
        weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
        inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
        for _ in range(_ROUNDS):
            apart = np.hypot(xy[:, :1] - xy[:, 0], xy[:, 1:] - xy[:, 1])
            pull = weights * hops / np.maximum(apart, 1e-9)
            xy = inverse @ (pull.sum(axis=1)[:, None] * xy - pull @ xy)
    return xy
