"""What an outage may take, and where the power then goes."""

import numpy as np
import pandas as pd
from pypsa import Network
from scipy import sparse

from pypsa_zonal.errors import InputError, listing, require_known
from pypsa_zonal.grid.criterion import Branch, Security
from pypsa_zonal.grid.physics import incidence, whole_grid
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.inputs.roles import with_role
from pypsa_zonal.inputs.terminals import installed, terminals
from pypsa_zonal.market.buses import electric_buses, feeders
from pypsa_zonal.market.components import active, hourly, is_link, names_of
from pypsa_zonal.market.names import respelled
from pypsa_zonal.market.reading import once

_NEGLIGIBLE = 1e-9


class Losable:
    """The branches, and the generators whose loss a criterion studies.

    Attributes
    ----------
    index : MultiIndex
        ``(component, name)`` of all branches, and then of those generators.
    chosen : ndarray
        The positions of the criterion's outages.
    named : ndarray
        Those of them that it lists by name.
    sent : sparse array
        By element and bus: what the buses feed in beyond their schedule, for each MW that the
        element carried or produced before it was lost.
    balanced : ndarray
        By element: whether every synchronous area can make up for its loss.
    """

    def __init__(self, n: Network, security: Security) -> None:
        ends, units = branches(n), grid_generators(n)
        every = ends.index.append(pd.MultiIndex.from_product([["Generator"], units.index]))
        named = np.zeros(len(every), bool)
        if security.outages is not None:
            named = find_named(every, security.outages, "The list of outages")
        kinds = every.get_level_values(0)
        chosen = named | (kinds.isin(["Line", "Transformer"]) & (security.outages is None))
        chosen |= (kinds == "Link") & bool(security.links)
        if security.generators:
            least = 0.0 if isinstance(security.generators, bool | np.bool_) else security.generators
            sizes = (units["p_nom"] * units["sign"]).to_numpy()
            chosen[len(ends) :] |= (sizes >= least) & (sizes > 0)
        kept = chosen | (kinds != "Generator")
        self.index = every[kept].set_names(["component", "name"])
        self.chosen, self.named = np.flatnonzero(chosen[kept]), np.flatnonzero(named[kept])
        self.sent = sparse.csr_array(incidence(electric_buses(n), ends).T)
        self.balanced = np.ones(len(self.index), bool)
        if len(units := self.chosen[self.chosen >= len(whole_grid(n).branches)]):
            self._add_pickup(n, units, security)

    def _add_pickup(self, n: Network, units: np.ndarray, security: Security) -> None:
        """Let the plants of each area make up for what the links and generators leave over."""
        grid, ends, weights = whole_grid(n), branches(n), _pickup(n, security)
        home, area = grid.buses.get_indexer(weights["bus"]), grid.island
        rows = sparse.lil_array((len(self.index), len(grid.buses)))
        rows[: len(ends)] = self.sent
        efficiency = hourly(n, "Link", "efficiency", names_of(ends.index, "Link")).mean()
        touching = abs(self.sent).sum(axis=0)
        for at in units:
            (component, name), sent = self.index[at], np.zeros(len(grid.buses))
            if component == "Link":
                sent[grid.buses.get_indexer(ends.iloc[at])] = 1.0, -efficiency[name]
            else:
                sent[grid.buses.get_loc(active(n, "Generator").at[name, "bus"])] = -1.0
            others = weights["weight"].to_numpy() * ~weights.index.isin([(component, name)])
            keys, surplus = np.bincount(home, others, len(sent)), np.bincount(area, sent)
            for own in np.flatnonzero(np.abs(surplus) > _NEGLIGIBLE):
                inside = area == own
                if (total := keys[inside].sum()) > 0:
                    sent -= surplus[own] * keys * inside / total
                elif np.count_nonzero(sent * inside) == 2:
                    # Only the link's losses are left over, and go where they were taken.
                    sent[sent * inside < 0] -= surplus[own]
                else:
                    # A bus with nothing else attached goes dark, which loads no branch.
                    self.balanced[at] &= touching[inside].sum() <= (component == "Link")
            rows[[at]] = sent
        self.sent = sparse.csr_array(rows)


@once
def losable(n: Network, security: Security) -> Losable:
    """Return the elements of a criterion."""
    return Losable(n, security)


def grid_generators(n: Network) -> pd.DataFrame:
    """Return the generators that produce at a bus of the grid."""
    units = active(n, "Generator").loc[with_role(n, "Generator", "plant", "renewable")]
    return units[units["bus"].isin(electric_buses(n))]


def find_named(
    index: pd.MultiIndex, chosen: "tuple[Branch, ...] | object", owner: str
) -> np.ndarray:
    """Tell which ``(component, name)`` a list names. A plain name is a branch's, if one has it."""
    kinds, names = index.get_level_values(0), index.get_level_values(1)
    given = respelled(chosen, names)  # type: ignore[arg-type]
    of_branches = kinds.isin(["Line", "Transformer"]) | is_link(index)
    what = "branch in service" if of_branches.any() else "unit in service"
    require_known(given, [*names, *index], what, owner)
    plain = names.isin([key for key in given if isinstance(key, str)])
    plain &= of_branches | ~names.isin(names[of_branches])
    if len(shared := names[plain][names[plain].duplicated()]):
        example = index[plain & (names == shared[0])][0]
        noun = "branches" if of_branches.any() else "units"
        raise InputError(f"Several {noun} are named {listing(shared)}. Write {example!r} or so.")
    wanted = set(given)
    return plain | np.array([key in wanted for key in index], dtype=bool)


def _pickup(n: Network, security: Security) -> pd.DataFrame:
    """Return the ``bus`` and the ``weight`` of each unit that makes up for a loss."""
    table = terminals(n).assign(weight=installed(n))
    table["bus"] = table["bus"].map(feeders(n))
    table = table[table["bus"].isin(electric_buses(n))].set_index(["component", "name"])
    if security.pickup is not None:
        given = dict(security.pickup)
        units = table[table.index.get_level_values(0) == "Generator"]
        names = respelled(given, units.index.get_level_values(1))
        require_known(names, units.index.get_level_values(1), "generator", "The pickup")
        return units.loc[[("Generator", name) for name in names]].assign(weight=[*given.values()])
    table = table[table["role"].isin(["plant", "storage"])]
    finite = table["weight"][np.isfinite(table["weight"])]
    return table.assign(weight=table["weight"].clip(upper=finite.max() if len(finite) else 1.0))
