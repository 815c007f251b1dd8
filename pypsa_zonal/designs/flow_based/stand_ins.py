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
from pypsa_zonal.market.hubs import ac_borders, cable_ends, is_nordic
from pypsa_zonal.market.ntc import Border
from pypsa_zonal.market.published import hub_columns, hub_texts
from pypsa_zonal.market.published_rows import prefixed
from pypsa_zonal.market.reading import seal
from pypsa_zonal.market.zones import bus_zones

_MARK = "stands_for_domain"


def with_borders(inputs: Network, region: Collection[str], ptdf: pd.DataFrame) -> Network:
    """Return a copy with links of no limit for the AC borders and the cables that hubs name."""
    n, zones, texts = compat.copy_network(inputs), bus_zones(inputs), hub_texts(ptdf)
    earlier = _marked(n)
    ends = branches(inputs).droplevel(0).drop(earlier, errors="ignore")
    sides = ties(inputs).droplevel(0).drop(earlier, errors="ignore")
    border_of = {link: (min(pair), max(pair)) for link, *pair in sides.itertuples()}
    link_of = {f"{link} at {bus}": link for link, *buses in ends.itertuples() for bus in buses}
    found = hub_columns(texts, [*region, *link_of])
    cables = {cable_ends(texts[column], set(zones)) for column, hub in found.items() if not hub}
    cabled = {(min(pair), max(pair)) for pair in filter(None, cables)}
    named = {link_of.get(hub or "") for hub in found.values()}
    inner = {link: pair for link, pair in border_of.items() if set(pair) <= set(region)}
    replaced = [link for link, pair in inner.items() if link not in named and pair not in cabled]

    lines = {inner[link] for link in replaced}
    if prefixed(ptdf.columns):
        lines |= ac_borders(region)
        lines |= {b for b in _gaps(region, lines) if is_nordic(b[0]) == is_nordic(b[1])}
    else:
        lines |= _gaps(region, set(inner.values()))
    # A cable to another region has that border's NTC, so it needs one, or a link.
    missing = {pair for pair in cabled - set(border_of.values()) if set(pair) <= set(region)}
    first = zones.index.to_series().groupby(zones).first()
    added = {
        f"{one} – {other} ({kind})": (first[one], first[other])
        for kind, borders in {"AC": lines, "HVDC": missing}.items()
        for one, other in sorted(borders)
    }
    with compat.quiet():
        n.remove("Link", earlier)
        table = pd.DataFrame(added, ["bus0", "bus1"]).T
        if added:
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


def ac_stand_ins(n: Network) -> pd.Index:
    """Return the links that stand for AC borders."""
    return pd.Index([link for link in _marked(n) if link.endswith("(AC)")], dtype=object)


def held(inputs: Network, region: Collection[str], flows: pd.DataFrame) -> Network:
    """Return a copy whose links in the region keep their flows, as a redispatch knows no domain."""
    n, sides = compat.copy_network(inputs), ties(inputs)
    inner = flows[sides.index[sides.isin(list(region)).all(axis=1)]].droplevel(0, axis=1)
    given = n.c.links.dynamic["p_set"]
    both = pd.concat([given.drop(columns=inner.columns, errors="ignore"), inner], axis=1)
    n.c.links.dynamic["p_set"] = both.rename_axis(columns=given.columns.name)
    return n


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
