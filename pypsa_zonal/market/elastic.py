"""Linear demand curves through the loads' reference points."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, MarketWarning, listing, require_known
from pypsa_zonal.market import store
from pypsa_zonal.market.bids import add_generators
from pypsa_zonal.market.buses import consumer_buses
from pypsa_zonal.market.components import active, capacity, hourly, set_hourly
from pypsa_zonal.market.names import respelled
from pypsa_zonal.market.zones import account_zones

BID_SUFFIX = " (elastic)"


def make_elastic(
    n: Network, elasticity: float, reference_price: float | Mapping[str, float] | pd.Series
) -> None:
    """Turn electric loads into linear demand bids.

    A load of ``Q₀`` bids ``p = p₀ + (p₀ / (ε·Q₀))·(Q − Q₀)``, as in the appendix of *Hybrid
    Pricing in a Coupled European Power Market with More Wind Power*. The load stays in the
    network as the reference, out of service. A second call replaces the bids of the first.

    Parameters
    ----------
    n : pypsa.Network
    elasticity : float
        ε at the reference point; negative.
    reference_price : float or mapping
        p₀ for all loads, or by zone. Loads in the zones left out stay as they are.
    """
    if store.finite_number(elasticity, "The elasticity") >= 0:
        raise InputError(
            f"The elasticity is {elasticity:g}. Give a negative number, such as -0.25."
        )
    zones = account_zones(n)[consumer_buses(n)]
    if not isinstance(reference_price, Mapping | pd.Series):
        reference_price = dict.fromkeys(zones, reference_price)
    reference_price = dict(
        zip(
            respelled(map(str, reference_price.keys()), zones),
            dict(reference_price).values(),
            strict=True,
        )
    )
    require_known(reference_price.keys(), zones, "zone", "The reference price")
    for zone, price in reference_price.items():
        if store.finite_number(price, f"The reference price of {zone!r}") <= 0:
            raise InputError(f"The reference price of {zone!r} is {price:g}. Give a positive one.")
    loads, earlier = n.c.loads.static, elastic_loads(n)
    usable = loads.index.isin(active(n, "Load").index) | loads.index.isin(earlier.index)
    prices = loads["bus"][usable].map(zones).map(dict(reference_price)).dropna().astype(float)
    settings = pd.DataFrame({"elasticity": float(elasticity), "reference_price": prices})
    _withdraw(n, _removed_loads(n))
    bid_for_loads(n, settings)


def make_inelastic(n: Network) -> None:
    """Undo `make_elastic`: remove its bids and put the loads back in service."""
    _withdraw(n, pd.Index(list(store.read(n, "elastic", {})), dtype=object))


def elastic_loads(n: Network) -> pd.DataFrame:
    """Return ``elasticity`` and ``reference_price`` of the loads that bids stand in for."""
    stored = store.read(n, "elastic", {})
    settings = pd.DataFrame.from_dict(stored, "index", float, ["elasticity", "reference_price"])
    return settings[settings.index.isin(n.c.loads.static.index)]


def bid_for_loads(n: Network, settings: pd.DataFrame) -> None:
    """Derive bids from the present ``p_set`` of the loads in `settings` (see `elastic_loads`)."""
    loads = n.c.loads.static
    reference = hourly(n, "Load", "p_set", settings.index) * -loads["sign"][settings.index]
    if (gaps := reference.isna().any()).any():
        raise InputError(f"The load {listing(gaps.index[gaps])} has NaN in p_set. Fill it in.")
    if (feeding := (reference < 0).any()).any():
        warnings.warn(
            f"The load {listing(feeding.index[feeding])} is negative at times and stays inelastic.",
            MarketWarning,
            stacklevel=3,
        )
    _withdraw(n, elastic_loads(n).index.intersection(settings.index))
    settings = settings[~feeding]
    if settings.empty:
        return
    names, reference = settings.index, reference[settings.index]
    epsilon, price = settings["elasticity"], settings["reference_price"]
    peak = reference.max()
    series = {
        "p_min_pu": (-reference / peak).fillna(-1.0),
        "marginal_cost_quadratic": (price / (-2 * epsilon * reference)).replace(np.inf, 0.0),
        "q_set": hourly(n, "Load", "q_set", names) * loads["sign"][names],
    }
    bids = pd.DataFrame(
        {
            "bid": names + BID_SUFFIX,
            "bus": loads["bus"][names],
            "carrier": "demand",
            "p_nom": peak * (1 - epsilon),
            "p_max_pu": 0.0,
            "marginal_cost": price * (1 - 1 / epsilon),
            **{attribute: frame.iloc[0] for attribute, frame in series.items()},
            "p_min_pu": -1.0,
        },
        names,
    )
    add_generators(n, bids.set_axis(names + BID_SUFFIX))
    for attribute, frame in series.items():
        varying = frame.loc[:, (frame != frame.iloc[0]).any()]
        set_hourly(n, "Generator", attribute, varying.add_suffix(BID_SUFFIX))
    loads.loc[names, "active"] = False
    added = dict(
        zip(names, settings[["elasticity", "reference_price"]].to_numpy().tolist(), strict=True)
    )
    store.write(n, "elastic", {**store.read(n, "elastic", {}), **added})


def stale_bids(n: Network) -> pd.Index:
    """Return the loads that were changed, removed or put in service after their bids were made."""
    settings, bidding = elastic_loads(n), active(n, "Generator").index
    names = settings.index[[name + BID_SUFFIX in bidding for name in settings.index]]
    removed = [name for name in _removed_loads(n) if name + BID_SUFFIX in bidding]
    if names.empty:
        return pd.Index(removed)
    loads = n.c.loads.static.loc[names]
    expected = (
        hourly(n, "Load", "p_set", names) * loads["sign"] * (1 - settings["elasticity"][names])
    )
    same = np.isclose(capacity(n, "Generator", "p_min_pu", names + BID_SUFFIX), expected).all(
        axis=0
    )
    return pd.Index([*removed, *names[~same | loads["active"].to_numpy(bool)]])


def _removed_loads(n: Network) -> pd.Index:
    stored = pd.Index(list(store.read(n, "elastic", {})), dtype=object)
    return stored.difference(n.c.loads.static.index)


def _withdraw(n: Network, names: pd.Index) -> None:
    if names.empty:
        return
    n.remove("Generator", n.c.generators.static.index.intersection(names + BID_SUFFIX))
    n.c.loads.static.loc[n.c.loads.static.index.isin(names), "active"] = True
    stored = store.read(n, "elastic", {})
    store.write(n, "elastic", {load: entry for load, entry in stored.items() if load not in names})
