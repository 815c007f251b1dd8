"""Who gains and who loses from a change to the grid: chapter 8 of the thesis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any, TypeAlias

import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.run import clear
from pypsa_zonal.designs.nodal import Nodal
from pypsa_zonal.errors import InfeasibleError, InputError, require_known
from pypsa_zonal.grid.operation import assets_by_bus
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.market.buses import electric_buses
from pypsa_zonal.market.components import find_branch
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.redispatching.run import redispatch
from pypsa_zonal.redispatching.terms import Scope
from pypsa_zonal.results.ranking import noise
from pypsa_zonal.results.result import Result


@dataclass(frozen=True)
class NewLine:
    """A line to build, with its reactance `x` and resistance `r` in ohms and `s_nom` in MW."""

    bus0: str
    bus1: str
    x: float
    s_nom: float = inf
    r: float = 0.0

    def _apply(self, n: Network) -> None:
        require_known([self.bus0, self.bus1], electric_buses(n), "electric bus", "A new line")
        name = f"{self.bus0}-{self.bus1}"
        while name in n.c.lines.static.index:
            name += " (new)"
        x = _positive(self.x, f"The reactance of the new line {name!r}")
        n.add("Line", name, bus0=self.bus0, bus1=self.bus1, x=x, r=self.r, s_nom=self.s_nom)


@dataclass(frozen=True)
class Upgrade:
    """Factors on the admittance and the limit of a branch; 2 and 2 is a second circuit.

    `branch` is a name, or ``(component, name)``. A link has only a limit.
    """

    branch: str | tuple[str, str]
    admittance: float = 1.0
    limit: float = 1.0

    def _apply(self, n: Network) -> None:
        component, name = find_branch(n, self.branch, "An upgrade")
        admittance = _positive(self.admittance, f"The factor on the admittance of {name!r}")
        limit = _positive(self.limit, f"The factor on the limit of {name!r}")
        static = n.components[component].static
        if component == "Link":
            if admittance != 1:
                raise InputError(f"The link {name!r} has no admittance. Upgrade only its limit.")
            static.loc[name, "p_nom"] *= limit
            return
        # A standard type would overwrite the impedances, and a transformer's are per unit of s_nom.
        base = limit if component == "Transformer" else 1.0
        static.loc[name, "type"] = ""
        static.loc[name, ["x", "r"]] *= base / admittance
        static.loc[name, "s_nom"] *= limit


Candidate: TypeAlias = NewLine | Upgrade | Sequence[NewLine | Upgrade] | Network


@dataclass(frozen=True, eq=False, repr=False)
class Appraisal:
    """What each candidate changes, as totals over the snapshots; investment costs are left out.

    Attributes
    ----------
    summary : DataFrame
        By candidate, the change in ``welfare`` and in the surplus of ``producers``,
        ``consumers``, ``storage`` and ``grid``, and in the MWh of ``overload``; with a scope, in
        the ``redispatch_cost``, lost load included; and in the ledger's ``final_welfare``,
        ``lost_load`` and ``unused_renewables``. ``harmful`` is true if the final welfare falls, or
        without a scope the market's.
    before : Result
    after : dict of Result
    errors : dict of InfeasibleError
        The candidates under which the design or its redispatch has no solution.
    """

    summary: pd.DataFrame
    before: Result
    after: dict[str, Result]
    errors: dict[str, InfeasibleError]

    @cached_property
    def zones(self) -> pd.DataFrame:
        """The change in the surplus of all participants by zone, with a column for each candidate.

        The zones are those before the change.
        """
        return self.buses.groupby(self.before.zones).sum()

    @cached_property
    def buses(self) -> pd.DataFrame:
        """The same by bus."""

        return self._changes(lambda r: r.total(assets_by_bus(r.inputs, r.agent_surplus)))

    @cached_property
    def agents(self) -> pd.DataFrame:
        """The same by ``(component, name)``."""
        return self._changes(lambda result: result.total(result.agent_surplus))

    def _changes(self, measure: Any) -> pd.DataFrame:
        before = measure(self.before)
        changes = {name: measure(r).sub(before, fill_value=0.0) for name, r in self.after.items()}
        table = pd.DataFrame(changes, None if changes else before.index)
        return table.rename_axis(columns="candidate")

    def __repr__(self) -> str:
        table = self.summary.to_string(float_format="{:z,.3f}".format)
        failures = [f"{name}: {error}" for name, error in self.errors.items()]
        return "\n".join([f"Changes under {self.before.design.name}", table, *failures])


def appraise(
    n: Network,
    candidates: Mapping[str, Candidate],
    design: Design | None = None,
    snapshots: Any = None,
    *,
    scope: Scope | None = None,
) -> Appraisal:
    """Clear the market with and without each candidate, and compare.

    Parameters
    ----------
    n : pypsa.Network
    candidates : mapping
        By name: a `NewLine`, an `Upgrade`, a list of them, or the whole network after the change,
        which may also have new links, zones or NTCs.
    design : Design, optional
        The default is ``Nodal()``.
    snapshots : optional
    scope : {"zone", "system", "countertrade"}, optional
        Also redispatch each market. A design that ignores the grid feels a line only there.
        Load that the redispatch sheds costs what it bid.
    """
    if not isinstance(candidates, Mapping) or not candidates:
        raise InputError("Give the candidates by name, as in {'new': NewLine('a', 'b', x=10)}.")
    networks = {name: _changed(n, candidate) for name, candidate in candidates.items()}
    before = clear(n, design or Nodal(), snapshots)
    base, rows, after, errors = _figures(before, scope), {}, {}, {}
    for name, changed in networks.items():
        try:
            after[name] = clear(changed, before.design, before.snapshots)
            rows[name] = _figures(after[name], scope) - base
        except InfeasibleError as error:
            errors[name] = error
    summary = pd.DataFrame(rows, base.index, list(candidates), float).T.rename_axis("candidate")
    net = summary["welfare" if scope is None else "final_welfare"]
    sizes = pd.DataFrame({"cost": [before.total(before.cost)], "final_welfare": [base["welfare"]]})
    harmful = (net < -noise(sizes)).astype("boolean").mask(net.isna())
    return Appraisal(summary.assign(harmful=harmful), before, after, errors)


def _changed(n: Network, candidate: Candidate) -> Network:
    if isinstance(candidate, Network):
        return candidate
    changed = compat.copy_network(prepare(n))
    for change in candidate if isinstance(candidate, list | tuple) else [candidate]:
        if not isinstance(change, NewLine | Upgrade):
            raise InputError(f"{change!r} is no candidate. Give a NewLine, Upgrade or network.")
        with compat.quiet():
            change._apply(changed)
    return changed


def _figures(result: Result, scope: Scope | None) -> pd.Series:
    figures = result.total(result.welfare).rename({"total": "welfare"})
    figures = figures[["welfare", "producers", "consumers", "storage", "grid"]]
    overloads = result.violations
    figures["overload"] = (
        overloads["overload"].to_numpy() @ result.weights.loc[overloads["snapshot"]]
    )
    final = result if scope is None else redispatch(result, scope)
    if scope is not None:
        figures["redispatch_cost"] = result.total(result.ledger.welfare - final.ledger.welfare)
    return pd.concat([figures, pd.Series(final.ledger.totals())])


def _positive(value: float, owner: str) -> float:
    if finite_number(value, owner) <= 0:
        raise InputError(f"{owner} is {value:g}. Give a positive number.")
    return value
