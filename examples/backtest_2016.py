"""The detailed CEE grid under NTC pricing through 2016, against the real German prices.

Nothing in the model is fitted to those prices. SERIES is a folder with three hourly tables in UTC:

    load_mw.csv           columns DE, PL, CZ, SK
    capacity_factors.csv  columns such as "DE wind", "DE offshore wind", "DE solar", or "DE|WTON"
    day_ahead_2016.csv    column DE, in EUR/MWh

    python examples/backtest_2016.py SERIES [--source DIR] [--yearly-fuel] [--plot curve.png]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from pypsa import Network

import pypsa_zonal as pz
from pypsa_zonal.datasets.recipe.costs import yearly_prices
from pypsa_zonal.datasets.recipe.zonal import by_zone
from pypsa_zonal.io.tables.readers import read_series

# IMF Primary Commodity Prices, by month: Australian thermal coal in USD/t, and Russian gas at the
# German border in USD/MMBtu. They give the shape of the year; the recipe's means give its level.
MONTHLY = pd.DataFrame(
    {
        "coal": [53.4, 53.8, 55.4, 54.7, 54.5, 56.2, 64.4, 71.3, 76.4, 96.2, 111.4, 93.1],
        "gas": [5.09, 4.79, 4.09, 4.02, 3.99, 4.04, 4.30, 4.25, 3.96, 4.01, 4.54, 5.16],
    },
    pd.date_range("2016-01-01", periods=12, freq="MS"),
)
FUEL_PRICES = MONTHLY / MONTHLY.mean() * yearly_prices(2016)[MONTHLY.columns]
PRINTED = np.array([0, 1, 5, 25, 50, 75, 95, 99, 100])  # % of the hours


def german_prices(n: Network) -> pd.Series:
    """Clear the market a week at a time; pumped hydro ends each week where it began."""
    weeks = n.snapshots.groupby(n.snapshots.to_period("W")).values()
    return pd.concat(pz.clear(n, pz.NTCZonal(), week).zonal_prices["DE"] for week in weeks)


def scores(model: pd.Series, real: pd.Series) -> pd.Series:
    """Compare two series of hourly prices."""
    error = model - real
    figures = {
        "hours": error.count(),
        "correlation": model.corr(real),
        "rank correlation": model.corr(real, method="spearman"),
        "mean error, EUR/MWh": error.mean(),
        "mean absolute error, EUR/MWh": error.abs().mean(),
    }
    return pd.Series(figures)


def duration_curve(prices: pd.DataFrame, percent: np.ndarray = PRINTED) -> pd.DataFrame:
    """Return the price that is exceeded in each percentage of the hours."""
    return prices.quantile(1 - percent / 100).set_axis(pd.Index(percent, name="% of hours"))


def plot_duration_curve(prices: pd.DataFrame, file: Path) -> None:
    """Draw the whole curve into a file."""
    axes = duration_curve(prices, np.linspace(0, 100, 1001)).plot(ylabel="EUR/MWh", grid=True)
    axes.figure.savefig(file)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("series", nargs="?", type=Path, help="the folder with the three tables")
    parser.add_argument("--source", help="a folder with the source files, instead of a download")
    parser.add_argument("--yearly-fuel", action="store_true", help="hold fuel prices all year")
    parser.add_argument("--plot", type=Path, help="draw the duration curve into this file")
    options = parser.parse_args()
    if options.series is None:
        parser.print_help()  # the hourly tables are not ours to ship
        return

    load, availability, real = (
        read_series(options.series / name)
        for name in ("load_mw.csv", "capacity_factors.csv", "day_ahead_2016.csv")
    )
    fuel = None if options.yearly_fuel else FUEL_PRICES
    n = pz.build("cee", source=options.source, load=load, availability=availability, prices=fuel)
    model = german_prices(by_zone(n))
    real = real["DE"].set_axis(pd.to_datetime(real.index, utc=True).tz_convert(None))
    prices = pd.DataFrame({"model": model, "real": real}).dropna()
    print(scores(prices["model"], prices["real"]).to_string(float_format="{:.3f}".format))
    curve = duration_curve(prices)
    print(f"\nDuration curve, EUR/MWh\n{curve.to_string(float_format='{:.1f}'.format)}")
    if options.plot:
        plot_duration_curve(prices, options.plot)


if __name__ == "__main__":
    main()
