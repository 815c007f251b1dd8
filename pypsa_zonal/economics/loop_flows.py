"""Whose trade each flow is, and flows that run against prices: chapter 5 of the thesis."""

from typing import Any

import numpy as np
import pandas as pd

from pypsa_zonal.economics.flow_colouring import Colouring
from pypsa_zonal.economics.limits import NOTHING, Limits
from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.grid.physics import incidence
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.inputs.selection import select_snapshots
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.results.result import Result, require_result
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE, Schedule

KINDS = ["internal", "loop", "export", "import", "transit"]
_SAME_PRICE = 1e-3


def split_flows(
    result: Schedule, snapshots: Any = None, *, convention: str = "pro-rata"
) -> pd.DataFrame:
    """Split each branch's flow by the zone that the power comes from, and by the kind of trade.

    A zone's generation serves its own load pro rata; the rest goes to the importing zones, in
    proportion to their imports.

    - ``internal``: a zone's own trade on a branch inside it. ``loop``: on any other branch.
    - ``export``: a trade between zones on a branch with an end in the zone of origin; otherwise
      ``import`` if it has an end in the zone of destination, and ``transit`` if in neither.
    - ``steered``: what ``links`` and ``phase shifts`` drive around the grid beyond any trade.

    Parameters
    ----------
    result : Result, Redispatch or CaseDispatch
    snapshots : optional
        The default is all.
    convention : {"pro-rata", "powsybl"}
        PowSyBl's spreads every net position over the zone's generation, an importer's too. All
        trade between zones is then ``allocated``, and that at boundary points is ``boundary``.

    Returns
    -------
    DataFrame
        MW from ``bus0`` to ``bus1`` by ``(snapshot, component, name)``, with columns
        ``(kind, origin)``. Each row adds up to the flow.
    """
    require_result(result, "split_flows", Schedule)
    require_known([convention], _CONVENTIONS, "convention", "split_flows")
    hours = select_snapshots(result.inputs, snapshots)
    flows, wanted = result.flows.loc[hours], result.snapshots.get_indexer(hours)
    found: dict[int, np.ndarray] = {}
    for opened, own in result.topologies.items():
        if len(own := np.intersect1d(own, wanted)):
            splitter = _CONVENTIONS[convention](result, opened)
            found |= {hour: splitter.split(hour) for hour in own}
    parts, columns = np.array([found[hour] for hour in wanted]), splitter.columns
    if (wrong := (np.abs(parts.sum(axis=2) - flows) > 10 * OVERLOAD_TOLERANCE).any()).any():
        raise InputError(
            f"The flow on {listing(name for _, name in wrong.index[wrong])} is not that of the "
            "linear power flow, so it cannot be split. Give the result of a DC design."
        )
    rows = [(hour, *branch) for hour in hours for branch in flows.columns]
    return pd.DataFrame(
        parts.reshape(len(rows), len(columns)) + 0.0,
        pd.MultiIndex.from_tuples(rows, names=["snapshot", "component", "name"]),
        pd.MultiIndex.from_tuples(columns, names=["kind", "origin"]),
    )


def adverse_flows(result: Result) -> pd.DataFrame:
    """List the physical flows that run from a high price to a low one.

    Returns
    -------
    DataFrame
        By ``(snapshot, component, name)``: the buses ``from`` and ``to``, the ``mw``, the
        ``price_drop`` and the branch's ``rent`` per hour, before losses.
    """
    require_result(result, "adverse_flows")
    ends, flows = branches(result.inputs), result.flows.to_numpy()
    rise = result.prices[ends["bus1"]].to_numpy() - result.prices[ends["bus0"]].to_numpy()
    drop = -np.sign(flows) * rise
    hour, at = np.nonzero((drop > _SAME_PRICE) & (np.abs(flows) > OVERLOAD_TOLERANCE))
    forward, chosen = flows[hour, at] > 0, ends.iloc[at]
    table = pd.DataFrame(
        {
            "snapshot": result.snapshots[hour],
            "from": np.where(forward, chosen["bus0"], chosen["bus1"]),
            "to": np.where(forward, chosen["bus1"], chosen["bus0"]),
            "mw": np.abs(flows[hour, at]),
            "price_drop": drop[hour, at],
            "rent": (flows * rise)[hour, at],
        },
        chosen.index,
    )
    return table.reset_index().set_index(["snapshot", "component", "name"])


class _ProRata:
    def __init__(self, result: Schedule, opened: tuple[int, ...]) -> None:
        limits, zones = Limits(result.inputs, opened=opened), bus_zones(result.inputs)
        self.limits, self.zones = limits, sorted(set(zones))
        self.flows, self.consumption = result.flows.to_numpy(), result.electricity.to_numpy()
        self.columns = [(kind, zone) for kind in KINDS for zone in self.zones]
        self.columns += [("steered", "links"), ("steered", "phase shifts")]
        self.incidence = incidence(limits.buses, limits.ends)
        # Parts of a zone that nothing connects cannot trade, so each is a pool of its own.
        pool, pools = pd.MultiIndex.from_arrays([zones, limits.system]).factorize()
        self.members = (pool[:, None] == np.arange(len(pools))).astype(float)
        zone, system = (np.asarray(pools.get_level_values(level)) for level in (0, 1))
        self.connected = system[:, None] == system
        self.by_zone = (zone[:, None] == np.array(self.zones, dtype=object)).astype(float)
        one, other = (zones[limits.ends[end]].to_numpy()[:, None] == zone for end in limits.ends)
        self.inside, self.touching = one & other, one | other

    def split(self, hour: int) -> np.ndarray:
        """Return branches by `columns` for the snapshot at a position."""
        flows, consumption = self.flows[hour], self.consumption[hour]
        limits, size = self.limits, len(flows)
        # Injections are read from the flows, which makes a link's losses a load at its end.
        net = self.incidence @ flows
        supply = np.maximum(net + consumption, np.maximum(net, 0))
        fed, taken = (self.members * side[:, None] for side in (supply, supply - net))
        produced, consumed = fed.sum(axis=0), taken.sum(axis=0)
        own = np.minimum(produced, consumed)
        wanted = self.connected * (consumed - own)
        trade = (produced - own)[:, None] * _shares(wanted.T).T

        # Between synchronous areas a trade uses the links in proportion to what they carry.
        on_links = flows[limits.link_rows]
        root = np.sqrt(np.abs(on_links) + NOTHING)
        routes = root[:, None] * np.linalg.pinv(limits.link_export * root, 1e-10) @ limits.area
        factors = limits.by_injection[:size] + limits.by_link[:size] @ routes
        source, sink = factors @ _shares(fed), factors @ _shares(taken)

        domestic = (source - sink) * own
        abroad = source * trade.sum(axis=1) - sink @ trade.T
        arriving = source * (self.touching @ trade.T) - (sink * self.touching) @ trade.T
        parts = [
            domestic * self.inside,
            domestic * ~self.inside,
            abroad * self.touching,
            arriving * ~self.touching,
            (abroad - arriving) * ~self.touching,
        ]
        steered = limits.by_link[:size] @ (on_links - routes @ net)
        shifted = limits.offset[hour, :size]
        return np.column_stack([*(part @ self.by_zone for part in parts), steered, shifted])


_CONVENTIONS: dict[str, type[_ProRata | Colouring]] = {"pro-rata": _ProRata, "powsybl": Colouring}


def _shares(amounts: np.ndarray) -> np.ndarray:
    total = amounts.sum(axis=0)
    return amounts / np.where(total > 0, total, 1.0)
