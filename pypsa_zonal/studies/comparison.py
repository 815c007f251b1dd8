"""Several designs on one network, side by side."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.run import clear_prepared, require_design
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.designs.unconstrained import Unconstrained
from pypsa_zonal.errors import InfeasibleError, InputError, SolverError
from pypsa_zonal.grid.outages import Secured
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.redispatching.run import redispatch
from pypsa_zonal.redispatching.terms import Scope, Terms
from pypsa_zonal.results.display import comparison_html
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.summary import (
    binding_limits,
    border_table,
    market_figures,
    redispatch_figures,
)
from pypsa_zonal.solve.options import Solver, as_solver

Designs = Sequence[Design] | Mapping[str, Design]
_SURPLUSES = ["producers", "consumers", "storage", "grid", "welfare"]


def compare(
    n: Network,
    designs: Designs,
    snapshots: Any = None,
    *,
    scope: Scope | None = "countertrade",
    shed_cost: float = 500.0,
    curtail_cost: float = 500.0,
    security: Secured | None = None,
    solver: Solver | str | None = None,
    window: int | None = None,
    overlap: int = 0,
) -> pd.DataFrame:
    """Clear and redispatch each design, and return a row of totals for each.

    A design that is infeasible or that the solver gives up on has its cause in ``error``, and
    the others go on. `Comparison.run` takes the same arguments and keeps the full results.

    Parameters
    ----------
    n : pypsa.Network
    designs : list of Design, or mapping from label to Design
    snapshots, solver, window, overlap
        As for `clear`.
    scope, shed_cost, curtail_cost, security
        As for `redispatch`. A scope of None leaves redispatch out.

    Returns
    -------
    DataFrame
        ``price <zone>``; surpluses and ``welfare``, and each as a ``… change`` from the
        unconstrained market; ``congestion_rent``; overloads; redispatch cost and volumes.
    """
    terms: dict[str, Any] = {"shed_cost": shed_cost, "curtail_cost": curtail_cost}
    terms |= {"security": security, "solver": solver, "window": window, "overlap": overlap}
    return Comparison.run(n, designs, snapshots, scope=scope, **terms).table


@dataclass(eq=False, repr=False)
class Comparison:
    """The results of several designs, by label.

    Attributes
    ----------
    labels : list of str
    results, redispatches : dict
        Of the designs that have one.
    errors : dict
        The `InfeasibleError` or `SolverError` of each design that lacks one.
    baseline : Result or None
        The unconstrained market.
    """

    labels: list[str]
    results: dict[str, Result] = field(default_factory=dict)
    redispatches: dict[str, Redispatch] = field(default_factory=dict)
    errors: dict[str, InfeasibleError | SolverError] = field(default_factory=dict)
    baseline: Result | None = None

    @classmethod
    def run(
        cls,
        n: Network,
        designs: Designs,
        snapshots: Any = None,
        *,
        scope: Scope | None = "countertrade",
        shed_cost: float = 500.0,
        curtail_cost: float = 500.0,
        security: Secured | None = None,
        solver: Solver | str | None = None,
        window: int | None = None,
        overlap: int = 0,
    ) -> "Comparison":
        """Clear and redispatch each design; see `compare` for the parameters."""
        labelled = label_designs(designs)
        Terms(scope or "zone", shed_cost, curtail_cost, security)
        settings, inputs = Settings(as_solver(solver), None, window, overlap), prepare(n, snapshots)
        _check_designs(inputs, labelled, scope is not None and bool(security))
        comparison = cls(list(labelled))

        for label, design in labelled.items():
            try:
                result = comparison.results[label] = clear_prepared(inputs, design, settings)
                if design == Unconstrained():
                    comparison.baseline = result
                if scope is not None:
                    comparison.redispatches[label] = redispatch(
                        result, scope, shed_cost, curtail_cost, security=security, solver=solver
                    )
            except (InfeasibleError, SolverError) as error:
                comparison.errors[label] = error
        if Unconstrained() not in labelled.values():
            # Without a baseline the changes are NaN, and each design states its own cause.
            with suppress(InfeasibleError, SolverError):
                comparison.baseline = clear_prepared(inputs, Unconstrained(), settings)
        return comparison

    @property
    def table(self) -> pd.DataFrame:
        """A row of totals for each design."""
        baseline = {} if self.baseline is None else market_figures(self.baseline)
        rows: dict[str, dict[str, Any]] = {label: {} for label in self.labels}
        for label, result in self.results.items():
            row = rows[label] = {f"price {zone}": p for zone, p in result.mean_prices.items()}
            row |= market_figures(result)
            row |= {
                f"{name} change": row[name] - baseline.get(name, float("nan"))
                for name in _SURPLUSES
            }
            if label in self.redispatches:
                row |= redispatch_figures(self.redispatches[label])
        table = pd.DataFrame(list(rows.values()), pd.Index(self.labels, name="design"))
        return table.assign(error=[str(self.errors.get(label, "")) for label in self.labels])

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return `table` as ``summary``, and the main tables of all designs stacked by label."""
        final = {**self.results, **self.redispatches}

        def stacked(
            items: Mapping[str, Any], pick: Callable[[Any], pd.DataFrame]
        ) -> pd.DataFrame | None:
            return (
                pd.concat({k: pick(v) for k, v in items.items()}, names=["design"])
                if items
                else None
            )

        found = {
            "summary": self.table,
            "zonal_prices": stacked(self.results, lambda r: r.zonal_prices),
            "prices": stacked(self.results, lambda r: r.prices),
            "surplus": stacked(self.results, lambda r: r.surplus),
            "accounts": stacked(final, lambda r: r.accounts),
            "borders": stacked(self.results, border_table),
            "violations": stacked(self.results, lambda r: r.violations.set_index("snapshot")),
            "binding_limits": stacked(self.results, binding_limits),
            "redispatch": stacked(self.redispatches, lambda rd: rd.totals),
        }
        return {name: table for name, table in found.items() if table is not None}

    def _repr_html_(self) -> str:
        return comparison_html(self.table)

    def __repr__(self) -> str:
        figures = self.table.drop(columns="error").T.to_string(float_format="{:z,.2f}".format)
        return "\n".join([figures, *(f"{label}: {error}" for label, error in self.errors.items())])


def _check_designs(inputs: Network, designs: Mapping[str, Design], secured: bool) -> None:
    """Refuse what cannot run before any design is solved."""
    for design in designs.values():
        design.check(inputs)
        if secured and not design.lossless:
            raise InputError(
                f"{design.name} cannot be redispatched to N-1, as redispatch is lossless. "
                "Compare it without security."
            )


def label_designs(designs: Designs) -> dict[str, Design]:
    """Return the designs under distinct labels."""
    if isinstance(designs, Design | str):
        designs = [designs]
    if not designs:
        raise InputError("There is no design to run. Give at least one, such as [Nodal()].")
    for design in designs.values() if isinstance(designs, Mapping) else designs:
        require_design(design)
    if isinstance(designs, Mapping):
        return {str(label): design for label, design in designs.items()}
    labelled: dict[str, Design] = {}
    for design in designs:
        name = design.name + " with losses" * (design.losses is not None)
        numbered = (
            name if count == 1 else f"{name} #{count}" for count in range(1, len(designs) + 1)
        )
        labelled[next(label for label in numbered if label not in labelled)] = design
    return labelled
