"""From a prepared network and builders to a solution, by the fastest path that is safe."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.batching import Advance, batches, in_batches
from pypsa_zonal.clearing.diagnosis import explain
from pypsa_zonal.clearing.modelling import modelled
from pypsa_zonal.clearing.one_way import one_way_at_a_time
from pypsa_zonal.clearing.settings import Builder, Settings
from pypsa_zonal.clearing.solutions import is_wanted, joined, kept_part
from pypsa_zonal.clearing.template_data import follows_template, step_data
from pypsa_zonal.clearing.windows.layout import variables_per_snapshot
from pypsa_zonal.clearing.windows.stretches import solve_in_windows
from pypsa_zonal.constraints.one_result import define_market_rule
from pypsa_zonal.constraints.orders import define_orders
from pypsa_zonal.constraints.shedding import define_load_shedding
from pypsa_zonal.errors import MarketWarning, listing
from pypsa_zonal.inputs.orders import free_cuts, order_couplings
from pypsa_zonal.inputs.time_links import couplings
from pypsa_zonal.progress import counting
from pypsa_zonal.solve.model import Conflict, ModelArrays, Solution, solve
from pypsa_zonal.solve.options import Solver
from pypsa_zonal.solve.session import Session
from pypsa_zonal.solve.template import StepData, Template

_MODEL_BATCH = 168  # independent hours
_HUGE_MODEL = 2_000_000  # variables


@one_way_at_a_time
def solve_network(
    inputs: Network,
    define: Builder,
    settings: Settings,
    recorded: bool,
    hours: pd.Index | None = None,
) -> Solution:
    """Apply `define` to PyPSA's model of `inputs` and solve it.

    `recorded` promises that `define` gives all its hourly data as functions of the network (see
    `constraints.terms`), so that a model of two hours can serve for all. `hours` picks some of
    a network's independent snapshots.
    """
    hours, session = inputs.snapshots if hours is None else hours, settings.session()
    independent = settings.extra_functionality is None and not any(couplings(inputs, orders=False))

    def at_once(n: Network, snapshots: pd.Index, advance: Advance) -> Solution:
        n = modelled(n, snapshots, define, settings.extra_functionality)
        return solve(n.model, session, n.builder_record, advance)

    def coarsely(n: Network) -> Solution:
        with counting("Planning the storage", None) as advance:
            return at_once(n, n.snapshots, advance)

    what = "Clearing" if settings.follows is None else "Redispatching"
    try:
        with counting(what, len(hours)) as advance:
            if independent:
                parts = _by_template(inputs, hours, define, settings, advance) if recorded else None
                apart = (
                    kept_part(at_once(inputs, own, advance), own) for own in _whole(inputs, hours)
                )
                return joined(parts or apart, hours)
            if (layout := settings.windows(inputs)) is not None:
                return solve_in_windows(
                    inputs, define, settings, recorded, layout, coarsely, advance
                )
            _warn_if_huge(inputs)
            return at_once(inputs, hours, advance)
    except Conflict as conflict:
        raise explain(conflict) from None


def solve_market(
    inputs: Network,
    define: Builder,
    settings: Settings,
    recorded: bool,
    hours: pd.Index | None = None,
) -> Solution:
    """Solve a design's model, in which load is lost at its value."""

    def market(n: Network, snapshots: pd.Index) -> None:
        define_load_shedding(n, snapshots)
        define(n, snapshots)
        define_orders(n, snapshots)
        define_market_rule(n, snapshots)
        if settings.bidding is not None:
            settings.bidding(n, snapshots)

    recorded = recorded and not any(order_couplings(inputs))
    return solve_network(inputs, market, settings, recorded, hours)


def in_models(snapshots: pd.Index) -> Iterator[pd.Index]:
    """Cut independent hours into as many as one model should hold."""
    return batches(snapshots, _MODEL_BATCH)


def _whole(inputs: Network, hours: pd.Index) -> Iterator[pd.Index]:
    """Cut independent hours into batches that hold whole orders."""
    if not any(order_couplings(inputs)):
        return in_models(hours)
    cuts = free_cuts(inputs)
    ends = np.unique(cuts[np.searchsorted(cuts, range(0, len(hours), _MODEL_BATCH))])
    return (hours[start:end] for start, end in pairwise([*ends[ends < len(hours)], len(hours)]))


def _by_template(
    inputs: Network,
    hours: pd.Index,
    define: Builder,
    settings: Settings,
    advance: Advance,
) -> Iterator[Solution] | None:
    if len(inputs.snapshots) <= 2 or not follows_template(inputs):
        return None
    sample = modelled(inputs, inputs.snapshots[[0, -1]], define)
    arrays = ModelArrays(sample.model, sample.builder_record)
    if (template := Template.verified(arrays, step_data(sample, sample))) is None:
        return None
    job = partial(_solve_batch, template, settings.solver, settings.price_range)
    return in_batches(inputs, hours, partial(step_data, modelled=sample), job, settings, advance)


def _solve_batch(
    template: Template, solver: Solver, price_range: bool, data: StepData, advance: Advance
) -> Solution:
    return template.solve(Session(solver, price_range), data, is_wanted, advance)


def _warn_if_huge(n: Network) -> None:
    if (size := variables_per_snapshot(n) * len(n.snapshots)) > _HUGE_MODEL:
        causes = [f"the {kind} {listing(names, most=2)}" for kind, names in couplings(n, False)]
        warnings.warn(
            f"All {len(n.snapshots):,} snapshots become one model of some {size / 1e6:.0f} million "
            f"variables, as {next(iter(causes), 'extra_functionality')} ties them together. That "
            'may take hours and many GB. Use window="auto", or --window auto.',
            MarketWarning,
            stacklevel=2,
        )
