"""Single outages, and what they do to the flows on the branches that remain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.grid.physics import incidence, whole_grid
from pypsa_zonal.inputs.branches import branches, ratings
from pypsa_zonal.inputs.roles import transmission_links
from pypsa_zonal.market.components import PASSIVE, active, is_link
from pypsa_zonal.market.store import finite_number

Branch = str | tuple[str, str]
_HOURS_AT_ONCE = 48
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Security:
    """The N-1 criterion: no line or transformer is overloaded after any one outage.

    Parameters
    ----------
    outages : list, optional
        Names of branches, or ``(component, name)``. A link must have both ends in one synchronous
        area. The default is every line and transformer whose loss does not split the grid.
    rating : float
        The limit after an outage, as a multiple of the normal one.
    all_circuits : bool
        Whether an outage takes all of a branch's ``num_parallel`` circuits, as in PyPSA, or one.
    """

    outages: Sequence[Branch] | None = None
    rating: float = 1.0
    all_circuits: bool = False

    def __post_init__(self) -> None:
        if finite_number(self.rating, "The rating after an outage") < 1:
            raise InputError(f"The rating after an outage is {self.rating}. Give 1 or more.")
        if self.outages is not None:
            given = [self.outages] if isinstance(self.outages, str) else self.outages
            keys = (tuple(map(str, k)) if pd.api.types.is_list_like(k) else str(k) for k in given)
            object.__setattr__(self, "outages", tuple(dict.fromkeys(keys)))


Secured = bool | Sequence[str] | Security
"""What users may write for a `Security`: True for the default, or just the outages."""


def as_security(security: Secured | None) -> Security | None:
    """Return the criterion that an argument stands for, or None if it asks for none."""
    if isinstance(security, Security):
        return security
    if security is None or isinstance(security, bool | np.bool_):
        return Security() if security else None
    if isinstance(security, str) or pd.api.types.is_list_like(security):
        return Security(security)
    raise InputError(f"security is {security!r}. Give True, a list of branches or a Security.")


class Outages:
    """The outage distribution factors of a network whose dependent values are calculated.

    Its methods return *contingencies*: tables with a row for each limit of the form
    ``direction·(flow of branch + factor·flow of outage) ≤ rating``.

    Attributes
    ----------
    factors : ndarray
        By line or transformer and by outage, the share of the lost branch's flow that it takes on.
        The circuits that a branch keeps are scaled up to its full rating.
    skipped : MultiIndex
        The branches whose loss would split the grid.
    """

    def __init__(self, n: Network, security: Security) -> None:
        grid, ends = whole_grid(n), branches(n)
        self.branches, self.security = ends.index, security
        self.limits = ratings(n)[1][grid.branches] * security.rating
        nominal = [active(n, c)["s_nom"] for c in PASSIVE]
        links = n.c.links.static["p_nom"][transmission_links(n)]
        self._sizes = np.concatenate([*nominal, links])
        lost = _positions(ends.index, security.outages)
        sent = incidence(grid.buses, ends.iloc[lost]).toarray().T
        transfer = grid.flows(sent).T
        passive = np.flatnonzero(lost < len(grid.branches))
        share = np.ones(len(lost))
        if not security.all_circuits:
            circuits = np.concatenate([active(n, c)["num_parallel"] for c in PASSIVE])
            share[passive] = 1 / np.floor(circuits[lost[passive]] + _NEGLIGIBLE).clip(min=1)
        # What the rest of the grid carries of a transfer between the ends of the lost circuit.
        detour = np.where(sent @ grid.island == 0, 1.0, 0.0)
        detour[passive] = 1 - share[passive] * transfer[lost[passive], passive]
        usable = np.abs(detour) > _NEGLIGIBLE
        self.skipped = ends.index[lost[~usable]]
        if security.outages is not None and len(self.skipped):
            raise InputError(
                f"The loss of {listing(labels(self.skipped))} splits the grid or moves power "
                "between synchronous areas, which no load flow describes. Leave it out."
            )
        factors = transfer * share / np.where(usable, detour, 1.0)
        whole = passive[share[passive] == 1]
        factors[lost[whole], whole] = -1.0
        factors[np.abs(factors) < _NEGLIGIBLE] = 0.0
        self.lost, self.factors = lost[usable], factors[:, usable]

    def heaviest(self, count: int | None = None) -> pd.DataFrame:
        """Return both directions of each branch after the `count` outages that can load it most."""
        affected = self._affected()
        if count is not None:
            size = self._sizes[self.lost]
            size = size.clip(max=size[np.isfinite(size)].max(initial=1))
            order = np.argsort(-np.abs(self.factors) * size * affected, axis=1, kind="stable")
            np.put_along_axis(affected, order[:, count:], False, axis=1)
        branch, outage = (np.repeat(at, 2) for at in np.nonzero(affected))
        return self._table(branch, outage, np.resize([1, -1], len(branch)))

    def worst(self, flows: pd.DataFrame, loading: float = 1.0, slack: float = 0.0) -> pd.DataFrame:
        """Return the worst outage of each branch in each hour, if it loads it beyond `loading`."""
        found = []
        for _, branch, outage, flow in self._beyond(flows, loading, slack):
            order = np.argsort(-np.abs(flow), kind="stable")
            first = order[np.unique(branch[order], return_index=True)[1]]
            found.append([branch[first], outage[first], np.where(flow[first] < 0, -1, 1)])
        return self._table(*np.unique(np.hstack(found), axis=1))

    def overloads(self, flows: pd.DataFrame, slack: float) -> pd.DataFrame:
        """Return a row for each snapshot, branch and outage with an overload above `slack` MW."""
        parts = zip(*self._beyond(flows, 1.0, slack), strict=True)
        hour, branch, outage, flow = map(np.concatenate, parts)
        limit = np.copysign(self.limits.loc[flows.index].to_numpy()[hour, branch], flow)
        return pd.DataFrame(
            {
                "snapshot": flows.index[hour],
                **self._names(branch, outage),
                "flow": flow,
                "limit": limit,
                "overload": np.abs(flow - limit),
            }
        )

    def insecure(self, flows: pd.DataFrame, slack: float) -> pd.Series:
        """Tell by snapshot whether any outage causes an overload above `slack` MW."""
        found = [len(hours) > 0 for hours, *_ in self._beyond(flows, 1.0, slack)]
        return pd.Series(found, flows.index)

    def _beyond(self, flows: pd.DataFrame, loading: float, slack: float) -> Iterator[tuple]:
        """Yield, hour by hour, the hours, branches, outages and flows beyond the limits."""
        values = flows[self.branches].to_numpy()
        limits = self.limits.loc[flows.index].to_numpy() * loading + slack
        affected, size = self._affected(), np.abs(self.factors)
        for start in range(0, len(flows), _HOURS_AT_ONCE):
            flow, limit = (part[start : start + _HOURS_AT_ONCE] for part in (values, limits))
            # Few pairs can be overloaded even if the extremes of these hours coincide.
            room = (limit - np.abs(flow[:, : limit.shape[1]])).min(axis=0)
            reach = size * np.abs(flow[:, self.lost]).max(axis=0)
            branch, outage = np.nonzero((reach > room[:, None]) & affected)
            for hour, (before, allowed) in enumerate(zip(flow, limit, strict=True), start):
                after = before[branch] + self.factors[branch, outage] * before[self.lost[outage]]
                over = np.abs(after) > allowed[branch]
                yield np.full(over.sum(), hour), branch[over], outage[over], after[over]

    def _affected(self) -> np.ndarray:
        gone = (np.arange(len(self.factors))[:, None] == self.lost) & (self.factors == -1)
        return (self.factors != 0) & ~gone

    def _names(self, branch: np.ndarray, outage: np.ndarray) -> dict[str, pd.Index]:
        watched, lost = self.branches[branch], self.branches[self.lost[outage]]
        return {
            "component": watched.get_level_values(0),
            "name": watched.get_level_values(1),
            "outage_component": lost.get_level_values(0),
            "outage": lost.get_level_values(1),
        }

    def _table(self, branch: np.ndarray, outage: np.ndarray, direction: np.ndarray) -> pd.DataFrame:
        names = [
            f"{watched} after {'one of its circuits' if lost == watched else lost}, "
            + ("forward" if sign > 0 else "backward")
            for watched, lost, sign in zip(
                labels(self.branches[branch]),
                labels(self.branches[self.lost[outage]]),
                direction,
                strict=True,
            )
        ]
        return pd.DataFrame(
            self._names(branch, outage)
            | {
                "direction": direction,
                "factor": self.factors[branch, outage],
                "rating": self.security.rating,
            },
            pd.Index(names, name="contingency", dtype=object),
        )


def contingency_weights(contingencies: pd.DataFrame, index: pd.MultiIndex) -> sparse.csr_array:
    """Return the left-hand sides of contingencies as weights on the branches of `index`."""
    sign, rows = contingencies["direction"].to_numpy(float), np.arange(len(contingencies))
    columns = [
        index.get_indexer(pd.MultiIndex.from_frame(contingencies[keys]))
        for keys in (["component", "name"], ["outage_component", "outage"])
    ]
    weights = np.r_[sign, sign * contingencies["factor"].to_numpy(float)]
    return sparse.csr_array(
        (weights, (np.tile(rows, 2), np.concatenate(columns))), shape=(len(rows), len(index))
    )


def contingency_limits(n: Network, contingencies: pd.DataFrame) -> pd.DataFrame:
    """Return the right-hand sides of contingencies in MW by snapshot."""
    upper = ratings(n)[1]
    at = upper.columns.get_indexer(pd.MultiIndex.from_frame(contingencies[["component", "name"]]))
    limits = upper.to_numpy()[:, at] * contingencies["rating"].to_numpy(float)
    return pd.DataFrame(limits, n.snapshots, contingencies.index)


def labels(index: pd.MultiIndex) -> list[str]:
    """Return ``component name`` for each branch."""
    return [f"{component} {name}" for component, name in index]


def _positions(index: pd.MultiIndex, chosen: Sequence[Branch] | None) -> np.ndarray:
    if chosen is None:
        return np.flatnonzero(~is_link(index))
    names = index.get_level_values(1)
    require_known(chosen, [*names, *index], "branch in service", "The list of outages")
    if shared := [key for key in chosen if key in set(names[names.duplicated()])]:
        raise InputError(
            f"Several branches are named {listing(shared)}. Write ('Line', {shared[0]!r}) or so."
        )
    plain = names.isin([key for key in chosen if isinstance(key, str)])
    return np.flatnonzero(plain | [branch in chosen for branch in index])
