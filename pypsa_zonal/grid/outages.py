"""Single outages, and what they do to the flows on the branches that remain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.grid.outage_factors import OutageFactors, distinct, worst_of
from pypsa_zonal.grid.physics import whole_grid
from pypsa_zonal.inputs.branches import branches, ratings
from pypsa_zonal.inputs.roles import transmission_links
from pypsa_zonal.market.components import PASSIVE, active, is_link
from pypsa_zonal.market.names import respelled
from pypsa_zonal.market.reading import once
from pypsa_zonal.market.store import finite_number

Branch = str | tuple[str, str]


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
    penalty : float, optional
        Lets each limit after an outage be broken at this many currency per MWh. It steers the
        solve and is no cost. The outcome's ``breaches`` list what was broken. By default no limit
        may be.
    """

    outages: Sequence[Branch] | None = None
    rating: float = 1.0
    all_circuits: bool = False
    penalty: float | None = None

    def __post_init__(self) -> None:
        if finite_number(self.rating, "The rating after an outage") < 1:
            raise InputError(f"The rating after an outage is {self.rating}. Give 1 or more.")
        if self.penalty is not None and finite_number(self.penalty, "The penalty on a breach") <= 0:
            raise InputError(
                f"The penalty on a breach is {self.penalty}. Give a positive price per MWh, or "
                "none for limits that may not be broken."
            )
        if not isinstance(self.all_circuits, bool | np.bool_ | int):
            raise InputError(f"all_circuits is {self.all_circuits!r}. Give True or False.")
        if self.outages is not None:
            given = [self.outages] if isinstance(self.outages, str) else self.outages
            keys = (tuple(map(str, k)) if pd.api.types.is_list_like(k) else str(k) for k in given)
            object.__setattr__(self, "outages", tuple(dict.fromkeys(keys)))

    @property
    def label(self) -> str:
        """The criterion in a design's name."""
        return "N-1" if self.penalty is None else f"N-1, penalty={self.penalty:g}"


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


def penalised(security: Secured | None, penalty: float | None) -> Secured | None:
    """Return a criterion with a penalty that a command or a study file gives beside it."""
    if penalty is None:
        return security
    if (criterion := as_security(True if security is None else security)) is None:
        raise InputError("There is a penalty on breaches, but security is off. Drop one of them.")
    return replace(criterion, penalty=penalty)


class Outages:
    """The outages of a criterion, on a network whose dependent values are calculated.

    *Pairs* of branch and outage are arrays of `outage_factors.PAIR`. *Contingencies* are tables
    with a row for each limit ``direction·(flow of branch + factor·flow of outage) ≤ rating``, and
    with the ``penalty`` if the criterion has one.

    Attributes
    ----------
    limits : DataFrame
        MW after an outage, by snapshot and by line or transformer.
    lost, skipped : MultiIndex
        The branches whose loss is studied, and those whose loss would split the grid.
    """

    def __init__(self, n: Network, security: Security) -> None:
        self.branches, self.security = branches(n).index, security
        self.limits = ratings(n)[1][whole_grid(n).branches] * security.rating
        self.factors = _factors(n, security.outages, security.all_circuits)
        self.lost, self.skipped = (
            self.branches[at] for at in (self.factors.lost, self.factors.skipped)
        )
        if security.outages is not None and len(self.skipped):
            raise InputError(
                f"The loss of {listing(labels(self.skipped))} splits the grid or moves power "
                "between synchronous areas, which no load flow describes. Leave it out."
            )
        nominal = [active(n, c)["s_nom"] for c in PASSIVE]
        sizes = np.concatenate([*nominal, n.c.links.static["p_nom"][transmission_links(n)]])
        of_lost = sizes[self.factors.lost]
        self._sizes = sizes.clip(max=of_lost[np.isfinite(of_lost)].max(initial=1))

    def heaviest(self, count: int | None = None) -> pd.DataFrame:
        """Return both directions of each branch after the `count` outages that can load it most."""
        return self.table(self.heaviest_pairs(count))

    def heaviest_pairs(self, count: int | None = None) -> np.ndarray:
        pairs = self.factors.heaviest(self._sizes, count).repeat(2)
        pairs["flow"] = np.resize([1, -1], len(pairs))
        return pairs

    def worst(self, flows: pd.DataFrame, loading: float, count: int) -> np.ndarray:
        """Return the `count` worst pairs of each branch and hour, if they exceed `loading`."""
        found = [worst_of(pairs, count) for pairs in self.beyond(flows, loading=loading)]
        return distinct(np.concatenate(found))

    def overloads(self, flows: pd.DataFrame, slack: float) -> pd.DataFrame:
        """Return a row for each snapshot, branch and outage with an overload above `slack` MW."""
        found = [distinct(pairs) for pairs in self.beyond(flows, slack)]
        hour, pairs = np.repeat(np.arange(len(found)), [*map(len, found)]), np.concatenate(found)
        flow = pairs["flow"]
        limit = np.copysign(self.limits.loc[flows.index].to_numpy()[hour, pairs["branch"]], flow)
        figures = {"flow": flow, "limit": limit, "overload": np.abs(flow - limit)}
        return pd.DataFrame({"snapshot": flows.index[hour], **self._names(pairs), **figures})

    def insecure(self, flows: pd.DataFrame, slack: float) -> pd.Series:
        """Tell by snapshot whether any outage causes an overload above `slack` MW."""
        return pd.Series([len(pairs) > 0 for pairs in self.beyond(flows, slack)], flows.index)

    def beyond(
        self, flows: pd.DataFrame, slack: float = 0.0, loading: float = 1.0
    ) -> Iterator[np.ndarray]:
        """Yield, hour by hour, the pairs with a flow above ``loading·limit + slack``."""
        limits = self.limits.loc[flows.index].to_numpy() * loading + slack
        return self.factors.beyond(flows[self.branches].to_numpy(), limits)

    def table(self, pairs: np.ndarray) -> pd.DataFrame:
        """Return pairs as contingencies, each in the direction of its flow."""
        direction, label = np.where(pairs["flow"] < 0, -1, 1), labels(self.branches)
        names = [
            f"{label[branch]} after {'one of its circuits' if lost == branch else label[lost]}, "
            + ("forward" if sign > 0 else "backward")
            for branch, lost, sign in zip(pairs["branch"], pairs["outage"], direction, strict=True)
        ]
        terms = {"direction": direction, "factor": pairs["factor"], "rating": self.security.rating}
        if self.security.penalty is not None:
            terms["penalty"] = self.security.penalty
        index = pd.Index(names, name="contingency", dtype=object)
        return pd.DataFrame(self._names(pairs) | terms, index)

    def _names(self, pairs: np.ndarray) -> dict[str, pd.Index]:
        watched, lost = self.branches[pairs["branch"]], self.branches[pairs["outage"]]
        return {
            "component": watched.get_level_values(0),
            "name": watched.get_level_values(1),
            "outage_component": lost.get_level_values(0),
            "outage": lost.get_level_values(1),
        }


@once
def _factors(n: Network, chosen: Sequence[Branch] | None, all_circuits: bool) -> OutageFactors:
    return OutageFactors(n, _positions(branches(n).index, chosen), all_circuits)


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
    chosen = respelled(chosen, names)
    require_known(chosen, [*names, *index], "branch in service", "The list of outages")
    twice, wanted = set(names[names.duplicated()]), set(chosen)
    if shared := [key for key in chosen if key in twice]:
        raise InputError(
            f"Several branches are named {listing(shared)}. Write ('Line', {shared[0]!r}) or so."
        )
    plain = names.isin([key for key in chosen if isinstance(key, str)])
    return np.flatnonzero(plain | [branch in wanted for branch in index])
