"""The tables of a network that pypowsybl has parsed, and what is left out of them."""

import re
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import pandas as pd

from pypsa_zonal.io.networks.operators.formats import CGMES
from pypsa_zonal.io.networks.per_unit import numbered

_UUID = re.compile(r"[0-9a-fA-F]{8}(?:-?[0-9a-fA-F]{4}){3}-?[0-9a-fA-F]{12}")


class Source:
    """A pypowsybl network in its own units: kV, Ω, S, MW and degrees.

    Attributes
    ----------
    left_out : dict
        For each cause, the names of the elements that it concerns.
    """

    def __init__(self, network: Any, format: str) -> None:
        self.network, self.format = network, format
        # The operators of a CGMES model are merged in another order each time.
        self.is_unordered = format == CGMES
        self.left_out: dict[str, list[str]] = {}
        self._tables: dict[str, pd.DataFrame] = {}

    def __getitem__(self, kind: str) -> pd.DataFrame:
        """Return all columns of a table, such as ``lines``. Callers must not change it."""
        if kind not in self._tables:
            table = getattr(self.network, f"get_{kind}")(all_attributes=True)
            self._tables[kind] = table.sort_index() if self.is_unordered else table
        return self._tables[kind]

    @cached_property
    def limits(self) -> pd.DataFrame:
        """The limits in force. At an end where the file selects no set of them, all sets are."""
        table = self.network.get_loading_limits(all_attributes=True, show_inactive_sets=True)
        table = table.reset_index().astype({"selected": bool, "fictitious": bool})
        chosen = table.groupby(["element_id", "side"])["selected"].transform("any")
        return table[(table["selected"] | ~chosen) & ~table["fictitious"] & (table["value"] > 0)]

    def extension(self, name: str, index: pd.Index) -> pd.DataFrame:
        """Return what an extension adds to some elements, with NaN for those without it."""
        return self.network.get_extensions(name).reindex(index)

    def leave_out(self, cause: str, names: Iterable[str]) -> None:
        """Record that something about some elements is not in the network."""
        if names := list(names):
            self.left_out[cause] = list(dict.fromkeys([*self.left_out.get(cause, []), *names]))


def labels(table: pd.DataFrame) -> pd.Series:
    """Return the elements' ids, or their names where the ids are UUIDs, as in CGMES."""
    ids = pd.Series(table.index, table.index, dtype=object).str.strip()
    if not any(map(_UUID.search, ids)):
        return ids
    names = table["name"].astype(object).str.strip()
    opaque = ids.str.contains(_UUID).astype(bool) & (names != "")
    told_apart = names.mask(names.duplicated(keep=False), names + " " + ids.str.lstrip("_").str[:8])
    return ids.mask(opaque, told_apart)


def stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Join tables and index them by their column ``name``. Their ids become the ``source``."""
    table = pd.concat([part for part in parts if len(part)] or parts[:1])
    table = table.rename_axis("source").reset_index()
    return table.set_axis(numbered(table.pop("name").astype(object)))
