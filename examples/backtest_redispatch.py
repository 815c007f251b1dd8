"""Germany's redispatch on the operators' grid, against the 10 TWh a year each way that they list.

A sample of the hours from September 2022 to July 2023 is cleared at the published net positions,
made N-1 secure, and scaled to a year. Nothing is fitted to the list. WORKBOOK is a release of JAO's
Core Static Grid Model; FBMC and PRICEFM are as for backtest_core.py.

    python examples/backtest_redispatch.py WORKBOOK FBMC PRICEFM [--source DIR] [--hours 168]
    python examples/backtest_redispatch.py WORKBOOK FBMC PRICEFM --out core.nc

The second command runs no test. It writes the network of all hours, for studies of your own.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from backtest_core import YEAR, in_utc, inputs
from pypsa import Network

import pypsa_zonal as pz
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.grid.physics import Grid

HOURS_A_YEAR = 8760
PENALTY = 1000  # EUR/MWh for a limit that no redispatch holds after an outage
BANDS = {"south": 50.5, "middle": 52.0, "north": 90.0}  # and the latitudes at which they end
#: The borders of the region over which other Core zones' net positions are taken to arrive.
BY_WAY_OF = {
    "DE->FR": {"FR": 1, "BE": 0.5, "ALBE": 0.5},
    "DE->NL": {"NL": 1, "BE": 0.5, "ALBE": 0.5},
    "DE->BE": {"ALBE": -1},  # the hub of the HVDC link, which feeds Belgium
    "DE->AT": {"AT": 1, "SI": 1},
    "SK->HU": {"HU": 1, "HR": 1, "RO": 1},
}


def sample(hours: pd.Index, count: int) -> pd.Index:
    """Spread `count` hours evenly, with every time of day in turn."""
    days = hours[np.linspace(0, len(hours) - 1, count).astype(int)].normalize()
    # Seven and 24 have no common factor, so neighbours lie apart and every hour comes up.
    wanted = days + pd.to_timedelta(7 * np.arange(count) % 24, "h")
    return hours[np.unique(hours.get_indexer(wanted, method="nearest"))]


def year_tables(fbmc: Path, pricefm: Path) -> tuple[dict, pd.DataFrame]:
    """Return the arguments of `build`, with each neighbour's own trade, and the net positions."""
    tables, _ = inputs(fbmc, pricefm, [])  # its trade beyond Core is a residual, and has no border
    file = fbmc / "cost_curves" / "data-july" / "net_positions.xlsx"
    core = in_utc(pd.read_excel(file, index_col=0)).rename(columns={"DE_LU": "DE"})
    core = core.reindex(tables["load"].index).dropna()
    trade = pd.DataFrame({to: -core[[*by]] @ pd.Series(by) for to, by in BY_WAY_OF.items()})
    return tables | {"load": tables["load"].loc[core.index], "exchanges": trade}, core


def market(n: Network, positions: pd.DataFrame) -> pz.Result:
    """Clear each zone as one price area, and hold Germany's neighbours to their net positions."""
    held = ["PL", "CZ", "SK"]
    rows = pd.DataFrame(np.eye(3), held, held).reindex(columns=n.buses.zone.unique(), fill_value=0)
    ptdf = pd.concat([rows.add_suffix(" most", 0), -rows.add_suffix(" least", 0)])
    mw = positions.loc[n.snapshots, held]
    ram = pd.concat([mw.add_suffix(" most"), -mw.add_suffix(" least")], axis=1)
    return pz.clear(n, pz.FlowBased(ptdf=ptdf, ram=ram))


def at_full_ratings(n: Network) -> Network:
    """Return a copy without the margin that stands in for N-1 in the recipe."""
    n, usable = n.copy(), Recipe.read("cee", YEAR).region["usable_rating"]
    for branches in (n.components["Line"], n.components["Transformer"]):
        branches.static["s_max_pu"] /= usable
        branches.dynamic["s_max_pu"] /= usable
    return n


def german_outages(n: Network) -> pz.Security:
    """Return the loss of each German branch that the grid holds together without."""
    n.calculate_dependent_values()
    grid = Grid(n)
    ends = grid.buses[grid.bus0].map(n.buses.zone), grid.buses[grid.bus1].map(n.buses.zone)
    return pz.Security(
        list(grid.branches[grid.meshed & ((ends[0] == "DE") | (ends[1] == "DE"))]), penalty=PENALTY
    )


def twh(mw: pd.DataFrame | pd.Series) -> pd.Series | float:
    """Scale the sample to a year."""
    return mw.mean() * HOURS_A_YEAR / 1e6


def moved(rd: pz.Redispatch) -> pd.Series:
    """Return the TWh by which German plants move: in all, by latitude and by operator."""
    n = rd.inputs
    bus = n.generators.bus[n.generators.bus.map(rd.zones) == "DE"]
    band = pd.cut(bus.map(n.buses.y), [0, *BANDS.values()], labels=list(BANDS))
    inner = n.lines[n.lines.bus0.map(rd.zones) == n.lines.bus1.map(rd.zones)]
    at_ends = inner.melt("operator", ["bus0", "bus1"]).groupby("value").operator
    operator = bus.map(at_ends.agg(lambda names: names.mode()[0]))
    figures = {}
    for way, sign in {"down": -1, "up": 1}.items():
        mw = (sign * rd.moves[bus.index]).clip(lower=0)
        figures[way] = twh(mw.sum(axis=1))
        figures[f"{way}, standard error"] = mw.sum(axis=1).sem() * HOURS_A_YEAR / 1e6
        for where, group in {"in the": band, "at": operator}.items():
            parts = twh(mw.T.groupby(group, observed=False).sum().T)
            figures |= dict(parts.add_prefix(f"{way} {where} "))
    lost = {"wind and sun down": rd.curtailed["DE"], "load shed": rd.shed["DE"]}
    return pd.Series(figures | {name: twh(mw) for name, mw in lost.items()})


def one_cut(result: pz.Result) -> pd.Series:
    """Return the benchmark: the north's surplus beyond what the lines out of it are rated for."""
    n = result.inputs
    north = (n.buses.zone == "DE") & (n.buses.y > BANDS["middle"])
    crossing = n.lines.index[n.lines.bus0.map(north) != n.lines.bus1.map(north)]
    limit = n.get_switchable_as_dense("Line", "s_max_pu")[crossing] @ n.lines.s_nom[crossing]
    beyond = twh((result.injections.loc[:, north].sum(axis=1) - limit).clip(lower=0))
    return pd.Series(beyond, ["down", "down in the north", "up"])


def volumes(n: Network, positions: pd.DataFrame) -> pd.DataFrame:
    """Return the TWh a year under N-1, under the recipe's margin, and by the benchmark."""
    n = n.copy()
    n.remove("StorageUnit", n.storage_units.index)  # the hours of a sample do not follow each other
    full, plain = at_full_ratings(n), market(n, positions)
    with warnings.catch_warnings(action="ignore", category=pz.BreachWarning):
        secure = pz.redispatch(market(full, positions), "countertrade", security=german_outages(n))
    figures = {
        "N-1": moved(secure),
        "with a margin instead": moved(pz.redispatch(plain, "countertrade")),
        "one cut": one_cut(plain),
    }
    return pd.DataFrame(figures).reindex(figures["N-1"].index)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name in ("workbook", "fbmc", "pricefm"):
        parser.add_argument(name, nargs="?", type=Path)
    parser.add_argument("--source", help="a folder with the source files, instead of a download")
    task = parser.add_mutually_exclusive_group()
    task.add_argument("--hours", type=int, default=168, help="the size of the sample")
    task.add_argument("--out", type=Path, help="only write the network of all hours to this file")
    options = parser.parse_args()
    if options.pricefm is None:
        parser.print_help()  # neither the grid nor the hourly tables are ours to ship
        return

    tables, positions = year_tables(options.fbmc, options.pricefm)
    build = partial(pz.build, "cee", year=YEAR, grid=options.workbook, source=options.source)
    if options.out:
        options.out.parent.mkdir(parents=True, exist_ok=True)
        build(**tables).export_to_netcdf(options.out)
        print(f"Wrote {len(positions)} hours to {options.out}. Do not redistribute it.")
        return

    tables["load"] = tables["load"].loc[sample(tables["load"].index, options.hours)]
    n = build(**tables)
    print(f"TWh a year, from {len(n.snapshots)} hours")
    print(volumes(n, positions).to_string(float_format="{:.1f}".format, na_rep=""))


if __name__ == "__main__":
    main()
