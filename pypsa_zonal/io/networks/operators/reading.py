"""Read an operator's file as a PyPSA network that is held at the file's dispatch."""

import warnings
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pypsa

from pypsa_zonal.compat.powsybl import powsybl
from pypsa_zonal.errors import InputError, MarketWarning, listing
from pypsa_zonal.grid.balancing import balance
from pypsa_zonal.grid.physics import islands
from pypsa_zonal.inputs.notes import note
from pypsa_zonal.io.networks.cost_curves import add_units
from pypsa_zonal.io.networks.operators import formats, unpacking
from pypsa_zonal.io.networks.operators.branches import BASE_MVA, read_branches
from pypsa_zonal.io.networks.operators.buses import Buses
from pypsa_zonal.io.networks.operators.hvdc import read_hvdc
from pypsa_zonal.io.networks.operators.injections import (
    boundary_points,
    read_loads,
    read_shunts,
    read_units,
)
from pypsa_zonal.io.networks.operators.omissions import list_omissions
from pypsa_zonal.io.networks.operators.source import Source, stacked
from pypsa_zonal.io.networks.per_unit import add_branches, add_table
from pypsa_zonal.market.left_out import record_left_out
from pypsa_zonal.results.schedule import OVERLOAD_TOLERANCE

SUFFIXES = (*formats.SUFFIXES, *unpacking.SUFFIXES)


def profile_files(folder: Path) -> list[Path]:
    """Return the files of a folder that may be CGMES profiles, packed or not."""
    kinds = (".xml", *unpacking.SUFFIXES)
    return sorted(f for f in folder.iterdir() if f.suffix.lower() in kinds and f.is_file())


def read_operator_file(path: Path) -> pypsa.Network:
    """Read UCTE-DEF, CGMES, PSS/E or XIIDM from a file, an archive or a folder."""
    where = f"'{path}'"
    files = profile_files(path) if path.is_dir() else [path]
    case = formats.find_case(unpacking.unpack(files, where), where)
    with powsybl(f"Reading {where}") as library:
        try:
            source = Source(library.network.load_from_binary_buffer(case.archive()), case.format)
        except library.PyPowsyblError as error:
            cause = case.fault(str(error))
            raise InputError(f"Cannot read {where} as {case.format}: {cause}") from error
        list_omissions(source, case)
        n = _convert(source, library, where)
    n.name = path.name.partition(".")[0]
    _hold_dispatch(n, source)
    record_left_out(n, source.left_out)
    if source.left_out:
        causes = (f"{cause}: {listing(names, 2)}." for cause, names in source.left_out.items())
        text = " ".join([f"Not all of {where} is taken as it is; left_out lists it.", *causes])
        warnings.warn(text, MarketWarning, stacklevel=4)
    return n


def _convert(source: Source, library: ModuleType, where: str) -> pypsa.Network:
    buses = Buses(source)
    points = boundary_points(source, buses)
    branches, surplus = read_branches(source, buses, points)
    links, losses, converters = read_hvdc(source, buses, library)
    links = stacked([links])
    units = stacked([*read_units(source, buses, points), converters])
    loads = stacked([*read_loads(source, buses, points), losses])
    shunts = read_shunts(source, buses)
    _require_state([units["p_case"], loads["p_set"], links["p_case"], branches["tap_ratio"]], where)
    table = buses.zoned(branches)
    _switch_off_dead(source, table.index, branches, links, units, loads)
    unrated = branches["active"] & np.isinf(branches["s_nom"])
    source.leave_out("It has no limit in the file", branches.index[unrated])

    surplus = surplus[surplus.abs() > 1e-9]
    siemens = surplus.to_numpy(complex) / table["v_nom"][surplus.index].to_numpy() ** 2
    rest = pd.DataFrame({"bus": surplus.index, "g": siemens.real, "b": siemens.imag})
    rest = rest.assign(name=rest["bus"] + " branch ends", active=True).set_axis([""] * len(rest))
    units["control"] = units["control"].where(units["active"], "PQ")
    voltages = units[units["control"] == "PV"].groupby("bus")["voltage"].first()

    # Where nothing holds the voltage, the file's own is where a load flow starts.
    start = table["v_case"].where(table["v_case"].between(0.5, 1.5), 1.0)
    voltages = voltages.reindex(table.index).astype(float).fillna(start)

    n = pypsa.Network()
    add_table(n, "Bus", table.drop(columns="v_case").assign(v_mag_pu_set=voltages))
    add_branches(n, branches, BASE_MVA)
    add_table(n, "ShuntImpedance", stacked([shunts, rest]))
    add_table(n, "Link", links)
    add_table(n, "Load", loads)
    add_units(n, units.drop(columns="voltage"), {})
    return n


def _require_state(values: list[pd.Series], where: str) -> None:
    if missing := [name for own in values for name in own.index[own.isna()]]:
        raise InputError(
            f"{where} has no set-point or tap position for {listing(missing)}. Export it with its "
            "operating state; in CGMES, that is the SSH profile of each operator."
        )


def _switch_off_dead(
    source: Source,
    buses: pd.Index,
    branches: pd.DataFrame,
    links: pd.DataFrame,
    units: pd.DataFrame,
    loads: pd.DataFrame,
) -> None:
    """Make inactive what is in a part of the grid that nothing can feed."""
    ends = pd.concat([table.loc[table["active"], ["bus0", "bus1"]] for table in (branches, links)])
    part = pd.Series(islands(buses, ends), buses)
    feeding = [
        *units["bus"][units["active"] & (units["p_max"] > 0)],
        *loads["bus"][loads["active"] & (loads["p_set"] < 0)],
    ]
    dead = buses[~part.isin(part[feeding])] if feeding else buses[:0]
    for table, bus in ((branches, "bus0"), (links, "bus0"), (units, "bus"), (loads, "bus")):
        off = table["active"] & table[bus].isin(dead)
        table["active"] &= ~off
        source.leave_out(
            "Nothing can feed its part of the grid, so it is inactive", table.index[off]
        )


def _hold_dispatch(n: pypsa.Network, source: Source) -> None:
    """Take out what the units generate for losses, and hold them there until they have costs."""
    units = n.c.generators.static
    if units.empty:
        return
    balanced = balance(n)
    forced = balanced.forced.iloc[0]
    source.leave_out(
        "The units of its area cannot balance it, so supply or load is cut",
        forced.index[forced.abs() > OVERLOAD_TOLERANCE],
    )
    p = balanced.operation["Generator-p"].iloc[0].reindex(units.index).fillna(units["p_case"])
    units["p_losses"] = units["p_case"] - p
    units["p_case"] = units["p_set"] = p
    share = (p / units["p_nom"]).fillna(0.0)
    units["p_min_pu"] = np.minimum(units["p_min_pu"], share)
    units["p_max_pu"] = np.maximum(units["p_max_pu"], share)
    if abs(change := -units["p_losses"].sum()) >= 0.05:
        note(n, f"The file's generation is changed by {change:,.1f} MW to balance without losses.")
