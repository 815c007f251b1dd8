"""Builders for flow-based coupling: the net positions of hubs, and the domain that limits them."""

import pandas as pd
import xarray as xr
from pypsa import Network

from pypsa_zonal.constraints.allocations import FLOW_BASED, define_long_term, share_of
from pypsa_zonal.constraints.terms import (
    add_constraint,
    add_variables,
    entries,
    record,
    weighted_sum,
)
from pypsa_zonal.constraints.transport import BACKWARD, FORWARD
from pypsa_zonal.grid.domain import Domain
from pypsa_zonal.grid.exchanges import ac_routes, link_rates
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.inputs.cuts import cut_load, cut_weights

POSITION, DOMAIN_LIMIT = "Hub-position", "Domain-limit"


def define_domain(n: Network, snapshots: pd.Index, pooling: Pooling, domain: Domain) -> None:
    """Hold ``Σ ptdf·position ≤ ram`` for each critical element. Call `define_trade` first.

    A virtual hub's ``Hub-position`` is what its link feeds in. A zone's is its net export to the
    other hubs of the domain, over lines and through the virtual hubs that lie in it. Long-term
    allocations widen the domain to its convex hull with them; see `define_long_term`.
    """
    _define_positions(n, snapshots, pooling, domain.hubs)
    elements = domain.ram.columns
    if elements.empty:
        return
    if domain.long_term is not None:
        define_long_term(n, snapshots, domain, POSITION)
    positions = n.model.variables[POSITION if domain.long_term is None else FLOW_BASED]
    coords = [positions.indexes["snapshot"], elements, positions.indexes["hub"]]
    lhs = (positions * xr.DataArray(domain.ptdf_in(snapshots), coords)).sum("hub")
    if domain.cuts:
        weights = {v: w for v, w in cut_weights(n, domain.cuts).items() if v in n.model.variables}
        lhs += weighted_sum(n, elements, weights)

    def margins(n: Network) -> pd.DataFrame:
        taken = cut_load(n, domain.cuts).reindex(columns=elements, fill_value=0.0)
        return domain.ram.reindex(n.snapshots) - taken

    if domain.long_term is not None:
        lhs += share_of(n, elements, margins(n).loc[snapshots].to_numpy())
    add_constraint(n, DOMAIN_LIMIT, lhs, "<=", margins)
    record(n).lazy.append(DOMAIN_LIMIT)


def _define_positions(
    n: Network, snapshots: pd.Index, pooling: Pooling, hubs: pd.DataFrame
) -> None:
    names, virtual = hubs.index, hubs[hubs["link"] != ""]
    routes = pooling.routes.loc[ac_routes(n, pooling, hubs)]
    add_variables(n, snapshots, POSITION, names)
    export = pd.concat(
        [entries(routes["pool0"], routes.index, 1.0), entries(routes["pool1"], routes.index, -1.0)]
    )
    own = pd.concat([entries(names, names, 1.0), entries(virtual["pool"], virtual.index, 1.0)])
    lhs = weighted_sum(n, names, {POSITION: own, FORWARD: -export, BACKWARD: export})
    if len(virtual):
        carried = weighted_sum(n, names, {"Link-p": entries(virtual.index, virtual["link"], 1.0)})
        rates = link_rates(n, hubs).loc[snapshots].to_numpy()
        lhs -= carried * xr.DataArray(rates, [carried.indexes["snapshot"], names])
    add_constraint(n, "Hub-definition", lhs, "=", 0.0)
