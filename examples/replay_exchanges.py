"""Clear the real order books of Italy and Iberia, and compare with what the exchanges published.

    python examples/replay_exchanges.py [--italy FOLDER] [--omie FOLDER]

The Italian folder holds GME's data as OpenEUPHEMIA prepares it. The Iberian one holds OMIE's files
of a day, with participants_bidding_zones.csv and price_france.csv. A neighbour takes its published
price, up to the border's limit. No result of the zones that are cleared is an input.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

import pypsa_zonal as pz

ITALY = ["CALA", "CNOR", "CSUD", "NORD", "SARD", "SICI", "SUD"]
HEADS = {"id": 10, "version": 5, "unit": 7, "name": 30, "side": 1, "flag": 1, "fixed_sum": 17}
STEPS = {"id": 10, "version": 5, "time": 3, "block": 2, "step": 2, "group": 2, "price": 17}
STEPS |= {"mw": 7, "min_mw": 7, "min_ratio": 5}


def zones_only(zones: list[str], snapshots: pd.Index) -> pypsa.Network:
    n = pypsa.Network()
    n.set_snapshots(snapshots.rename("snapshot"))
    n.add("Bus", zones)
    pz.set_zones(n, dict(zip(zones, zones, strict=True)))
    return n


def add_neighbour(
    n: pypsa.Network, zone: str, name: str, price: pd.Series, buys: pd.Series, sells: pd.Series
) -> None:
    for side, mw in {"buy": buys, "sell": sells}.items():
        steps = pd.DataFrame({"price": price, "mw": mw.abs()}).rename_axis("time").reset_index()
        pz.add_orders(n, steps.assign(zone=zone, side=side, name=name))


def italian(folder: Path, name: str) -> pd.DataFrame:
    """Return a table by its time in UTC, without the units in its headings."""
    table = pd.read_csv(folder / f"{name}.csv.gz").drop(columns=["delivery_day", "period"])
    times = pd.to_datetime(table.pop("timestamp"), utc=True).dt.tz_convert(None)
    plain = table.columns.str.replace(r"_(eur_per_)?mwh$", "", regex=True)
    return table.set_axis(plain, axis=1).set_axis(times.rename("time"))


def italy(folder: Path, fixed_borders: bool = False) -> pypsa.Network:
    """Return the whole book; or, to check flows, the published exchanges and blocks as given."""
    prices = italian(folder, "published-prices").pivot(columns="zone", values="price")
    n = zones_only(ITALY, prices.index)
    for name in ["bid-curves"] if fixed_borders else ["simple-bid-curves", "block-orders"]:
        book = italian(folder, name).drop(columns="published_status", errors="ignore")
        pz.add_orders(n, book.reset_index())
    for (one, other), own in italian(folder, "transfer-capacities").groupby(
        ["from_zone", "to_zone"]
    ):
        forward, backward = own["max_flow"], -own["min_flow"]
        if one in ITALY and other in ITALY:
            pz.add_ntc(n, one, other, forward, backward)
        elif one in ITALY and not fixed_borders:
            add_neighbour(n, one, other, prices[other], forward, backward)
        elif other in ITALY and not fixed_borders:
            add_neighbour(n, other, one, prices[one], backward, forward)
    if fixed_borders:
        exports = italian(folder, "published-exchanges").groupby(["time", "zone"])["exchange"].sum()
        exports = exports.unstack().rename_axis(index="snapshot")
        n.add("Load", exports.columns, bus=exports.columns, p_set=exports)
    return n


def check_italy(folder: Path) -> dict[str, float]:
    r = pz.clear(italy(folder), pz.NTCZonal())
    prices = italian(folder, "published-prices").pivot(columns="zone", values="price")[ITALY]
    status = italian(folder, "block-orders").groupby("block_id")["published_status"].first()
    right = ((r.details["blocks"]["accepted"][status.index] > 0) == (status == "ACC"))[
        status != "PREJ"
    ]
    sent = pz.clear(italy(folder, fixed_borders=True), pz.NTCZonal()).exchanges
    flows = italian(folder, "published-flows").pivot(
        columns=["from_zone", "to_zone"], values="flow"
    )
    errors = [sent[border] - sent[border[::-1]] - flows[border] for border in flows]
    return {
        "prices": prices.size,
        "largest error of a price": (r.zonal_prices - prices).abs().max(axis=None),
        "blocks, but for those rejected abroad": len(right),
        "blocks decided as published": right.sum(),
        "mean error of a flow, with the borders fixed": np.abs(errors).mean(),
    }


def iberian_book(folder: Path) -> pd.DataFrame:
    heads, steps = (
        pd.read_fwf(
            next(folder.glob(name)), widths=[*own.values()], names=[*own], encoding="latin1"
        )
        for name, own in {"CAB_*": HEADS, "DET_*": STEPS}.items()
    )
    book = steps[steps["time"] <= 24].merge(heads, on="id")
    zones = pd.read_csv(folder / "participants_bidding_zones.csv", index_col=0).squeeze()
    order, is_block = book["id"].astype(str), book["block"] > 0
    has_terms = (book["min_mw"] + book["fixed_sum"] > 0).groupby(book["id"]).transform("any")
    return book[["time", "mw", "price", "min_mw"]].assign(
        zone=book["unit"].map(zones),
        side=book["side"].map({"C": "buy", "V": "sell"}),
        block=(order + "/" + book["block"].astype(str)).where(is_block | has_terms),
        group=(order + "/" + book["group"].astype(str)).where(book["group"] > 0),
        min_ratio=book["min_ratio"].where(is_block),
        fixed_sum=book["fixed_sum"].where(~is_block),
    )


def iberia(folder: Path, conditions: bool = True) -> pypsa.Network:
    n, book = zones_only(["ES", "PT"], pd.RangeIndex(1, 25)), iberian_book(folder)
    pz.add_orders(n, book if conditions else book[["time", "zone", "side", "mw", "price"]])
    spanish = {"sep": ";", "decimal": ",", "thousands": ".", "encoding": "latin1"}
    limits = pd.read_csv(next(folder.glob("capacidad*")), skiprows=2, **spanish).iloc[
        :, [0, 2, 3, 6]
    ]
    limits = limits.dropna().set_axis(["time", "border", "imports", "exports"], axis=1)
    limits = limits.astype({"time": int}).set_index("time")
    portugal, france = (limits[limits["border"] == number] for number in (2, 3))
    pz.add_ntc(n, "ES", "PT", portugal["exports"], -portugal["imports"])
    price = pd.read_csv(folder / "price_france.csv", index_col=0).squeeze()
    add_neighbour(n, "ES", "FR", price, france["exports"], france["imports"])
    return n


def iberian_errors(folder: Path, conditions: bool = True) -> np.ndarray:
    published = pd.read_csv(next(folder.glob("marginalpdbc*")), sep=";", skiprows=1, header=None)
    prices = pz.clear(iberia(folder, conditions), pz.NTCZonal()).zonal_prices
    return np.abs(prices[["PT", "ES"]].to_numpy() - published[[4, 5]].dropna().to_numpy())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--italy", type=Path, help="the folder with GME's data")
    parser.add_argument("--omie", type=Path, help="the folder with OMIE's day")
    options = parser.parse_args()
    if options.italy:
        print("Italy", pd.Series(check_italy(options.italy)).round(4).to_string(), sep="\n")
    for label, conditions in {"with": True, "without": False}.items() if options.omie else ():
        errors = iberian_errors(options.omie, conditions)
        print(f"Iberia {label} conditions: mean error {errors.mean():.4f}, most {errors.max():.4f}")
    if not (options.italy or options.omie):
        parser.print_help()


if __name__ == "__main__":
    main()
