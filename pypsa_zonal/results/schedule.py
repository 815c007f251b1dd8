"""What a market result and a redispatch have in common: an operation on the physical grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.grid.border_flows import ENDS, lost_at, ramping, unbought_losses
from pypsa_zonal.grid.operation import (
    assets_by_bus,
    at_buses,
    bus_injections,
    cut_flows,
    sum_by,
    terminal_power,
    values,
)
from pypsa_zonal.grid.remedies import Remedies
from pypsa_zonal.inputs.borders import ties
from pypsa_zonal.inputs.branches import ratings
from pypsa_zonal.inputs.cuts import all_cuts
from pypsa_zonal.inputs.roles import CUSTOMERS, has_role, shedders, transmission_links
from pypsa_zonal.inputs.shifters import shifters
from pypsa_zonal.inputs.terminals import terminals
from pypsa_zonal.market.buses import consumer_buses, electric_buses, feeders
from pypsa_zonal.market.components import active, by_component, hourly
from pypsa_zonal.market.cuts import cut_limits
from pypsa_zonal.market.reading import seal
from pypsa_zonal.market.zones import account_zones
from pypsa_zonal.results.acting import (
    costs_by_bus,
    openings,
)
from pypsa_zonal.results.costs import asset_costs
from pypsa_zonal.results.keeping import kept_table

OVERLOAD_TOLERANCE = 1e-4  # MW


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """Who produces and consumes, and what then flows. Tables have a row for each snapshot.

    Attributes
    ----------
    inputs : pypsa.Network
        A private copy of the network as it was cleared, with the phase shifts that were chosen.
        Do not change it.
    operation : dict of DataFrame
        The solved variables under PyPSA's names, such as ``Generator-p`` and ``Load-shed``.
    flows : DataFrame
        Physical MW from ``bus0`` to ``bus1``, with columns ``(component, name)``.
    """

    inputs: Network
    operation: dict[str, pd.DataFrame]
    flows: pd.DataFrame

    def __post_init__(self) -> None:
        seal(self.inputs)

    @property
    def snapshots(self) -> pd.Index:
        return self.inputs.snapshots

    @property
    def weights(self) -> pd.Series:
        """The hours that each snapshot stands for."""
        return self.inputs.snapshot_weightings["objective"]

    @cached_property
    def zones(self) -> pd.Series:
        """The zone in whose accounts each bus is."""
        return account_zones(self.inputs)

    @kept_table
    def dispatch(self) -> pd.DataFrame:
        """MW by generator, with PyPSA's sign."""
        names = self.inputs.c.generators.static.index
        return values(self.inputs, self.operation, "Generator-p").reindex(
            columns=names, fill_value=0.0
        )

    @kept_table
    def injections(self) -> pd.DataFrame:
        """Net MW that each bus feeds into the grid."""
        return bus_injections(self.inputs, self.operation)

    @cached_property
    def net_positions(self) -> pd.DataFrame:
        """Net MW that each zone feeds into the grid."""
        return self.by_zone(self.injections)

    @kept_table
    def consumption(self) -> pd.DataFrame:
        """MW by bus that loads and demand bids take; storage is not counted."""
        return at_buses(self.inputs, self._taken(CUSTOMERS))

    @kept_table
    def electric_demand(self) -> pd.DataFrame:
        """MW of electricity asked for, served or not, by the grid's bus that supplies it."""
        n, table = self.inputs, terminals(self.inputs)
        elsewhere = (table["component"] == "Generator") & ~table["bus"].isin(consumer_buses(n))
        taken = self._taken(["demand"]).drop(columns=table.index[elsewhere], errors="ignore")
        asked = at_buses(n, taken) + self.by_bus(values(n, self.operation, "Load-shed"), "Load")
        return sum_by(asked, feeders(n), electric_buses(n))

    @kept_table
    def electricity(self) -> pd.DataFrame:
        """The part of `electric_demand` that is served."""
        n, lost = self.inputs, self.unserved[consumer_buses(self.inputs)]
        return self.electric_demand - sum_by(lost, feeders(n), electric_buses(n))

    def _taken(self, roles: Sequence[str]) -> pd.DataFrame:
        table = terminals(self.inputs)
        chosen = table["role"].isin(roles).to_numpy()
        taken = -terminal_power(self.inputs, self.operation).to_numpy()[:, chosen]
        # A negative load is a producer.
        taken = np.where(table["component"][chosen] == "Load", taken.clip(min=0), taken)
        return pd.DataFrame(taken + 0.0, self.snapshots, table.index[chosen])

    @kept_table
    def unserved(self) -> pd.DataFrame:
        """MW of inelastic load that is curtailed, by bus; shedding generators' output is, too."""
        n, own = self.inputs, shedders(self.inputs)
        shed = self.by_bus(values(n, self.operation, "Load-shed"), "Load")
        return shed + self.by_bus(
            self.dispatch[own] * active(n, "Generator")["sign"][own], "Generator"
        )

    @kept_table
    def asset_costs(self) -> pd.DataFrame:
        """Money per hour by ``(component, name)``; a demand bid costs minus its value."""
        return asset_costs(self.inputs, self.operation)

    @cached_property
    def production_cost(self) -> pd.DataFrame:
        """Money per hour by zone, without demand bids and lost load. A plant brings its fuel."""
        return self._own_costs

    @cached_property
    def _own_costs(self) -> pd.DataFrame:
        costs = self.asset_costs
        own = costs.loc[:, ~has_role(self.inputs, costs.columns, *CUSTOMERS)]
        return self.of_assets(own) + self.action_cost

    @cached_property
    def action_cost(self) -> pd.DataFrame:
        """Money per hour that moved shifters and open branches cost, by the zone of ``bus0``."""
        return self.by_zone(costs_by_bus(self.inputs, self.operation))

    @property
    def remedies(self) -> Remedies:
        """What the operator may do to the grid."""
        return Remedies()

    @cached_property
    def phase_shifts(self) -> pd.DataFrame:
        """The degrees at which each phase shifter stands."""
        return hourly(self.inputs, "Transformer", "phase_shift", shifters(self.inputs).names)

    @cached_property
    def opened(self) -> pd.DataFrame:
        """Whether each ``(component, name)`` that could be opened is open."""
        return openings(self.inputs, self.operation) > 0.5

    @cached_property
    def topologies(self) -> dict[tuple[int, ...], np.ndarray]:
        """The positions of the snapshots, by the positions of the branches that are open."""
        if not self.opened.any(axis=None):
            return {(): np.arange(len(self.snapshots))}
        at = self.flows.columns.get_indexer(self.opened.columns)
        patterns, number = np.unique(self.opened.to_numpy(), axis=0, return_inverse=True)
        return {
            tuple(sorted(at[pattern].tolist())): np.flatnonzero(number.ravel() == own)
            for own, pattern in enumerate(patterns)
        }

    @kept_table
    def loading(self) -> pd.DataFrame:
        """Each branch's flow as a share of its limit in that direction."""
        lower, upper = ratings(self.inputs)
        limit = upper.where(self.flows >= 0, -lower)
        return (self.flows.abs() / limit.abs()).where(self.flows.abs() > OVERLOAD_TOLERANCE, 0.0)

    @cached_property
    def cut_flows(self) -> pd.DataFrame:
        """MW over each cut, relaxed ones included."""
        return cut_flows(self.inputs, all_cuts(self.inputs), self.operation, self.flows)

    @cached_property
    def violations(self) -> pd.DataFrame:
        """One row for each branch, cut or border's ramp in each snapshot that overloads it."""
        cuts, (lower, upper) = all_cuts(self.inputs), ratings(self.inputs)
        over_cuts = pd.concat({"Cut": self.cut_flows}, axis=1)
        change, within_ramps = ramping(self.inputs, self.flows)
        columns = [*self.flows.columns, *over_cuts.columns, *(("Ramp", name) for name in change)]
        flow = np.hstack([self.flows, over_cuts, change])
        allowed = np.hstack(
            [
                self.flows.clip(lower, upper),
                np.minimum(over_cuts.to_numpy(), cut_limits(self.inputs, cuts).to_numpy()),
                within_ramps,
            ]
        )
        row, column = np.nonzero(np.abs(flow - allowed) > OVERLOAD_TOLERANCE)
        relaxed = {("Cut", cut.name) for cut in cuts if cut.relaxed}
        return pd.DataFrame(
            {
                "snapshot": self.snapshots[row],
                "component": pd.array([columns[at][0] for at in column], dtype=object),
                "name": pd.array([columns[at][1] for at in column], dtype=object),
                "flow": flow[row, column],
                "limit": allowed[row, column],
                "overload": np.abs(flow - allowed)[row, column],
                "relaxed": np.array([columns[at] in relaxed for at in column], dtype=bool),
            }
        )

    @cached_property
    def fits(self) -> pd.Series:
        """Whether each snapshot could happen: nothing is overloaded, and all losses are paid."""
        n, links = self.inputs, transmission_links(self.inputs)
        broken = self.snapshots.isin(self.violations["snapshot"][~self.violations["relaxed"]])
        broken |= unbought_losses(n, self.operation, self.flows) > OVERLOAD_TOLERANCE
        if len(links):
            # The second stage steers links for nothing.
            steered = (self.flows["Link"] - values(n, self.operation, "Link-p")[links]).abs()
            costly = hourly(n, "Link", "efficiency", links) != 1
            for cost in ("marginal_cost", "marginal_cost_quadratic"):
                costly |= hourly(n, "Link", cost, links) != 0
            broken |= ((steered > OVERLOAD_TOLERANCE) & costly).any(axis=1).to_numpy()
        return pd.Series(~broken, self.snapshots, name="fits")

    @cached_property
    def physical_exchanges(self) -> pd.DataFrame:
        """Physical MW by directed border, with columns ``(from, to)``."""
        return self.by_border(self.flows)

    @cached_property
    def border_losses(self) -> pd.DataFrame:
        """MW bought for the losses of each directed border, with columns ``(from, to)``."""
        index = ties(self.inputs).index
        backward, forward = (lost_at(self.inputs, self.operation, end, index) for end in ENDS)
        return self.by_border(forward - backward)

    def by_bus(self, frame: pd.DataFrame, component: str) -> pd.DataFrame:
        """Add up a table of one component's assets by bus."""
        return assets_by_bus(self.inputs, by_component({component: frame}))

    def by_zone(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Add up a table of buses by zone."""
        return sum_by(frame, self.zones, pd.Index(sorted(set(self.zones)), name="zone"))

    def of_assets(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Add up a table of ``(component, name)`` by zone."""
        return self.by_zone(assets_by_bus(self.inputs, frame))

    def by_border(self, flows: pd.DataFrame) -> pd.DataFrame:
        """Add up flows on branches by directed border, each tie in the direction it runs."""
        tied = ties(self.inputs)
        along, against = (
            pd.MultiIndex.from_frame(tied),
            pd.MultiIndex.from_frame(tied.iloc[:, ::-1]),
        )
        borders = along.append(against).set_names(["from", "to"])
        carried = flows[tied.index].to_numpy()
        both = pd.DataFrame(np.hstack([carried, -carried]).clip(min=0), flows.index)
        directed = borders.unique().sort_values()
        sums = sum_by(both, pd.Series(directed.get_indexer(borders)), pd.RangeIndex(len(directed)))
        return sums.set_axis(directed, axis=1)

    def total(self, frame: pd.DataFrame | pd.Series) -> pd.Series:
        """Add up a table over its snapshots with their weights, which turns MW into MWh."""
        return self.weights @ frame
