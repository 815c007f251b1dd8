"""Hourly prices of DE, PL, CZ and SK from September 2022 to July 2023, against the real ones.

Nothing in the model is fitted to those prices, and no neighbour's price enters. The inputs are
ENTSO-E's and JAO's, as two public repositories keep them:

    FBMC     a clone of github.com/kbruninx/FBMC
    PRICEFM  a clone of github.com/runyao-yu/PriceFM, for the forecasts of wind and sun

    python examples/backtest_core.py FBMC PRICEFM [--source DIR] [--without PART] [--plot curve.png]
"""

import argparse
from pathlib import Path

import pandas as pd
from backtest_2016 import duration_curve, plot_duration_curve, scores
from pypsa import Network

import pypsa_zonal as pz
from pypsa_zonal.datasets.recipe import costs
from pypsa_zonal.datasets.recipe.assumptions import Recipe, read_csv
from pypsa_zonal.datasets.recipe.zonal import by_zone
from pypsa_zonal.market import store

YEAR, MONTHS = 2023, pd.period_range("2022-09", "2023-07", freq="M")
ZONES = {"DE_LU": "DE", "PL": "PL", "CZ": "CZ", "SK": "SK"}
THERMAL = ["nuclear", "brown_coal", "hard_coal", "natural_gas", "oil", "biomass", "waste"]
WEATHER = {"Wind Onshore": "wind", "Wind Offshore": "offshore wind", "Solar": "solar"}
NUCLEAR_EXIT = pd.Timestamp("2023-04-15 22:00")  # Germany's, in UTC
GAS_PLANT_EFFICIENCY = 0.55
SPIKE = 400  # EUR/MWh
PARTS = ("outages", "minimum_loads", "support", "other_trade")


def in_utc(table: pd.DataFrame) -> pd.DataFrame:
    """Take rows from Central European time, without the hours at which the clock changes."""
    times = pd.DatetimeIndex(table.index).tz_localize("CET", ambiguous="NaT", nonexistent="NaT")
    return table.set_axis(times.tz_convert(None))[times.notna()].astype(float)


def hourly(folder: Path, name: str) -> pd.DataFrame:
    """Read a workbook with a column for each zone."""
    table = pd.read_excel(folder / "data-july" / f"{name}.xlsx", index_col=0)
    return in_utc(table[list(ZONES)].rename(columns=ZONES))


def fuel_prices(folder: Path) -> pd.DataFrame:
    """Return the daily prices per MWh of fuel. Carbon's ends in March 2023, and is held."""
    quoted = in_utc(pd.read_excel(folder / "data-july" / "fuel_prices.xlsx", index_col=0))
    mwh = {"coal": costs.MWH_A_TONNE_OF_COAL, "oil": costs.MWH_A_BARREL_OF_OIL}
    carbon = in_utc(pd.read_excel(folder / "data" / "fuel_history.xlsx", index_col=0)[["CO2"]])
    prices = quoted / pd.Series(mwh | {"gas": costs.NET_OF_GROSS})
    return prices.assign(co2=carbon["CO2"].dropna().reindex(prices.index, method="ffill"))


def weather(pricefm: Path) -> pd.DataFrame:
    """Return the forecasts of wind and sun as shares of the recipe's capacity."""
    pattern = "Data/Raw/Day-ahead_renewable_forecast_{}-01_*.csv"
    files = [file for month in MONTHS for file in pricefm.glob(pattern.format(month))]
    mw = pd.concat(pd.read_csv(file, index_col=0) for file in files)
    mw = mw.set_axis(pd.to_datetime(mw.index, utc=True).tz_convert(None)).resample("h").mean()
    installed = read_csv("wind_and_solar", ["country", "carrier"])[str(YEAR)]
    shares = {
        f"{zone} {carrier}": mw[column] / installed[zone, carrier]
        for area, zone in ZONES.items()
        for kind, carrier in WEATHER.items()
        if (column := f"{area}-day_ahead_{kind}") in mw
    }
    return pd.DataFrame(shares).interpolate(limit=48).clip(0, 1)


def by_type(file: Path, types: list[str]) -> pd.DataFrame:
    """Read a workbook with a sheet for each zone, into columns of zone and type."""
    sheets = pd.read_excel(file, list(ZONES), index_col=0)
    return pd.concat({ZONES[area]: in_utc(own[types]) for area, own in sheets.items()}, axis=1)


def proven_shares(capacity: pd.DataFrame, output: pd.DataFrame, outages: pd.DataFrame) -> dict:
    """Return the share of each type that is in the market: its highest output, and what was out.

    The installed capacity also counts reserves and industry's own plants.
    """
    types = Recipe.read("cee", YEAR).common["types"]
    return {
        f"{zone} {carrier}": min((mw.max() + outages[zone, name][mw.idxmax()]) / installed, 1.0)
        for (zone, name), mw in output.items()
        if (installed := capacity.loc[name, zone]) > 0
        for carrier in types.get(name.replace("_", " "), [name])
    }


def inputs(fbmc: Path, pricefm: Path, without: list[str]) -> tuple[dict, pd.DataFrame]:
    """Return the arguments of `build`, and the zones' published net positions in Core."""
    folder = fbmc / "cost_curves"
    load, positions = hourly(folder, "demand"), hourly(folder, "net_positions")
    # Trade outside Core is not in these files. It is taken as what the operators' forecast of
    # generation leaves of their forecast of load and the net position. By the hour that would also
    # hold what pumps take, so each day has its mean.
    other = (hourly(folder, "generation_forecast") - load - positions)[["DE", "PL"]]
    other = other.groupby(other.index.date).transform("mean")
    availability = weather(pricefm)
    hours = pd.concat([load, other, positions, availability], axis=1, join="inner").dropna().index
    exchanges = other.loc[hours] * ("other_trade" not in without)
    # Under the limits of `core_limits` it does not matter where the trade with Core crosses.
    exchanges["DE"] += positions.sum(axis=1)

    capacity = pd.read_excel(folder / "data" / "installed_capacities.xlsx", index_col=0)
    capacity = capacity.loc[THERMAL, list(ZONES)].rename(columns=ZONES)
    outages = by_type(folder / "data-july" / "generation_outages.xlsx", [*THERMAL, "hydro"])
    # Nearly all hydro units that are large enough to report an outage are pumped storage.
    outages = outages.rename(columns={"hydro": "pumped hydro"}).fillna(0.0)
    shares = proven_shares(capacity, by_type(folder / "data" / "generation.xlsx", THERMAL), outages)
    availability = availability.loc[hours].assign(**shares)
    availability["DE nuclear"] *= hours < NUCLEAR_EXIT
    tables = {
        "load": load.loc[hours],
        "availability": availability,
        "prices": fuel_prices(folder),
        "capacity": capacity,
        "exchanges": exchanges,
        "outages": outages,
        "minimum_loads": "stated",
        "support": "stated",
    }
    return {key: table for key, table in tables.items() if key not in without}, positions.loc[hours]


def core_limits(n: Network, positions: pd.DataFrame) -> None:
    """Replace the recipe's NTCs of 2011: a zone may trade as much as it ever did that week."""
    store.write(n, "ntcs", [])
    by_week = positions.groupby(positions.index.to_period("W"))
    most, least = by_week.transform("max").clip(lower=0), by_week.transform("min").clip(upper=0)
    for zone in positions.columns.drop("DE"):
        pz.add_ntc(n, zone, list(positions.columns.drop(zone)), most[zone], -least[zone])


def gas_plant(prices: pd.DataFrame) -> pd.Series:
    """Return the benchmark: what a MWh from a combined-cycle plant costs."""
    recipe = Recipe.read("cee", YEAR)
    fuel = costs.heat_costs(prices.assign(lignite=0.0), recipe)["gas"] / GAS_PLANT_EFFICIENCY
    return fuel + recipe.carriers.loc["CCGT", "running"]


def figures(model: pd.Series, real: pd.Series) -> pd.Series:
    """Add to `scores` how well the shape of each day is met, and the hours at both ends."""
    ours, theirs = (p - p.groupby(p.index.date).transform("mean") for p in (model, real))
    ends = {"below zero": (model < 0, real < 0), f"over {SPIKE}": (model > SPIKE, real > SPIKE)}
    more = {"correlation within days": ours.corr(theirs)}
    for name, (found, true) in ends.items():
        more[f"hours {name}, real"] = true.sum()
        more[f"hours {name}"] = found.sum()
        more[f"hours {name}, both"] = (found & true).sum()
    return pd.concat([scores(model, real), pd.Series(more)])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("fbmc", nargs="?", type=Path)
    parser.add_argument("pricefm", nargs="?", type=Path)
    parser.add_argument("--source", help="a folder with the source files, instead of a download")
    parser.add_argument("--without", nargs="+", default=[], choices=PARTS, help="leave these out")
    parser.add_argument("--plot", type=Path, help="draw Germany's duration curve into this file")
    options = parser.parse_args()
    if options.pricefm is None:
        parser.print_help()  # the hourly tables are not ours to ship
        return

    tables, positions = inputs(options.fbmc, options.pricefm, options.without)
    n = by_zone(pz.build("cee", year=YEAR, source=options.source, **tables))
    core_limits(n, positions)
    model = pz.clear(n, pz.NTCZonal(), window="auto", workers=1).zonal_prices
    real = hourly(options.fbmc / "cost_curves", "day_ahead_prices").reindex(model.index).dropna()
    model, gas = model.loc[real.index], gas_plant(tables["prices"])[real.index]
    table = {
        (zone, name): figures(prices, real[zone])
        for zone in real
        for name, prices in {"model": model[zone], "gas plant": gas}.items()
    }
    print(pd.DataFrame(table).to_string(float_format="{:.2f}".format))
    german = pd.DataFrame({"real": real["DE"], "model": model["DE"], "gas plant": gas})
    curve = duration_curve(german)
    print(f"\nGermany's duration curve, EUR/MWh\n{curve.T.to_string(float_format='{:.0f}'.format)}")
    if options.plot:
        plot_duration_curve(german, options.plot)


if __name__ == "__main__":
    main()
