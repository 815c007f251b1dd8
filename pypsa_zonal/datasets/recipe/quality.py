"""The quality report of a built grid."""

from dataclasses import dataclass

import pandas as pd
import pypsa

from pypsa_zonal.datasets.recipe.exchanges import EXCHANGE
from pypsa_zonal.datasets.recipe.topology import ENDS, islands
from pypsa_zonal.errors import InputError
from pypsa_zonal.market import store
from pypsa_zonal.market.components import hourly


@dataclass(frozen=True)
class Quality:
    """What a built grid holds, where it comes from, and what was done to the data.

    Attributes
    ----------
    zones : DataFrame
        Buses, mean and peak load in MW, and installed MW, by zone.
    capacity : DataFrame
        Installed MW by zone and carrier.
    islands : DataFrame
        The synchronous areas: their zones, buses and lines.
    notes : DataFrame
        ``kind`` (dropped, mended or assumed) and ``text``.
    sources : DataFrame
        ``what``, ``credit``, ``licence`` and, for downloads, ``address``.
    """

    zones: pd.DataFrame
    capacity: pd.DataFrame
    islands: pd.DataFrame
    notes: pd.DataFrame
    sources: pd.DataFrame


def build_quality(n: pypsa.Network) -> Quality:
    """Return the quality report of a network that `build` made, also after saving and loading."""
    record = store.read(n, "recipe", None)
    if record is None:
        raise InputError("The network has no quality report. Only one made by build() has.")
    zone = n.buses["zone"]
    columns = ["bus", "carrier", "p_nom"]
    plants = pd.concat([n.generators[columns], n.storage_units[columns]])
    plants = plants[plants["carrier"] != EXCHANGE]
    plants["zone"] = plants["bus"].map(zone)
    capacity = plants.groupby(["zone", "carrier"])["p_nom"].sum().unstack(fill_value=0.0)
    loads = hourly(n, "Load", "p_set")
    load = loads.T.groupby(n.loads["bus"].map(zone)).sum()
    zones = pd.DataFrame(
        {
            "buses": zone.value_counts(),
            "mean load": load.mean(axis=1),
            "peak load": load.max(axis=1),
            "installed": capacity.sum(axis=1),
        }
    )
    area = islands(n.buses.index, pd.concat([n.lines[ENDS], n.transformers[ENDS]])) + 1
    areas = pd.DataFrame(
        {
            "zones": zone.groupby(area).agg(lambda own: ", ".join(sorted(set(own)))),
            "buses": area.value_counts(),
            "lines": n.lines["bus0"].map(area).value_counts(),
        }
    )
    return Quality(
        zones.fillna(0.0).rename_axis("zone"),
        capacity,
        areas.rename_axis("island"),
        pd.DataFrame(record["notes"]),
        pd.DataFrame(record["sources"]).fillna(""),
    )
