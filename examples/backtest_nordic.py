"""The Nordic reservoirs and weekly prices of 2017, against the real ones.

Nothing is fitted, and no neighbour's price enters. The inflow is derived from the real levels and
output, and the first and the last level are given. FOLDER holds these files:

  from github.com/pommes-public/pommesdata, raw_data_input/hydro/inputs (ENTSO-E)
    entsoe_generation_ZONE_*.csv          NO1 to NO5, DK1 and DK2
    entsoe_hydro_reservoir_ZONE_*.csv     NO1 to NO5, SE1 to SE4
  from Nord Pool, as kept by github.com/Bergaren/master_thesis (elspot), ashish-arnie/myfiles
  (Norway's load) and ccharc/Bachelor (Sweden; partly in its history)
    elspot-prices_2016_hourly_eur.csv     elspot-prices_2017_hourly_eur.csv
    elspot-flow-se_2017_hourly.csv        elspot-capacities-se_2017_hourly.csv
    consumption-se-areas_2017_hourly.csv  consumption-no-areas_2017_hourly.csv
    wind-power-se_2017_hourly.csv         production-se-areas_2017_daily.csv

    python examples/backtest_nordic.py FOLDER [--source DIR] [--plot levels.png]
"""

import argparse
from pathlib import Path

import pandas as pd
from pypsa import Network

import pypsa_zonal as pz
from pypsa_zonal.datasets.recipe import costs
from pypsa_zonal.datasets.recipe.assumptions import Recipe
from pypsa_zonal.datasets.recipe.zonal import by_zone
from pypsa_zonal.market.publishers import PUBLISHERS

RECIPE = Recipe.read("nordic", 2017)
NORWAY, SWEDEN = ["NO1", "NO2", "NO3", "NO4", "NO5"], ["SE1", "SE2", "SE3", "SE4"]
HOURS = pd.date_range("2017-01-01 23:00", periods=52 * 168, freq="h")  # whole weeks, in UTC
WEEK = pd.Timedelta(weeks=1)
# What follows its published output. Heat-led plants count as waste, which bids nothing.
FOLLOWED = {"Wind Onshore": "wind", "Wind Offshore": "offshore wind", "Solar": "solar"}
FOLLOWED |= {"Hydro Run-of-river and poundage": "run of river", "Biomass": "biomass"}
FOLLOWED |= dict.fromkeys(["Waste", "Other", "Other renewable"], "waste")
# MW of Swedish hydro in 2017, from Nycander's ODIN model (MIT): the most, and the southern means.
SWEDISH_POWER = {"SE1": 4577, "SE2": 6582, "SE3": 1975, "SE4": 300}
SOUTHERN_OUTPUT = {"SE3": 984, "SE4": 141}


def hourly(file: Path) -> pd.DataFrame:
    """Read a published table into the hours of the test, and fill its gaps linearly."""
    table = pz.read_series(file).tz_convert(None).dropna(axis=1, how="all")
    return table.interpolate(limit_direction="both").reindex(HOURS, method="ffill")


def daily(table: pd.DataFrame) -> pd.DataFrame:
    """Give each hour the mean of its day."""
    return table.groupby(HOURS.tz_localize("UTC").tz_convert("CET").date).transform("mean")


def weekly(table: pd.DataFrame) -> pd.DataFrame:
    """Return the mean of each week."""
    return table.resample("168h", origin="start").mean()


def norwegian_load(folder: Path) -> pd.Series:
    """Read the national load, from a file whose clock changes are misplaced."""
    rows = pd.read_csv(folder / "consumption-no-areas_2017_hourly.csv")
    local = pd.to_datetime(rows["Date"] + " " + rows["Hours"].str[:2], format="%d/%m/%y %H")
    load = rows["NO"].groupby(local).mean()
    return load.reindex(HOURS.tz_localize("UTC").tz_convert("CET").tz_localize(None)).set_axis(
        HOURS
    )


def reservoir_levels(folder: Path) -> pd.DataFrame:
    """Return the MWh at the end of each week of 2016 and 2017."""
    levels = {}
    for zone in NORWAY + SWEDEN:
        years = pd.read_csv(next(folder.glob(f"entsoe_hydro_reservoir_{zone}_*")), index_col=0)
        levels[zone] = years.iloc[:52, :2].to_numpy(float).ravel(order="F")
    ends = pd.date_range(HOURS[0] - 51 * WEEK, periods=104, freq=WEEK)
    return pd.DataFrame(levels, ends).interpolate()


def published_output(folder: Path) -> pd.DataFrame:
    """Return the MW by zone and carrier. Danish fossil plants, which bid, are 'free'."""
    output = {}
    for zone in [*NORWAY, "DK1", "DK2"]:
        table = hourly(next(folder.glob(f"entsoe_generation_{zone}_*")))
        types = table.columns.str.extract(r"\S+ (.+?) +- ", expand=False)
        known = FOLLOWED | {"Hydro Water Reservoir": "hydro"}
        carriers = types.map(known).fillna("waste" if zone in NORWAY else "free")
        output[zone] = table.T.groupby(carriers).sum().T
    wind = hourly(folder / "wind-power-se_2017_hourly.csv")[SWEDEN]
    rest = hourly(folder / "production-se-areas_2017_daily.csv")[SWEDEN] / 24 - daily(wind)
    for zone in SWEDEN:
        hydro = rest[zone].clip(0, SOUTHERN_OUTPUT.get(zone))
        other = {"nuclear" if zone == "SE3" else "waste": (rest[zone] - hydro).clip(lower=0)}
        output[zone] = pd.DataFrame({"wind": wind[zone], "hydro": hydro, **other})
    return pd.concat(output, axis=1)


def exchanges(output: pd.DataFrame, load: pd.DataFrame, flows: pd.DataFrame) -> pd.DataFrame:
    """Return the trade out of the region. What Nord Pool's flows lack follows from the balances."""
    ends = pd.MultiIndex.from_tuples([tuple(name.split(" > ")) for name in flows])
    sent, received = (flows.set_axis(ends, axis=1).T.groupby(level=end).sum().T for end in (0, 1))
    sold, made = sent.sub(received), output.T.groupby(level=0).sum().T
    west = [*NORWAY, "DK1", "DK2"]
    south = made[west].sum(axis=1) - sold.filter(west).sum(axis=1) - load["NO"] - load["DK"]
    baltic_cable = (made[SWEDEN] - sold[SWEDEN] - load[SWEDEN]).sum(axis=1)
    trade = {"SE4->PL": -sold["PL"], "SE4->LT": -sold["LT"], "SE4->DE": daily(baltic_cable)}
    mw = pd.Series({"NO2->NL": 700, "DK1->DE": 1500, "DK2->DE": 600})
    # Finland has no published series here, so it is a neighbour too.
    return pd.DataFrame(
        trade | {"FI": -sold["FI"]} | {k: south * v for k, v in (mw / mw.sum()).items()}
    )


def inputs(folder: Path) -> dict:
    """Return the arguments of `build`."""
    output = published_output(folder)
    load = hourly(folder / "consumption-se-areas_2017_hourly.csv")[SWEDEN]
    # A Danish load that is wrong in an hour is made up for by the trade with the south.
    load = load.assign(NO=norwegian_load(folder), FI=0, DK=RECIPE.countries.loc["DK", "ordinary"])
    followed = output.drop(columns=["hydro", "free"], level=1).loc[:, lambda mw: mw.any()]
    hydro = output.xs("hydro", axis=1, level=1)
    fossil = ["lignite", "coal", "CCGT", "OCGT", "oil"]
    capacity = {
        (zone, carrier): 0.0
        for zone in RECIPE.zones.index
        for carrier in [*RECIPE.carriers.index, "pumped hydro"]
        if not (zone.startswith("DK") and carrier in fossil)
    }
    capacity |= {(zone, "hydro"): SWEDISH_POWER.get(zone, mw) for zone, mw in hydro.max().items()}
    return {
        "load": load,
        "capacity": capacity | followed.max().to_dict(),
        "availability": (followed / followed.max()).rename(columns=str).assign(hydro=1.0),
        "exchanges": exchanges(output, load, hourly(folder / "elspot-flow-se_2017_hourly.csv")),
        "levels": reservoir_levels(folder),
        "hydro_output": hydro,
    }


def published_limits(n: Network, limits: pd.DataFrame) -> None:
    """Give the Swedish borders their NTCs of each hour."""
    for one, other in (name.split(" > ") for name in limits):
        if one < other and {one, other} <= set(n.buses["zone"]):
            ways = (limits[f"{a} > {b}"].clip(lower=0) for a, b in ((one, other), (other, one)))
            pz.add_ntc(n, one, other, *ways)


def slope_the_bids(n: Network, coal_power: float) -> None:
    """Let each zone's bid rise over its power by as much as the recipe's steps for hydro do.

    A zone has many reservoirs, each with its own water value. With one flat bid, zones could
    swap water for nothing, and their levels would be arbitrary.
    """
    rules = RECIPE.common["water"]
    spread = (rules["steps"][-1]["multiple"] - rules["steps"][0]["multiple"]) * coal_power
    power = n.storage_units["p_nom"] / (1 - rules["minimum_flow"]["share"])
    n.storage_units["marginal_cost_quadratic"] = spread / (2 * power)


def filling(levels: pd.DataFrame) -> pd.DataFrame:
    """Return the points of filling by zone, by country and in all."""
    size = 1e3 * pd.Series(RECIPE.region["reservoirs"])
    groups = {"Norway": NORWAY, "Sweden": SWEDEN, "all": NORWAY + SWEDEN}
    groups = {zone: [zone] for zone in levels} | groups
    return pd.DataFrame({k: 100 * levels[v].sum(axis=1) / size[v].sum() for k, v in groups.items()})


def even_release(real: pd.DataFrame, output: pd.DataFrame) -> pd.DataFrame:
    """Return the levels if the same water had been used at one rate all year."""
    return (
        real
        + (output - output.mean()).cumsum().set_axis(HOURS + pd.Timedelta(hours=1)).loc[real.index]
    )


def real_prices(folder: Path, year: int) -> pd.DataFrame:
    """Return the mean price of each of the 52 weeks of a year."""
    table = pz.read_series(folder / f"elspot-prices_{year}_hourly_eur.csv").tz_convert(None)
    table = table.drop(columns="Molde").rename(columns=PUBLISHERS["nord-pool-until-2022"].areas)
    hours = HOURS - 52 * WEEK * (2017 - year)
    return weekly(table.reindex(hours).set_axis(HOURS)[RECIPE.zones.index.drop("FI")])


def errors(guesses: dict[str, pd.DataFrame], real: pd.DataFrame, *figures: str) -> str:
    """Return a table of how far each guess is from the real series, by column."""
    found = {}
    for name, guess in guesses.items():
        error = guess - real
        every = {"mean": error.mean(), "absolute": error.abs().mean(), "most": error.abs().max()}
        every["correlation"] = guess.loc[:, guess.nunique() > 1].corrwith(real)
        found |= {(name, figure): every[figure] for figure in figures}
    return pd.DataFrame(found, real.columns).to_string(float_format="{:.2f}".format, na_rep="")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--source", help="a folder with the source files, instead of a download")
    parser.add_argument("--plot", type=Path, help="draw the levels into this file")
    options = parser.parse_args()
    if (folder := options.folder) is None:
        parser.print_help()  # the tables are not ours to ship
        return

    tables = inputs(folder)
    n = by_zone(pz.build("nordic", year=2017, source=options.source, **tables))
    published_limits(n, hourly(folder / "elspot-capacities-se_2017_hourly.csv"))
    coal = costs.coal_power(costs.yearly_prices(2017).to_frame().T, RECIPE).item()
    slope_the_bids(n, coal)
    r = pz.clear(n, pz.NTCZonal(), window="auto", workers=1)
    print(f"Load shed: {r.total(r.unserved).sum():.0f} MWh")

    real = tables["levels"].iloc[52:]
    stored = r.details["storage_levels"]["StorageUnit"].rename(columns=n.storage_units["bus"])
    levels = {
        "model": stored.iloc[167::168].set_axis(real.index)[real.columns],
        "even release": even_release(real, tables["hydro_output"]),
        "last year": tables["levels"].iloc[:52].set_axis(real.index),
    }
    levels, real = {name: filling(own) for name, own in levels.items()}, filling(real)
    print(f"\nErrors of the weekly levels, points\n{errors(levels, real, 'absolute', 'most')}")

    paid = real_prices(folder, 2017)
    prices = {
        "model": weekly(r.zonal_prices)[paid.columns],
        "coal plant": 0 * paid + coal,
        "last year": real_prices(folder, 2016),
    }
    table = errors(prices, paid, "mean", "absolute", "correlation")
    print(f"\nErrors of the weekly prices, EUR/MWh\n{table}")
    if options.plot:
        axes = real.plot(subplots=True, layout=(4, 3), figsize=(11, 9), color="black", sharey=True)
        for name, ax in zip(real, axes.flat, strict=True):
            levels["model"][name].plot(ax=ax, label="model", legend=True, ylabel="% full")
        axes.flat[0].figure.savefig(options.plot)


if __name__ == "__main__":
    main()
