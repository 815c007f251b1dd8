"""The nodal model of each hour, with the places of its bids and limits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from pypsa import Network
from scipy import sparse

from pypsa_zonal.clearing.diagnosis import explain
from pypsa_zonal.clearing.modelling import modelled
from pypsa_zonal.clearing.pipeline import in_models
from pypsa_zonal.clearing.settings import Builder, Settings
from pypsa_zonal.constraints import define_cuts, define_grid, define_load_shedding
from pypsa_zonal.constraints.one_result import define_market_rule
from pypsa_zonal.constraints.pricing_rule import RuledBids, list_offers, read_bids
from pypsa_zonal.constraints.terms import add_limit, balance_constraints, rows_of
from pypsa_zonal.designs.nodal import Nodal
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.grid.operation import Operation
from pypsa_zonal.inputs.border_terms import refuse_terms
from pypsa_zonal.inputs.roles import with_role
from pypsa_zonal.inputs.time_links import couplings
from pypsa_zonal.market.buses import electric_buses
from pypsa_zonal.market.components import BRANCHES
from pypsa_zonal.market.cuts import flow_variable
from pypsa_zonal.market.store import price_cap
from pypsa_zonal.solve.extension import curvature_of, rows_as_bounds, with_columns, with_costs
from pypsa_zonal.solve.model import Conflict, ModelArrays
from pypsa_zonal.solve.program import Point, Program
from pypsa_zonal.solve.session import Session

Labelled = tuple[dict[str, pd.Series], dict[str, pd.Series]]


@dataclass(frozen=True, eq=False)
class Hour:
    """One snapshot's nodal market, with costs per hour.

    Attributes
    ----------
    full : Program
        As PyPSA writes it.
    nodal : Point
        Its optimum.
    columns, rows : dict of Series
        The places of the variables and constraints in `full`, by asset; −1 where there is none.
    offers : DataFrame
        From `list_offers`.
    balances : ndarray
        The row of each electric bus.
    """

    snapshot: object
    weight: float
    full: Program
    nodal: Point
    columns: dict[str, pd.Series]
    rows: dict[str, pd.Series]
    offers: pd.DataFrame
    balances: np.ndarray
    price_cap: float

    @cached_property
    def _cuts(self) -> pd.Series:
        cuts = self.rows.get("Cut-limit", pd.Series(dtype=int))
        return cuts[cuts >= 0]

    @cached_property
    def _reduced(self) -> tuple[Program, np.ndarray]:
        # A cut on one variable is still the grid's limit, and no capacity of a bid or branch.
        plain = replace(self.full, rule=None, tie_break=0 * self.full.cost)
        return rows_as_bounds(plain, self._cuts.to_numpy())

    @property
    def program(self) -> Program:
        """The same problem with capacities as bounds."""
        return self._reduced[0]

    @property
    def nodal_prices(self) -> np.ndarray:
        return self.nodal.duals[self.balances]

    def bids(self, rule: str) -> RuledBids:
        bids = read_bids(self.program, self.offers, self.price_cap)
        return bids.rationed() if rule == "rationing" else bids

    def labelled(self, x: np.ndarray, duals: np.ndarray) -> Labelled:
        """Return values of the variables and duals of the rows of `full` as Series, by name."""

        def by_asset(places: dict[str, pd.Series], values: np.ndarray) -> dict[str, pd.Series]:
            padded = np.r_[values, 0.0]
            return {name: pd.Series(padded[at.to_numpy()], at.index) for name, at in places.items()}

        return by_asset(self.columns, x), by_asset(self.rows, duals * self.weight)

    def bus_duals(self, duals: np.ndarray) -> np.ndarray:
        """Return each electric bus's dual among those of `program`; 0 if it has one variable."""
        return np.r_[duals, 0.0][self._kept(self.balances)]

    def _kept(self, rows: np.ndarray) -> np.ndarray:
        """Return where rows of `full` are in `program`; −1 for those that became bounds."""
        return pd.Index(self._reduced[1]).get_indexer(rows)

    @cached_property
    def overloads(self) -> tuple[list[tuple[str, str]], sparse.csr_array]:
        """The limits of the grid, and for each a column of `program` that would exceed it."""
        names, entries = [], []
        for component in BRANCHES:
            if (at := self.columns.get(flow_variable(component))) is not None:
                at = at[at >= 0]
                for direction, bound in ((1, self.program.upper), (-1, self.program.lower)):
                    limited = at[np.isfinite(bound[at])]
                    names += [(component, name) for name in limited.index]
                    entries.append(direction * self.program.matrix[:, limited.to_numpy()])
        names += [("Cut", name) for name in self._cuts.index]
        identity = sparse.eye_array(self.program.matrix.shape[0], format="csr")
        entries.append(-identity[:, self._kept(self._cuts.to_numpy())])
        return names, sparse.hstack(entries, format="csr")

    @cached_property
    def softened(self) -> Program:
        """`program` with the `overloads`, whose MW are all that it costs."""
        names, entries = self.overloads
        zeros, nothing = np.zeros(len(names)), 0 * self.program.cost
        free = with_costs(self.program, nothing, nothing)
        return with_columns(free, zeros, zeros + np.inf, zeros + 1.0, entries)


def require_simple_bids(n: Network, owner: str, hold_storage: bool) -> None:
    """Raise an `InputError` for whatever trades without a bid curve of its own for each hour."""
    refuse_terms(n, owner, "ramp", "loss")
    for kind, names in couplings(n):
        stores = kind in ("storage unit", "store")
        if not (stores and hold_storage):
            remedy = (
                "Hold it to its nodal schedule with storage='nodal'," if stores else "Remove it,"
            )
            raise InputError(
                f"{owner} does not support the {kind} {listing(names)}, by which one hour's bids "
                f"depend on other hours. {remedy} or replace it with hourly bids."
            )
    for component in ("Link", "Process"):
        if len(names := with_role(n, component, "plant", "converter")):
            raise InputError(
                f"{owner} does not support the {component.lower()} {listing(names)}, which "
                "converts energy: its bid depends on another price. Replace it with a generator."
            )


def read_hours(inputs: Network, settings: Settings) -> Iterator[Hour]:
    """Yield the hours of a prepared network that `require_simple_bids` accepts.

    Storage is held to its schedule under nodal prices.
    """
    n, session = inputs, Session(settings.solver)
    buses = electric_buses(n)
    builders = [
        define_load_shedding,
        define_grid,
        define_cuts,
        settings.extra_functionality,
        define_market_rule,
    ]
    if any(couplings(n)):
        builders.append(_holding_storage(Nodal(remedies=False).clear(inputs, settings).operation))
    for snapshots in in_models(n.snapshots):
        batch = modelled(n, snapshots, *builders)
        arrays = ModelArrays(batch.model, batch.builder_record)
        for step, (rows, columns) in enumerate(_blocks(arrays)):
            snapshot, full = batch.snapshots[step], arrays.program.part(rows, columns)
            weight = float(batch.snapshot_weightings["objective"].iloc[step])
            full = with_costs(full, full.cost / weight, curvature_of(full) / weight)
            try:
                nodal = arrays.solve_block(session, full, rows, [snapshot])
            except Conflict as conflict:
                raise explain(conflict) from None
            at, on = _places(arrays.columns, step, columns), _places(arrays.rows, step, rows)
            balances = pd.concat([on[name] for name in balance_constraints(on)])[buses].to_numpy()
            offers = list_offers(n, at)
            yield Hour(snapshot, weight, full, nodal, at, on, offers, balances, price_cap(n))


def _holding_storage(operation: Operation) -> Builder:
    def hold(n: Network, snapshots: pd.Index) -> None:
        for name in list(n.model.constraints):
            if name.startswith(("StorageUnit-", "Store-")):
                n.model.remove_constraints(name)
        for variable, schedule in operation.items():
            if variable.startswith(("StorageUnit-", "Store-")) and variable in n.model.variables:
                add_limit(n, f"{variable}-held", variable, schedule.columns, "=", rows_of(schedule))
        if len(links := with_role(n, "Link", "storage")):
            add_limit(n, "Link-p-held", "Link-p", links, "=", rows_of(operation["Link-p"]))

    return hold


def _blocks(arrays: ModelArrays) -> list[tuple[np.ndarray, np.ndarray]]:
    program, blocks = arrays.program, arrays.blocks()
    products = program.is_quadratic and (
        sparse.csr_array(program.quadratic).count_nonzero()
        > np.count_nonzero(curvature_of(program))
    )
    if blocks is None or program.integer.any() or products:
        raise InputError(
            "Uniform prices are found hour by hour, so extra_functionality may add only "
            "continuous variables and linear constraints that each belong to one snapshot."
        )
    return blocks


def _places(positions: dict[str, xr.DataArray], step: int, block: np.ndarray) -> dict:
    index = pd.Index(block)
    return {
        name: pd.Series(index.get_indexer(at.to_numpy()[step]), at.get_index(at.dims[1]))
        for name, at in positions.items()
        if at.ndim == 2
    }
