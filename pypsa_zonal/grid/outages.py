"""Single outages, and what they do to the flows on the branches that remain."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.grid.criterion import Security
from pypsa_zonal.grid.losable import losable
from pypsa_zonal.grid.outage_factors import OutageFactors, as_pairs
from pypsa_zonal.grid.physics import switched_grid
from pypsa_zonal.inputs.branches import branches, ratings
from pypsa_zonal.inputs.shifters import optional_column
from pypsa_zonal.market.components import CAPACITIES, PASSIVE, active, names_of
from pypsa_zonal.market.reading import once

AFTER_ACTION = " and curative action"


class Outages:
    """The outages of a criterion, on a network whose dependent values are calculated.

    *Pairs* of branch and outage are arrays of `outage_factors.PAIR`. *Contingencies* are tables
    with a row for each limit ``direction·(flow of branch + factor·flow of outage) ≤ rating``, and
    with the ``penalty`` if the criterion has one. A ``curative`` one also has what actions add.

    Attributes
    ----------
    elements : MultiIndex
        The `branches`, and then the generators that may be lost.
    ratings : ndarray
        By line or transformer: its limit just after an outage, as a multiple of the normal one.
    lost, skipped : MultiIndex
        The elements whose loss is studied, and those whose loss has no load flow.
    """

    def __init__(self, n: Network, security: Security, opened: tuple[int, ...] = ()) -> None:
        self.branches, self.security = branches(n).index, security
        self._n, self.grid = n, switched_grid(n, opened)
        self.ratings = _temporary_ratings(n, security)
        # The other terms leave the factors as they are.
        plain = replace(security, rating=1.0, penalty=None, curative=False, fast_units=())
        chosen, self.factors = losable(n, plain), _factors(n, plain, opened)
        self.elements = chosen.index
        self.lost, self.skipped = (
            self.elements[at] for at in (self.factors.lost, self.factors.skipped)
        )
        if len(refused := np.intersect1d(self.factors.skipped, chosen.named)) and not opened:
            raise InputError(
                f"The loss of {listing(labels(self.elements[refused]))} splits the grid or leaves "
                "a synchronous area with no plant to make up for it, which no load flow "
                "describes. Leave it out."
            )
        generators = active(n, "Generator").loc[names_of(self.elements, "Generator")]
        self.signs = generators["sign"]
        sizes = np.concatenate(
            [
                n.components[c].static[CAPACITIES[c]][names_of(self.branches, c)]
                for c in (*PASSIVE, "Link")
            ]
            + [generators["p_nom"] * self.signs]
        )
        of_lost = sizes[self.factors.lost]
        self._sizes = sizes.clip(max=of_lost[np.isfinite(of_lost)].max(initial=1))

    @cached_property
    def normal(self) -> pd.DataFrame:
        """MW in the intact grid, by snapshot and by line or transformer."""
        return ratings(self._n)[1][self.grid.branches]

    @cached_property
    def limits(self) -> pd.DataFrame:
        """The same just after an outage."""
        return self.normal if (self.ratings == 1).all() else self.normal * self.ratings

    def multiples(self, pairs: np.ndarray) -> np.ndarray:
        """Return each pair's limit as a multiple of the normal one, which holds after a cure."""
        return np.where(pairs["curative"], 1.0, self.ratings[pairs["branch"]])

    def heaviest(self, count: int | None = None, generators: bool = True) -> pd.DataFrame:
        """Return both directions of each branch after the `count` outages that can load it most."""
        return self.table(self.heaviest_pairs(count, generators))

    def heaviest_pairs(self, count: int | None = None, generators: bool = True) -> np.ndarray:
        wanted = (np.arange(len(self.elements)) < len(self.branches)) | generators
        pairs = self.factors.heaviest(self._sizes * wanted, count)
        pairs = pairs[wanted[pairs["outage"]]].repeat(2)
        pairs["flow"] = np.resize([1, -1], len(pairs))
        return pairs

    def all_pairs(self) -> np.ndarray:
        """Return every branch after every outage, both ways and in each state.

        Unlike `heaviest_pairs` it keeps those that only an action could overload.
        """
        lost, size = self.factors.lost, len(self.grid.branches)
        branch, outage = np.tile(np.arange(size), len(lost)), lost.repeat(size)
        pairs = as_pairs(branch, outage, self.factors.columns(lost).ravel())
        states = 1 + self.security.curative
        pairs = pairs[(branch != outage) | ~self.factors.whole[outage]].repeat(2 * states)
        pairs["flow"] = np.resize([1, -1], len(pairs))
        pairs["curative"] = np.resize(np.arange(states).repeat(2), len(pairs))
        return pairs

    @property
    def severed(self) -> np.ndarray:
        """The positions of the lines and transformers that an outage takes wholly."""
        lost = self.factors.lost
        return lost[(lost < len(self.grid.branches)) & self.factors.whole[lost]]

    def largest_breach(self, flows: np.ndarray) -> float:
        """Return the most MW by which a limit may be broken, given the most on each branch."""
        sizes = np.r_[flows, self._sizes[len(flows) :]][self.factors.lost]
        return 0.0 if self.security.penalty is None else float(sizes.max(initial=0))

    def carried(self, flows: pd.DataFrame, dispatch: pd.DataFrame) -> pd.DataFrame:
        """Return the MW that each of the `elements` carries or produces."""
        parts = [flows[self.branches], dispatch[self.signs.index] * self.signs]
        return pd.DataFrame(np.hstack(parts), flows.index, self.elements)

    def beyond(
        self, carried: pd.DataFrame, slack: float = 0.0, loading: float = 1.0
    ) -> Iterator[np.ndarray]:
        """Yield, hour by hour, the pairs with a flow above ``loading·limit + slack``."""
        limits = self.limits.loc[carried.index].to_numpy() * loading + slack
        return self.factors.beyond(carried[self.elements].to_numpy(), limits)

    def table(self, pairs: np.ndarray) -> pd.DataFrame:
        """Return pairs as contingencies, each in the direction of its flow."""
        direction, label = np.where(pairs["flow"] < 0, -1, 1), labels(self.elements)
        states = pairs[["branch", "outage", "curative"]].tolist()
        names = [
            f"{label[branch]} after {'one of its circuits' if lost == branch else label[lost]}"
            f"{AFTER_ACTION * cured}, {'forward' if sign > 0 else 'backward'}"
            for (branch, lost, cured), sign in zip(states, direction, strict=True)
        ]
        terms: dict[str, object] = {
            "direction": direction,
            "factor": pairs["factor"],
            "rating": self.multiples(pairs),
        }
        if self.security.penalty is not None:
            terms["penalty"] = self.security.penalty
        index = pd.Index(names, name="contingency", dtype=object)
        return pd.DataFrame(self.names(pairs) | terms, index)

    def positions(self, contingencies: pd.DataFrame) -> dict[str, np.ndarray]:
        """Return where the ``branch`` and the ``outage`` of each row are among the elements."""
        columns = {"branch": ["component", "name"], "outage": ["outage_component", "outage"]}
        return {
            name: self.elements.get_indexer(pd.MultiIndex.from_frame(contingencies[keys]))
            for name, keys in columns.items()
        }

    def with_own_factors(self, contingencies: pd.DataFrame) -> pd.DataFrame:
        """Return contingencies of another topology with the factors of this one."""
        return contingencies.assign(factor=self.factors.of(**self.positions(contingencies)))

    def names(self, pairs: np.ndarray) -> dict[str, pd.Index | np.ndarray]:
        """Return the columns that tell which branch, outage and state each pair is about."""
        watched, lost = self.elements[pairs["branch"]], self.elements[pairs["outage"]]
        return {
            "component": watched.get_level_values(0),
            "name": watched.get_level_values(1),
            "outage_component": lost.get_level_values(0),
            "outage": lost.get_level_values(1),
        } | ({"curative": pairs["curative"]} if self.security.curative else {})

    def require_plain(self, owner: str) -> None:
        """Raise an `InputError` unless every limit after an outage is on flows alone."""
        if self.security.curative or len(self.signs):
            raise InputError(
                f"{owner} follows neither curative action nor outages of generators. Give a "
                "Security without them."
            )


@once
def _factors(n: Network, security: Security, opened: tuple[int, ...]) -> OutageFactors:
    return OutageFactors(n, switched_grid(n, opened), losable(n, security), security.all_circuits)


def _temporary_ratings(n: Network, security: Security) -> np.ndarray:
    if not security.curative:
        return np.full(sum(len(active(n, c)) for c in PASSIVE), float(security.rating))
    own = pd.concat({c: optional_column(n, c, "temporary_rating") for c in PASSIVE})
    if (wrong := (own < 1) | np.isinf(own)).any():
        raise InputError(
            f"The {listing(labels(own.index[wrong]))} has a temporary_rating of "
            f"{own[wrong].iloc[0]:g}. Give a multiple of the normal limit, of 1 or more."
        )
    return own.fillna(security.rating).to_numpy()


def contingency_weights(contingencies: pd.DataFrame, index: pd.MultiIndex) -> sparse.csr_array:
    """Return the left-hand sides of contingencies as weights on the elements of `index`."""
    sign, rows = contingencies["direction"].to_numpy(float), np.arange(len(contingencies))
    columns = np.concatenate(
        [
            index.get_indexer(pd.MultiIndex.from_frame(contingencies[keys]))
            for keys in (["component", "name"], ["outage_component", "outage"])
        ]
    )
    weights, kept = np.r_[sign, sign * contingencies["factor"].to_numpy(float)], columns >= 0
    at = np.tile(rows, 2)[kept], columns[kept]
    return sparse.csr_array((weights[kept], at), shape=(len(rows), len(index)))


def contingency_limits(n: Network, contingencies: pd.DataFrame) -> pd.DataFrame:
    """Return the right-hand sides of contingencies in MW by snapshot."""
    upper = ratings(n)[1]
    at = upper.columns.get_indexer(pd.MultiIndex.from_frame(contingencies[["component", "name"]]))
    limits = upper.to_numpy()[:, at] * contingencies["rating"].to_numpy(float)
    return pd.DataFrame(limits, n.snapshots, contingencies.index)


def labels(index: pd.MultiIndex) -> list[str]:
    """Return ``component name`` for each branch."""
    return [f"{component} {name}" for component, name in index]
