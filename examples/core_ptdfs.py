"""Zonal PTDFs of the grid built from JAO's static model, against the means of JAO's own.

MEANS is the folder flow_based_domain of github.com/kbruninx/FBMC, for four of its workbooks:

    ptdf_z_obs_means.xlsx  mean PTDFs by line and outage, since September 2022
    contingencies.xlsx     the lines of each outage
    grid.xlsx              each line's name, EIC and substations
    substations.xlsx       their names

    python examples/core_ptdfs.py WORKBOOK MEANS [--source DIR]
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd
from pypsa import Network

import pypsa_zonal as pz
from pypsa_zonal.datasets.recipe.static_model.names import key, key_of
from pypsa_zonal.grid.physics import Grid
from pypsa_zonal.grid.shift_keys import shift_keys
from pypsa_zonal.market.names import tidy


def published(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the means with their ``line_id`` and ``outage``, and the lines by id."""
    means, outages, lines, stations = (
        pd.read_excel(folder / f"{name}.xlsx", index_col=0)
        for name in ("ptdf_z_obs_means", "contingencies", "grid", "substations")
    )
    means = means.rename(columns={"DE_LU": "DE"}).replace({"zone": {"DE_LU": "DE"}})
    means["outage"] = means["contingency"].map(outages["lines"].map(json.loads))
    for end in ("substation_1", "substation_2"):
        lines[end] = lines[end].map(stations["name"]).map(key)
    return means, lines.assign(name=lines["name"].map(tidy))


def matched(n: Network, lines: pd.DataFrame) -> pd.DataFrame:
    """Return our ``line`` for each of theirs, by EIC and then name, and its ``direction``."""
    ends = n.lines[["bus0", "bus1"]].apply(lambda end: end.map(n.buses.station).map(key_of))
    found = {}
    for row in lines.itertuples():
        coded = n.lines.index[n.lines.eic == str(row.eic).strip()]
        if len(coded) == 1 or row.name in n.lines.index:
            line = coded[0] if len(coded) == 1 else row.name
            start, end = ends.loc[line]
            found[row.Index] = (
                line,
                -1 if row.substation_1 == end or row.substation_2 == start else 1,
            )
    return pd.DataFrame.from_dict(found, "index", columns=["line", "direction"])


def zonal_ptdfs(
    n: Network, keys: pd.Series, means: pd.DataFrame, ours: pd.DataFrame
) -> pd.DataFrame:
    """Return the PTDFs of each row's line after its outage; NaN if that splits the grid."""
    n.calculate_dependent_values()
    grid = Grid(n)
    shifts = pd.get_dummies(n.buses.zone).mul(keys, axis=0)
    intact = pd.DataFrame(grid.flows(shifts.T.to_numpy()).T, grid.branches).loc["Line"]
    # A line is as good as open if its own flow is sent from one of its ends to the other.
    used = ours.line.unique()
    across = grid.incidence[:, grid.branches.get_indexer([("Line", line) for line in used])]
    transfer = pd.DataFrame(grid.flows(across.T.toarray()).T, grid.branches, used).loc["Line"]
    rows = {}
    for row in means.itertuples():
        line, direction = ours.loc[row.line_id]
        lost = ours.line[row.outage].unique()
        left = np.eye(len(lost)) - transfer.loc[lost, lost].to_numpy()
        if line not in lost and abs(np.linalg.det(left)) > 1e-9:
            rerouted = transfer.loc[line, lost].to_numpy() @ np.linalg.solve(left, intact.loc[lost])
            rows[row.Index] = direction * (intact.loc[line].to_numpy() + rerouted)
    return pd.DataFrame.from_dict(rows, "index", columns=shifts.columns)


def by_row(model: pd.DataFrame, real: pd.DataFrame) -> pd.DataFrame:
    """Compare rows about their means, since the slack bus adds a constant to each."""
    model, real = (
        t.sub(t.mean(axis=1), axis=0) for t in (model, real.loc[model.index, model.columns])
    )
    correlation = model.corrwith(real, axis=1).fillna(0.0)
    error = model.mul(np.sign(correlation), axis=0) - real
    return pd.DataFrame({"correlation": correlation, "error": error.abs().mean(axis=1)})


def scores(rows: pd.DataFrame) -> pd.Series:
    """Sum up. The means do not say which way a line was counted, so some signs are open."""
    size = rows["correlation"].abs()
    figures = {
        "rows": len(rows),
        "median correlation": rows["correlation"].median(),
        "the same, in either direction": size.median(),
        "share above 0.9, in either direction": (size > 0.9).mean(),
        "median of the mean absolute error": rows["error"].median(),
    }
    return pd.Series(figures)


def compare(n: Network, folder: Path) -> dict[str, pd.DataFrame]:
    """Return the scores of the model, of two plainer ones, and of the model by zone."""
    means, lines = published(folder)
    ours = matched(n, lines.loc[sorted({*means.line_id, *means.outage.sum()})])
    known = [{row.line_id, *row.outage} <= {*ours.index} for row in means.itertuples()]
    print(f"{sum(known)} of {len(means)} published rows have their lines in this grid.")
    zone = n.buses.zone
    flat = 1 / zone.groupby(zone).transform("size")
    # Zones outside the region have no plants, but keys that the recipe took from them.
    outside = n.buses.shift_key.groupby(zone).transform("sum") > 0
    keys = n.buses.shift_key.where(outside, shift_keys(n, zone, "capacity")[0])
    bare = n.copy()
    bare.lines["x"] = (bare.lines.bus0.map(n.buses.v_nom) / 100) ** 2
    cases = {"model": (n, keys), "flat keys": (n, flat), "and equal lines": (bare, flat)}
    rows = {
        name: by_row(zonal_ptdfs(*case, means[known], ours), means) for name, case in cases.items()
    }
    return {
        "All rows": pd.DataFrame({name: scores(own) for name, own in rows.items()}),
        "By the line's zone": rows["model"].groupby(means.zone).apply(scores).T,
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("workbook", nargs="?", type=Path, help="the Core Static Grid Model")
    parser.add_argument("means", nargs="?", type=Path, help="the folder with the four workbooks")
    parser.add_argument("--source", help="a folder with the source files, instead of a download")
    options = parser.parse_args()
    if options.means is None:
        parser.print_help()  # JAO's data is not ours to ship
        return
    n = pz.build("cee", year=2022, grid=options.workbook, source=options.source)
    for title, table in compare(n, options.means).items():
        print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}")


if __name__ == "__main__":
    main()
