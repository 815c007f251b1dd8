"""`clear`: one network, one design, one result."""

from dataclasses import astuple, replace
from typing import Any

from pypsa import Network

from pypsa_zonal.clearing.design import PRICINGS, Design
from pypsa_zonal.clearing.loss_tariff import Tariff
from pypsa_zonal.clearing.settings import Builder, Settings, Window
from pypsa_zonal.clearing.uplift import clear_with_uplift
from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.inputs.faults import check_offers
from pypsa_zonal.inputs.notes import notes
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.inputs.time_links import couplings
from pypsa_zonal.results.result import Result
from pypsa_zonal.solve.deadline import one_problem
from pypsa_zonal.solve.options import Solver, as_solver


def clear(
    n: Network,
    design: Design,
    snapshots: Any = None,
    *,
    solver: Solver | str | None = None,
    extra_functionality: Builder | None = None,
    window: Window = None,
    overlap: int = 0,
    price_range: bool = False,
    workers: int | None = None,
    client: Any = None,
) -> Result:
    """Clear a market on a network, which is left untouched.

    Parameters
    ----------
    n : pypsa.Network
    design : Design
        Such as ``Nodal()`` or ``Hybrid(nodal=["PL"])``.
    snapshots : optional
        One snapshot, a list or a slice. The default is all.
    solver : Solver or str, optional
        The default is HiGHS, and Clarabel for sloped bids.
    extra_functionality : callable, optional
        Called as in PyPSA, with a copy of the network and its snapshots, after the design is in
        the model.
    window : "auto", int or Foresight, optional
        How to clear hours that depend on each other; by default all at once. ``"auto"`` plans
        storage and budgets coarsely, and follows the plan in windows. A number clears that many
        snapshots at a time, blind to the rest.
    overlap : int
        The snapshots that each window looks ahead.
    price_range : bool
        Whether to add the lowest and highest valid price of each bus to the result's ``details``.
        ``info["price_choices"]`` always counts the snapshots in which some price has a range.
    workers, client : optional
        Where a long period's independent hours run, or its stretches under ``window="auto"``, as
        for `sweep`. The result is the same anywhere.

    Raises
    ------
    InputError, InfeasibleError, SolverError
    """
    require_design(design)
    settings = Settings(
        as_solver(solver), extra_functionality, window, overlap, price_range, workers, client
    )
    return clear_prepared(prepare(n, snapshots), design, settings)


@one_problem()
def clear_prepared(inputs: Network, design: Design, settings: Settings) -> Result:
    """Clear a market on what `prepare` has returned."""
    check_offers(inputs)
    if design.losses is None:
        result = clear_with_uplift(design, inputs, settings)
    else:
        tariff = Tariff(inputs, design.losses, settings)
        result = tariff.settle(clear_with_uplift(design, *tariff.shift(settings)))
    return described(result, inputs, settings)


def described(result: Result, inputs: Network, settings: Settings) -> Result:
    """Add to a result's ``info`` how it was solved, and what was assumed."""
    solved_by = {
        "solver": settings.solver.name,
        "window": settings.window_label,
        "overlap": settings.overlap,
    }
    if any(couplings(inputs)):
        layout = settings.windows(inputs) if any(couplings(inputs, orders=False)) else None
        solved_by["windows"] = [] if layout is None else list(astuple(layout))
    full_grid = result.design.pooling(inputs).pools.empty
    about = {"full_grid": full_grid, "assumptions": notes(inputs)}
    return replace(result, info=solved_by | about | result.info)


def require_design(design: object) -> None:
    """Raise an `InputError` unless `design` is an instance of a design."""
    if not isinstance(design, Design):
        example = design.__name__ if isinstance(design, type) else "Nodal"
        raise InputError(f"{design!r} is not a market design. Write, for example, {example}().")
    # A user's design may have a parameter of this name with a meaning of its own.
    if design.__dataclass_fields__["pricing"] is Design.__dataclass_fields__["pricing"]:
        require_known([str(design.pricing)], PRICINGS, "pricing", design.name)
