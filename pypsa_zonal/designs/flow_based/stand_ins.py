"""Borders for a network without lines, in which a published domain is the grid."""

from collections.abc import Collection
from itertools import combinations

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal import compat
from pypsa_zonal.errors import listing
from pypsa_zonal.grid.physics import islands
from pypsa_zonal.inputs.borders import ties
from pypsa_zonal.inputs.branches import branches
from pypsa_zonal.inputs.notes import note
from pypsa_zonal.market import store
from pypsa_zonal.market.components import set_hourly
from pypsa_zonal.market.hubs import ac_borders, cable_ends, is_nordic
from pypsa_zonal.market.ntc import Border
from pypsa_zonal.market.published import hub_columns, hub_texts
from pypsa_zonal.market.published_rows import prefixed
from pypsa_zonal.market.reading import seal
from pypsa_zonal.market.zones import bus_zones

_MARK = "stands_for_domain"


def with_borders(inputs: Network, region: Collection[str], ptdf: pd.DataFrame) -> Network:
    """Return a copy with links of no limit for the AC borders and the cables that hubs name."""
    zones, n = bus_zones(inputs), compat.copy_network(inputs)
    borders, replaced = _wanted(inputs, region, ptdf)
    first = zones.index.to_series().groupby(zones).first()
    ends = {
        _name(border, kind): first[list(border)].to_list()
        for kind, own in borders.items()
        for border in sorted(own)
    }
    table = pd.DataFrame(ends, ["bus0", "bus1"]).T
    with compat.quiet():
        n.remove("Link", _marked(n))
        if ends:
            n.add("Link", table.index, **table, p_nom=np.inf, p_min_pu=-1.0)
    links = n.c.links.static
    links[_MARK] = links.index.isin(table.index)
    links.loc[replaced, "active"] = False
    ntcs = store.read(n, "ntcs", [])
    store.write(n, "ntcs", [ntc for ntc in ntcs if not {*ntc["from"], *ntc["to"]} <= set(region)])
    note(n, "There are no lines in the flow-based region, so its domain is the grid.")
    if limited := [link for link in replaced if np.isfinite(links.at[link, "p_nom"])]:
        text = f"The link {listing(limited)} has no hub in the domain, which takes its place."
        note(n, f"{text} To keep it, give it the columns '{{link}} at {{bus}}'.", warn=True)
    return seal(n)


def _wanted(
    n: Network, region: Collection[str], ptdf: pd.DataFrame
) -> tuple[dict[str, set[Border]], list[str]]:
    """Return the borders that need a link, by its kind, and the links that give way to those."""
    sides = ties(n).droplevel(0).drop(_marked(n), errors="ignore")
    inner = {link: _ordered(pair) for link, *pair in sides.itertuples() if set(pair) <= set(region)}
    ends = branches(n).droplevel(0).loc[sides.index]
    link_of = {f"{link} at {bus}": link for link, *buses in ends.itertuples() for bus in buses}
    texts, pairs = hub_texts(ptdf), list(combinations(sorted(region), 2))
    found = hub_columns(texts, [*region, *link_of])
    others = [texts[column] for column, hub in found.items() if not hub]
    # A cable to another region is not added: it needs that border's NTC, or a link.
    cabled = {_ordered(pair) for text in others if (pair := cable_ends(text, region))}
    # The tables of a result name the links that were added for it.
    again = {b for b in pairs if any(text.startswith(f"{_name(b, 'HVDC')} at ") for text in others)}
    named = {link_of.get(hub or "") for hub in found.values()}
    replaced = [link for link, pair in inner.items() if link not in named and pair not in cabled]
    lines = {inner[link] for link in replaced}
    if again or prefixed(ptdf.columns):
        lines |= ac_borders(region)
        lines |= {b for b in _gaps(region, lines) if is_nordic(b[0]) == is_nordic(b[1])}
    else:
        lines |= _gaps(region, set(inner.values()))
    return {"AC": lines, "HVDC": again | (cabled - set(inner.values()))}, replaced


def ac_stand_ins(n: Network) -> pd.Index:
    """Return the links that stand for AC borders."""
    return pd.Index([link for link in _marked(n) if link.endswith("(AC)")], dtype=object)


def held(inputs: Network, region: Collection[str], flows: pd.DataFrame) -> Network:
    """Return a copy whose links in the region keep their flows, as a redispatch knows no domain."""
    n, sides = compat.copy_network(inputs), ties(inputs)
    inner = flows[sides.index[sides.isin(list(region)).all(axis=1)]].droplevel(0, axis=1)
    set_hourly(n, "Link", "p_set", inner)
    return n


def _name(border: Border, kind: str) -> str:
    return f"{' – '.join(border)} ({kind})"


def _ordered(pair: Collection[str]) -> Border:
    return min(pair), max(pair)


def _marked(n: Network) -> pd.Index:
    links = n.c.links.static
    return links.index[links[_MARK].eq(True)] if _MARK in links else links.index[:0]


def _gaps(zones: Collection[str], borders: set[Border]) -> set[Border]:
    """Return the pairs of zones between which the borders give no way."""
    names = pd.Index(sorted(zones))
    part = islands(names, pd.DataFrame(sorted(borders), columns=["bus0", "bus1"]))
    return {
        (names[i], names[j]) for i, j in combinations(range(len(part)), 2) if part[i] != part[j]
    }
