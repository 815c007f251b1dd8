"""Networks on either stack, by way of PyPSA's private attributes."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd
from pypsa import Network

from pypsa_zonal.compat.threads import keeping_warning_filters, shared


def copy_network(n: Network, snapshots: pd.Index | None = None, sharing: bool = False) -> Network:
    """Copy a network, or some of its snapshots, without its optimisation model.

    ``n.copy()`` raises after a solve, and with a selection it adds every component anew,
    which takes thirty times as long. With `sharing`, both have the same hourly tables, which may
    then be replaced but not changed.
    """
    # deepcopy uses what its memo holds for an object in place of a copy of it.
    stand_ins: dict[int, object] = {}
    for name in ("_model", "_optimize_window"):
        if (attached := getattr(n, name, None)) is not None:
            stand_ins[id(attached)] = None
    if "obj" in (sub_networks := n.c.sub_networks.static):
        # Sub-network objects point back at the original; PyPSA makes new ones when it needs them.
        stand_ins[id(sub_networks)] = sub_networks.iloc[:0].drop(columns="obj")
    if snapshots is not None:
        rows = n.snapshots.get_indexer(snapshots)
        index = n.snapshots[rows]
        stand_ins[id(n._snapshots_data)] = n._snapshots_data.take(rows)
        for component in n.components.values():
            for frame in component.dynamic.values():
                stand_ins[id(frame)] = frame.reindex(index)
    elif sharing:
        stand_ins |= {id(own): own for c in n.components.values() for own in c.dynamic.values()}
    return copy.deepcopy(n, stand_ins)


def set_objective(n: Network, value: float | None) -> None:
    """Give a network its objective value, which makes PyPSA see it as solved, or take it away."""
    n._objective = value
    n._objective_constant = None if value is None else 0.0


def unsupported_features(n: Network) -> Iterator[tuple[str, str, pd.Index]]:
    """Yield feature, component and assets for what newer PyPSA models and the markets do not."""
    for component in n.components:
        static = component.static
        for attribute, breakpoints in getattr(component, "piecewise", {}).items():
            if not breakpoints.empty:
                yield f"a piecewise {attribute}", component.name, breakpoints.columns.unique(0)
        if "maintainable" in static:
            scheduled = static["maintainable"].eq(True)
            yield "maintenance scheduling", component.name, static.index[scheduled]


@shared
@contextmanager
def quiet() -> Iterator[None]:
    """Silence the progress logs and the notices about future versions of PyPSA and linopy."""
    loggers = [logging.getLogger(name) for name in ("pypsa", "linopy")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with keeping_warning_filters(), warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def lend_model(n: Network, source: Network) -> None:
    """Give `n` its own copy of the model of `source`, as if `create_model` had built it."""
    for name in ("_multi_invest", "_linearized_uc", "_optimize_window"):
        if hasattr(source, name):
            setattr(n, name, getattr(source, name))
    n._model = source.model.copy()


def drop_periods(n: Network) -> None:
    """Index a network of one investment period by its timesteps alone."""
    steps = n.snapshots.get_level_values(-1).rename("snapshot")
    for component in n.components.values():
        for attribute, frame in component.dynamic.items():
            component.dynamic[attribute] = frame.reindex(n.snapshots).set_axis(steps)
    n._snapshots_data = n._snapshots_data.set_axis(steps)
    n._investment_periods_data = n._investment_periods_data.iloc[:0]
    n._multi_invest = 0
