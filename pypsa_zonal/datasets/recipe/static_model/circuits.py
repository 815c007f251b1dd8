"""From the rows of lines and ties to circuits between nodes, such as ``DE diele|380``."""

import re

import numpy as np
import pandas as pd

from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.geography import distances
from pypsa_zonal.datasets.recipe.static_model import names
from pypsa_zonal.datasets.recipe.static_model.names import ENDS, STATIONS
from pypsa_zonal.datasets.recipe.static_model.ratings import MONTHS, monthly_currents, mva
from pypsa_zonal.datasets.recipe.static_model.rules import RULES
from pypsa_zonal.errors import listing

NODES = ["bus0", "bus1"]
#: A leg of a forked line: its own substation, the others, and the name of the circuit.
_LEG = re.compile(r"^Y-(?P<own>.+?) ?-?\((?P<others>.*)\) ?(?P<circuit>.*)$")
#: A dash between two substations has a space on at least one side.
_BETWEEN = re.compile(" -|- ")
#: Two operators' reactances in this ratio are a tie's whole and its half.
_DOUBLE = (1.7, 2.3)
#: No overhead line has fewer ohm a km, so a row with fewer holds half a tie.
_LEAST_OHM_A_KM = 0.2
#: Reactances that differ by more than this factor are not those of the same line.
_FAR_OFF = 3


def level(kv: pd.Series) -> pd.Series:
    """Return 220 or 380 for each voltage of the transmission grid, and else 0."""
    return 220 * kv.between(200, 250) + 380 * kv.between(360, 430)


def ohm_a_km(lines: pd.DataFrame) -> pd.Series:
    """Return the usual reactance of each line's level."""
    return lines["kv"].astype(str).map(RULES["grid"]["ohm_a_km"])


def node(station: pd.Series, kv: pd.Series) -> pd.Series:
    """Name the busbars of stations."""
    return station.astype(object) + "|" + kv.astype(str).astype(object)


def station_of(nodes: pd.Series) -> pd.Series:
    """Return the station of each node."""
    return nodes.str.split("|").str[0]


def circuits(rows: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Return a row for each circuit, with its nodes, its whole impedance and its MVA by month."""
    is_tie = rows["tie"] | rows["comment"].str.contains("tie-?line", case=False)
    name = rows["name"].mask(rows["name"] == "", rows["end0"] + " - " + rows["end1"])
    rows = rows.assign(name=name, tie=is_tie)
    kv = _voltages(rows, recipe)
    rows = rows.assign(kv=level(kv))
    left_out = {
        "list no data": rows["country"].isna(),
        "list no voltage": kv.isna(),
        "are not at 220 or 380 kV": rows["kv"] == 0,
        **{why: rows["name"].str.contains(p, case=False) for p, why in RULES["left_out"].items()},
    }
    for why, unfit in left_out.items():
        rows = without(rows, unfit, f"rows of lines that {why}", recipe)
    rows = _with_ends_mended(rows, recipe)
    rows = without(rows, (rows[ENDS] == "").any(axis=1), "lines without an end", recipe)
    lines = names.with_stations(rows, recipe)
    lines[NODES] = np.column_stack([node(lines[end], lines["kv"]) for end in STATIONS])
    voltage = lines["kv"].astype(str).map(RULES["grid"]["rated_voltage"])
    lines = lines.join(mva(monthly_currents(lines), voltage))
    inside = lines["bus0"] == lines["bus1"]
    lines = without(lines, inside, "lines inside one substation", recipe)
    lines = without(lines, _repeated(lines), "rows that repeat a line, or a piece of it", recipe)
    lines = _with_gaps_filled(_whole_ties(lines, recipe), recipe)
    return _with_own_tees(_corrected(lines, recipe))


def without(rows: pd.DataFrame, unfit: pd.Series, what: str, recipe: Recipe) -> pd.DataFrame:
    """Drop rows, and name every one in the quality report."""
    unfit = unfit[rows.index].astype(bool)
    if unfit.any():
        recipe.note("dropped", f"{unfit.sum()} {what}: {every(rows.loc[unfit, 'name'])}.")
    return rows[~unfit]


def every(named: pd.Series) -> str:
    """Quote each name once."""
    return listing(named.unique(), len(named))


def _voltages(rows: pd.DataFrame, recipe: Recipe) -> pd.Series:
    """Fill in a missing voltage where the ends, and the other legs of a fork, have one level."""
    kv, legs = rows["kv"].copy(), rows["name"].str.extract(_LEG).dropna()
    forks = _forks(legs) + " " + legs["circuit"]
    shared = pd.concat([*(rows[end].map(names.key) for end in ENDS), forks])
    shared = shared[shared != ""]
    stated = level(kv[shared.index]).where(kv[shared.index].notna())
    for row in shared.index[stated.isna()].unique():
        found = [set(stated[shared == own].dropna()) for own in shared[[row]]]
        if len(levels := {220, 380}.intersection(*filter(None, found))) == 1:
            kv[row] = levels.pop()
    if (filled := kv.notna() & rows["kv"].isna() & rows["country"].notna()).any():
        text = every(rows.loc[filled, "name"])
        recipe.note("assumed", f"{filled.sum()} lines have the voltage of their ends: {text}.")
    return kv


def _forks(legs: pd.DataFrame) -> pd.Series:
    """Name the fork of each leg by all its substations."""
    members = legs["own"] + " - " + legs["others"]
    keys = [sorted({*map(names.key, _BETWEEN.split(text))}) for text in members]
    return pd.Series(map(" ".join, keys), legs.index, dtype=object)


def _with_ends_mended(rows: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Take the ends from the line's name where one is missing or both are the same."""
    before, rows = rows[ENDS], rows.copy()
    keys = before.map(names.key)
    spelled = dict(zip(keys.to_numpy().ravel(), before.to_numpy().ravel(), strict=True))
    doubtful = (keys["end0"] == keys["end1"]) | (keys == "").any(axis=1)
    legs = rows["name"].str.extract(_LEG).dropna()
    for row, name in rows.loc[doubtful & ~rows.index.isin(legs.index), "name"].items():
        found = [names.station_in(part, spelled) for part in name.split(" - ")]
        if len(found) == 2 and all(found) and found[0] != found[1]:
            rows.loc[row, ENDS] = [spelled[str(each)] for each in found]
    # Some forks bear the name of one of their substations.
    for _, own in legs.groupby([_forks(legs), rows["kv"]]):
        if doubtful[own.index].any():
            rows.loc[own.index, "end0"] = own["own"]
            rows.loc[own.index, "end1"] = "Y-" + "-".join(sorted(set(own["own"])))
    if (changed := (rows[ENDS] != before).any(axis=1)).any():
        text = every(rows.loc[changed, "name"])
        recipe.note("mended", f"{changed.sum()} lines end where their names say: {text}.")
    return rows


def _repeated(lines: pd.DataFrame) -> pd.Series:
    """Find rows with another's EIC and ends, and its name or a fraction of its reactance."""
    coded = lines[lines["eic"].str.len() == names.EIC_LENGTH]
    same = coded.assign(bus0=coded[NODES].min(axis=1), bus1=coded[NODES].max(axis=1))
    circuit = ["operator", "eic", *NODES]
    piece = same["x"] < same.groupby(circuit)["x"].transform("max") / _FAR_OFF
    return (piece | same.duplicated([*circuit, "name"])).reindex(lines.index, fill_value=False)


def _whole_ties(lines: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Make one circuit of the rows that two operators give a tie. Most give half its impedance."""
    twin = names.twins(lines)
    pairs = {(min(pair), max(pair)) for pair in twin.items()}
    single = lines[lines["tie"] & ~lines.index.isin([*twin.index, *twin])]
    for _, same in single.groupby([single[NODES].min(axis=1), single[NODES].max(axis=1)]):
        first = same["operator"] == same["operator"].iloc[0]
        pairs |= set(zip(same.index[first], same.index[~first], strict=False))
    lines, impedance = lines.assign(twin_eic=""), ["r", "x", "b"]
    for one, other in sorted(pairs):
        both = lines.loc[[one, other]].sort_values("x", na_position="first")
        smaller, larger = both["x"].fillna(0.0)
        whole = both[[*impedance, "length"]].sum(min_count=1)
        if larger > 0 and larger >= _DOUBLE[0] * smaller:
            is_half = _DOUBLE[1] * smaller < larger < _LEAST_OHM_A_KM * whole["length"]
            whole[impedance] = both[impedance].iloc[1] * (2 if is_half else 1)
            if larger <= _DOUBLE[1] * smaller:
                whole["length"] = both["length"].max()
        lines.loc[one, [*whole.index, *MONTHS]] = [*whole, *both[MONTHS].min()]
        lines.loc[one, "twin_eic"] = lines.loc[other, "eic"]
    paired = {row for pair in pairs for row in pair}
    alone = single.index.difference(list(paired))
    lines.loc[alone, impedance] *= 2
    recipe.note(
        "mended",
        f"{len(pairs)} ties that two operators list are one line each, with the lower rating and "
        "the impedance of both halves.",
    )
    if len(alone):
        text = every(lines.loc[alone, "name"])
        recipe.note("assumed", f"{len(alone)} ties listed once have twice the impedance: {text}.")
    return lines.drop(index=list({other for _, other in pairs}))


def _with_gaps_filled(lines: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    rules = RULES["grid"]
    usual = ohm_a_km(lines)
    no_reactance, no_rating = ~(lines["x"] > 0), lines[MONTHS].isna().any(axis=1)
    unmeasured = no_reactance & lines["length"].isna()
    km = lines["length"].mask(unmeasured, RULES["places"]["longest_line"])
    x = lines["x"].mask(no_reactance, usual * km)
    lines = lines.assign(
        unmeasured=unmeasured,
        x=x.clip(lower=rules["least_reactance"]),
        length=lines["length"].where(lines["length"] > 0, x / usual),
        r=lines["r"].clip(lower=0).fillna(0.0),
        b=lines["b"].fillna(0.0),
    )
    lines[MONTHS] = lines[MONTHS].fillna(lines.groupby("kv")[MONTHS].transform("median"))
    for what, lacking in (("reactance", no_reactance & ~unmeasured), ("rating", no_rating)):
        if lacking.any():
            text = every(lines.loc[lacking, "name"])
            recipe.note("assumed", f"{lacking.sum()} lines have a typical {what}: {text}.")
    return lines


def with_lengths_from_places(
    lines: pd.DataFrame, buses: pd.DataFrame, recipe: Recipe
) -> pd.DataFrame:
    """Give lines that list neither reactance nor length those of the way between their ends."""
    own = lines[lines["unmeasured"]]
    if own.empty:
        return lines
    straight = distances(buses.loc[own["bus0"]], buses.loc[own["bus1"]]).diagonal()
    km = pd.Series(RULES["places"]["detour"] * straight, own.index)
    x = (km * ohm_a_km(own)).clip(lower=RULES["grid"]["least_reactance"])
    recipe.note(
        "assumed",
        f"{len(own)} lines have a typical reactance for the distance between their ends: "
        f"{every(own['name'])}.",
    )
    return lines.assign(length=km.combine_first(lines["length"]), x=x.combine_first(lines["x"]))


def _corrected(lines: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    lines = lines.copy()
    for pattern, ohm in RULES["reactances"].items():
        factor = ohm / lines.loc[lines["name"].str.contains(pattern, case=False), "x"]
        for row, by in factor[~factor.between(1 / 2, 2)].items():
            name, listed = lines.loc[row, ["name", "x"]]
            recipe.note("mended", f"The line {name} has {ohm} ohm, not {listed:.1f}.")
            lines.loc[row, ["r", "x"]] *= by
            lines.loc[row, ["length", "unmeasured"]] = [ohm / ohm_a_km(lines)[row], False]
    return lines


def _with_own_tees(lines: pd.DataFrame) -> pd.DataFrame:
    """Give each forked circuit its own tee, where several share a name and each has three legs."""
    circuit = lines["name"].str.extract(_LEG)["circuit"].fillna("")
    at_tee = lines[NODES].where(lines[ENDS].map(names.is_tee).to_numpy())
    sides = {bus: pd.DataFrame({"node": at_tee[bus], "circuit": circuit}) for bus in NODES}
    ends = pd.concat(sides).dropna()
    legs = ends.groupby(["node", "circuit"])["node"].transform("size")
    is_shared = ends.groupby("node")["circuit"].transform("nunique") > 1
    apart = is_shared & (legs.groupby(ends["node"]).transform("min") >= 3)
    lines = lines.copy()
    for (bus, row), tee, own in ends[apart].itertuples():
        lines.loc[row, bus] = tee.replace("|", f"#{own}|")
    return lines
