"""Several designs on one network, side by side."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.run import clear_prepared
from pypsa_zonal.clearing.settings import Settings, Window
from pypsa_zonal.compat.threads import keeping_warning_filters
from pypsa_zonal.constraints.remedies import Toolbox
from pypsa_zonal.designs.unconstrained import Unconstrained
from pypsa_zonal.errors import InfeasibleError, InputError, MarketWarning, SolverError
from pypsa_zonal.grid.criterion import Secured, as_security
from pypsa_zonal.grid.remedies import Remedial, as_remedies
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.progress import counted
from pypsa_zonal.redispatching.run import redispatch
from pypsa_zonal.redispatching.terms import Scope, Settlement, Terms, same_terms, with_terms
from pypsa_zonal.results.breaches import penalty_of
from pypsa_zonal.results.display import BOTTOM_LINE_NAMES, comparison_html
from pypsa_zonal.results.redispatch import Redispatch
from pypsa_zonal.results.result import Result
from pypsa_zonal.results.settlement import PricedRedispatch
from pypsa_zonal.results.summary import (
    binding_limits,
    border_table,
    has_toolbox,
    market_figures,
    payment_figures,
    redispatch_figures,
)
from pypsa_zonal.results.welfare import EQUILIBRIUM, UPLIFT
from pypsa_zonal.solve.options import Solver, as_solver
from pypsa_zonal.studies.labels import Designs, label_designs
from pypsa_zonal.studies.verdict import (
    ranking_of,
    solving_remarks,
    terms_remarks,
    unlike_notes,
    unranked_notes,
)

_SURPLUSES = ["producers", "consumers", "storage", "grid", "welfare"]


def compare(
    n: Network,
    designs: Designs,
    snapshots: Any = None,
    *,
    scope: Scope | None = "countertrade",
    shed_cost: float | None = None,
    curtail_cost: float = 500.0,
    security: Secured | None = None,
    remedies: Remedial | None = None,
    settlement: Settlement | None = None,
    solver: Solver | str | None = None,
    window: Window = None,
    overlap: int = 0,
    workers: int | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """Clear and redispatch each design, and return a row of totals for each.

    A design that is infeasible or that the solver gives up on has its cause in ``error``, and
    the others go on. `Comparison.run` takes the same arguments and keeps the full results.

    Parameters
    ----------
    n : pypsa.Network
    designs : list of Design, or mapping from label to Design
    snapshots, solver, window, overlap, workers, client
        As for `clear`.
    scope, shed_cost, curtail_cost, security, remedies, settlement
        As for `redispatch`. A scope of None leaves redispatch out. If some designs are N-1
        secure, the others are redispatched to that criterion, unless `security` says otherwise.
        `remedies` are also those of a `Nodal` that names none.

    Returns
    -------
    DataFrame
        ``final_welfare`` after redispatch, how far it is ``behind_best``, its ``rank``, and the MWh
        of ``lost_load`` and ``unused_renewables``; ``attrs["notes"]`` says what to know of the
        ranking. Then ``price <zone>``; surpluses and ``welfare``, and each as a ``… change`` from
        the unconstrained market; ``congestion_rent``; overloads; redispatch cost and volumes.
        With committable units, also ``make_whole``, ``lost_opportunity`` and ``uplift``. With a
        redispatch market, the operator's ``redispatch_payments`` and each party's ``windfall_…``.
    """
    terms: dict[str, Any] = {"shed_cost": shed_cost, "curtail_cost": curtail_cost}
    terms |= {"security": security, "solver": solver, "window": window, "overlap": overlap}
    terms |= {"workers": workers, "client": client, "remedies": remedies, "settlement": settlement}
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
    remarks : list of str
        What the run found out about its terms; `notes` has these and more.
    """

    labels: list[str]
    results: dict[str, Result] = field(default_factory=dict)
    redispatches: dict[str, Redispatch] = field(default_factory=dict)
    errors: dict[str, InfeasibleError | SolverError] = field(default_factory=dict)
    baseline: Result | None = None
    remarks: list[str] = field(default_factory=list)

    @classmethod
    @keeping_warning_filters()
    def run(
        cls,
        n: Network,
        designs: Designs,
        snapshots: Any = None,
        *,
        scope: Scope | None = "countertrade",
        shed_cost: float | None = None,
        curtail_cost: float = 500.0,
        security: Secured | None = None,
        remedies: Remedial | None = None,
        settlement: Settlement | None = None,
        solver: Solver | str | None = None,
        window: Window = None,
        overlap: int = 0,
        price_range: bool = False,
        workers: int | None = None,
        client: Any = None,
    ) -> "Comparison":
        """Clear and redispatch each design; see `compare` and `clear` for the parameters."""
        labelled = label_designs(designs)
        given = Terms(scope or "zone", shed_cost, curtail_cost, security, remedies, settlement)
        terms = same_terms(labelled, given)
        labelled = with_terms(labelled, terms)
        settings = Settings(as_solver(solver), None, window, overlap, price_range, workers, client)
        inputs = prepare(n, snapshots)
        _check_designs(inputs, labelled, scope is not None and bool(security))
        if scope is not None:
            Toolbox(as_remedies(remedies), as_security(security)).check(inputs)
        comparison = cls(list(labelled))

        for label, design in counted(labelled.items(), "Designs", len(labelled)):
            try:
                result = comparison.results[label] = clear_prepared(inputs, design, settings)
                if design == Unconstrained():
                    comparison.baseline = result
                if scope is not None:
                    rd = redispatch(result, **vars(terms[label]), **settings.means)
                    comparison.redispatches[label] = rd
            except (InfeasibleError, SolverError) as error:
                comparison.errors[label] = error
        if Unconstrained() not in labelled.values():
            # Without a baseline the changes are NaN, and each design states its own cause.
            with suppress(InfeasibleError, SolverError):
                comparison.baseline = clear_prepared(inputs, Unconstrained(), settings)
        comparison.remarks += terms_remarks(comparison.finals, comparison.ranking, settings)
        comparison.remarks += solving_remarks(comparison.results)
        for note in unlike_notes(comparison.finals, comparison.ranking):
            warnings.warn(note, MarketWarning, stacklevel=2)
        return comparison

    @property
    def finals(self) -> dict[str, Result | Redispatch]:
        """The last stage of each design that has no error."""
        stages: dict[str, Result | Redispatch] = {**self.results, **self.redispatches}
        return {label: final for label, final in stages.items() if label not in self.errors}

    @property
    def ranking(self) -> pd.DataFrame:
        """The bottom line of each design, and the ``reason`` why one has no rank."""
        return ranking_of(self.finals, self.labels)

    @property
    def notes(self) -> list[str]:
        """Which designs the ranking leaves out, and where the terms decide it."""
        return [*unranked_notes(self.ranking), *self.remarks]

    @property
    def who_pays(self) -> pd.DataFrame:
        """The final welfare of consumers, producers and the operator, by ``(design, zone)``."""
        tables = {label: final.ledger.who_pays for label, final in self.finals.items()}
        return pd.concat(tables, names=["design", "zone"]) if tables else pd.DataFrame()

    @property
    def _markets(self) -> dict[str, PricedRedispatch]:
        return {k: rd for k, rd in self.redispatches.items() if isinstance(rd, PricedRedispatch)}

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
                row |= payment_figures(self.redispatches[label]) if self._markets else {}
        table = pd.DataFrame(list(rows.values()), pd.Index(self.labels, name="design"))
        table = pd.concat([self.ranking.filter([*BOTTOM_LINE_NAMES, "breach"]), table], axis=1)
        table["error"] = [str(self.errors.get(label, "")) for label in self.labels]
        table.attrs["notes"] = self.notes
        return table

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return `table` as ``summary``, and the main tables of all designs stacked by label."""
        final = {**self.results, **self.redispatches}
        soft = {label: last for label, last in self.finals.items() if penalty_of(last.security)}
        acting = {label: last for label, last in self.finals.items() if has_toolbox(last)}
        gamed = {label: r for label, r in self.results.items() if EQUILIBRIUM in r.details}
        committed = {label: r for label, r in self.results.items() if UPLIFT in r.details}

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
            "who_pays": stacked(self.finals, lambda final: final.ledger.who_pays),
            "zonal_prices": stacked(self.results, lambda r: r.zonal_prices),
            "prices": stacked(self.results, lambda r: r.prices),
            "surplus": stacked(self.results, lambda r: r.surplus),
            "uplift": stacked(committed, lambda r: r.details[UPLIFT]),
            "accounts": stacked(final, lambda r: r.accounts),
            "borders": stacked(self.results, border_table),
            "violations": stacked(self.results, lambda r: r.violations.set_index("snapshot")),
            "breaches": stacked(soft, lambda r: r.breaches.set_index("snapshot")),
            "binding_limits": stacked(self.results, binding_limits),
            "redispatch": stacked(self.redispatches, lambda rd: rd.totals),
            "actions": stacked(acting, lambda r: r.actions.set_index("snapshot")),
            "local_prices": stacked(self._markets, lambda rd: rd.prices),
            "windfall": stacked(self._markets, lambda rd: rd.ledger.windfall),
            "equilibrium": stacked(gamed, lambda r: r.details[EQUILIBRIUM]),
        }
        return {name: table for name, table in found.items() if table is not None}

    def _repr_html_(self) -> str:
        return comparison_html(self.table)

    def __repr__(self) -> str:
        figures = self.table.drop(columns="error").T.to_string(float_format="{:z,.2f}".format)
        return "\n".join(
            [figures, *self.notes, *(f"{k}: {error}" for k, error in self.errors.items())]
        )


def _check_designs(inputs: Network, designs: Mapping[str, Design], secured: bool) -> None:
    """Refuse what cannot run before any design is solved."""
    for design in designs.values():
        design.check(inputs)
        if secured and not design.lossless:
            raise InputError(
                f"{design.name} cannot be redispatched to N-1, as redispatch is lossless. "
                "Compare it without security."
            )
