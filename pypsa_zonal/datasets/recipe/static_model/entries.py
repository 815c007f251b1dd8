"""Where trade with a zone outside the region enters the operators' grid, and how markets see it."""

from pathlib import Path

import pandas as pd
import pypsa

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.geography import nearest
from pypsa_zonal.datasets.recipe.plants import is_running, plant_list
from pypsa_zonal.datasets.recipe.static_model.rules import RULES
from pypsa_zonal.datasets.recipe.topology import line_capacity
from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.inputs.borders import ties
from pypsa_zonal.market import store
from pypsa_zonal.market.components import is_link, names_of
from pypsa_zonal.market.ntc import add_ntc


def entry_shares(n: pypsa.Network, zone: str, neighbour: str) -> pd.Series:
    """Return the share of an exchange between `zone` and `neighbour` that each bus takes.

    A neighbour in Core takes it at its own buses, by their ``shift_key``, so that the power finds
    its own way there. Any other takes it where its ties and cables end, by their ratings.
    """
    buses = n.buses
    if neighbour in buses["zone"].to_numpy():
        weights = buses.loc[buses["zone"] == neighbour, "shift_key"]
    else:
        leads_to = buses.loc[(buses["zone"] == zone) & (buses["leads_to"] != ""), "leads_to"]
        ends = leads_to.index[leads_to.str.startswith(neighbour)]
        if ends.empty:
            known = sorted({*leads_to, *ties(n).query("zone0 == @zone or zone1 == @zone").stack()})
            raise InputError(
                f"No tie or cable of the workbook joins {zone} and {neighbour}. Leave that "
                f"exchange out; {zone} borders on {listing([z for z in known if z != zone], 20)}."
            )
        weights = line_capacity(n)[ends]
    return weights[weights > 0] / weights.sum()


def shift_keys(buses: pd.DataFrame, folder: Path, recipe: Recipe) -> pd.Series:
    """Return each bus's share of its zone's plants other than wind and solar, outside the region.

    A plant counts at the top level of the nearest substation. Without plants, all count alike.
    """
    plants = plant_list(folder).dropna(subset=["x", "y"])
    plants = plants[is_running(plants, recipe.year) & ~plants["Fueltype"].isin(["Wind", "Solar"])]
    top = buses.sort_values("v_nom", ascending=False, kind="stable").drop_duplicates("station")
    keys = pd.Series(0.0, buses.index)
    for zone, country in RULES["neighbours"].items():
        own, among = plants[plants["Country"] == country], top[top["zone"] == zone]
        if len(own) and len(among):
            mw = own["p_nom"].groupby(nearest(own, among)[1][:, 0]).sum()
            keys[mw.index] = mw / mw.sum()
        elif len(among):
            keys[among.index] = 1 / len(among)
    return keys


def hold_exchanges(n: pypsa.Network, exports: pd.DataFrame, recipe: Recipe) -> None:
    """Give the borders of the rest of Core NTCs that admit the `exports` and no other trade.

    `exports` has MW by snapshot, in columns ``(zone, neighbour)``. Zonal markets would otherwise
    send the region's own trade through its neighbours, past its NTCs.
    """
    tied, region = ties(n), recipe.zones.index
    sides = [sorted(pair, key=lambda zone: (zone not in region, zone)) for pair in tied.to_numpy()]
    borders = pd.DataFrame(sides, tied.index, ["one", "other"])
    for (one, other), across in borders.groupby(["one", "other"]):
        if other in region:
            continue
        mw = exports.get((one, other), pd.Series(0.0, n.snapshots))
        if is_link(across.index).all():
            most = n.links.loc[names_of(across.index, "Link"), "p_nom"].sum()
            if mw.abs().max() > most:
                raise InputError(
                    f"The exchange between {one} and {other} reaches {mw.abs().max():.0f} MW, but "
                    f"their link carries {most:.0f}. Give the rest to the borders that it crosses."
                )
        add_ntc(n, one, other, *(store.condensed(way.clip(lower=0)) for way in (mw, -mw)))
