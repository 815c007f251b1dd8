"""What each asset is to a market. Everything that treats assets differently asks here."""

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.inputs.orders import curve_generators
from pypsa_zonal.market.buses import consumer_buses, electric_buses
from pypsa_zonal.market.choices import ROLES, stated_roles
from pypsa_zonal.market.components import active, extremes, is_set, ports
from pypsa_zonal.market.reading import once

CUSTOMERS = ("demand", "other demand", "lost load")
_LOST_LOAD = (
    r"\b(?:(?:load)?shed(?:ding)?|unmet|unserved|lost load|loss of load|not served|voll|ens)\b"
)
_SINK = r"\b(?:vent|curtail\w*|dump\w*|spill\w*)\b"
_WEATHER = {"wind": "wind", "solar": r"solar(?! thermal)|\bpv\b|photovoltaic"}
# Per MWh. PyPSA-Eur adds a cent of noise to every cost, and sheds load at 1,000 or more.
_WORTHLESS, _SCARCE = 0.1, 500.0


@once
def asset_roles(n: Network, component: str) -> pd.Series:
    """Return the role of each asset in service, as read or as the user has stated it."""
    assets = active(n, component)
    roles = pd.Series(ROLES[component][0], assets.index, dtype=object)
    if len(assets):
        for role, chosen in _READERS[component](n, component).items():
            roles[chosen] = role
        stated = stated_roles(n, component, assets)
        _require_possible(n, component, stated)
        roles.update(stated)
    return roles


@once
def with_role(n: Network, component: str, *roles: str) -> pd.Index:
    """Return the assets in service that have one of some roles."""
    own = asset_roles(n, component)
    return own.index[own.isin(roles)]


def has_role(n: Network, assets: pd.MultiIndex, *roles: str) -> np.ndarray:
    """Tell which of some ``(component, name)`` have one of the roles."""
    components, names = assets.get_level_values(0), assets.get_level_values(1)
    found = np.zeros(len(assets), bool)
    for component in components.unique():
        found |= (components == component) & names.isin(with_role(n, component, *roles))
    return found


def demand_bids(n: Network) -> pd.Index:
    """Return the generators that are customers."""
    return with_role(n, "Generator", "demand")


def shedders(n: Network) -> pd.Index:
    """Return the generators whose output is lost load."""
    return with_role(n, "Generator", "lost load")


def transmission_links(n: Network) -> pd.Index:
    """Return the links that join two buses of the grid and nothing else, as HVDC does."""
    return with_role(n, "Link", "transmission")


def weather_driven(n: Network, kind: str | None = None) -> pd.Index:
    """Return the renewable generators, or those whose carrier is ``wind`` or ``solar``."""
    names = with_role(n, "Generator", "renewable")
    if kind is None:
        return names
    return names[_text(n.c.generators.static["carrier"][names]).str.contains(_WEATHER[kind])]


@once
def electric_ports(n: Network, component: str) -> pd.DataFrame:
    """Return the ``bus`` where each converter meets electricity, and whether it ``feeds`` there."""
    assets, electric = active(n, component), consumer_buses(n)
    table = pd.DataFrame({"bus": "", "feeds": False}, assets.index).astype({"bus": object})
    # PyPSA-Eur's heat pumps run backwards, from bus1 to bus0.
    lowest, highest = extremes(n, component, "p_min_pu")[0], extremes(n, component, "p_max_pu")[1]
    direction = 1 - 2 * ((highest <= 0) & (lowest < 0))
    for _, buses, rate in ports(n, component, assets.index):
        buses = buses[buses.isin(electric)]
        feeds = rate[buses.index].mean() * direction[buses.index] > 0
        better = buses.index[
            (table["bus"][buses.index] == "") | (feeds > table["feeds"][buses.index])
        ]
        table.loc[better, "bus"], table.loc[better, "feeds"] = buses[better], feeds[better]
    return table


def _generators(n: Network, component: str) -> dict[str, pd.Series]:
    units = active(n, component)
    carrier, name = _text(units["carrier"]), _text(units.index.to_series())
    lowest, highest = extremes(n, component, "p_min_pu")[0], extremes(n, component, "p_max_pu")[1]
    prices = [cost / units["sign"] for cost in extremes(n, component, "marginal_cost")]
    price = pd.concat(prices, axis=1).max(axis=1)
    # The static bound counts too, so that a bid is still demand in an hour with nothing to buy.
    can_buy = (lowest < 0) | (units["p_min_pu"] < 0)
    buys = ((units["sign"] < 0) & (lowest >= 0)) | ((units["sign"] > 0) & (highest <= 0) & can_buy)
    optional = highest.where(units["sign"] > 0, lowest).eq(0) & ~is_set(n, component, "p_set")
    is_bid = units.get("bid", pd.Series("", units.index)).fillna("") != ""
    worthless = (price <= _WORTHLESS) & optional & ~is_bid
    in_kw = units["sign"].between(0, 1e-3) & (price >= _SCARCE)
    # A name says less than a carrier does: "ENS" may be a substation.
    named = name.str.contains(_LOST_LOAD) & (price >= _SCARCE)
    named &= ~units.index.isin(curve_generators(n).index)
    return {
        "fuel": ~units["bus"].isin(consumer_buses(n)),
        "renewable": carrier.str.contains("|".join(_WEATHER.values())),
        "lost load": (carrier == "load") | carrier.str.contains(_LOST_LOAD) | named | in_kw,
        "demand": buys,
        "sink": buys & (worthless | (carrier.str.contains(_SINK) & ~is_bid)),
        "exchange": (carrier == "exchange") & extremes(n, component, "p_max_pu")[0].eq(lowest),
    }


def _converters(n: Network, component: str) -> dict[str, pd.Series]:
    feeds = electric_ports(n, component)["feeds"]
    return {"plant": feeds, "converter": ~feeds}


def _links(n: Network, component: str) -> dict[str, pd.Series]:
    links, plain = active(n, component), _has_two_ports(n)
    ends = links[["bus0", "bus1"]]
    return _converters(n, component) | {
        "storage": ends.isin(_tanks(n, ends[plain], links[~plain])).any(axis=1),
        "distribution": plain & ends.isin(list(consumer_buses(n))).all(axis=1),
        "transmission": plain & ends.isin(list(electric_buses(n))).all(axis=1),
    }


def _tanks(n: Network, ends: pd.DataFrame, multi_port: pd.DataFrame) -> list[str]:
    """Return the buses that hold nothing but a store, which electricity both fills and drains."""
    electric, generators = list(consumer_buses(n)), active(n, "Generator")
    busy = {*electric, *active(n, "Load")["bus"], *active(n, "StorageUnit")["bus"]}
    busy |= set(generators["bus"].drop(with_role(n, "Generator", "lost load", "sink")))
    for others in (multi_port, active(n, "Process"), ends[~ends.isin(electric).any(axis=1)]):
        busy |= set(others.filter(regex=r"^bus\d+$").to_numpy().ravel())
    both_ways = ends[extremes(n, "Link", "p_min_pu")[0][ends.index] < 0].to_numpy().ravel()
    served = (set(ends["bus0"]) & set(ends["bus1"])) | set(both_ways)
    return list((set(active(n, "Store")["bus"]) & served) - busy)


def _has_two_ports(n: Network) -> pd.Series:
    further = active(n, "Link")[[f"bus{port}" for port in n.c.links.additional_ports]]
    return (further.fillna("") == "").all(axis=1)


def _stores(n: Network, component: str) -> dict[str, pd.Series]:
    stores = active(n, component)
    held = _text(stores["carrier"]) + " " + _text(stores["bus"].map(n.c.buses.static["carrier"]))
    return {"emissions": held.str.contains(r"\bco2\b")}


def _loads(n: Network, component: str) -> dict[str, pd.Series]:
    return {"other demand": ~active(n, component)["bus"].isin(consumer_buses(n))}


def _text(labels: pd.Series) -> pd.Series:
    return labels.fillna("").astype(str).str.lower().str.replace(r"[_-]", " ", regex=True)


def _require_possible(n: Network, component: str, stated: pd.Series) -> None:
    if component == "Link" and len(names := stated.index[stated == "transmission"]):
        ends = n.c.links.static.loc[names, ["bus0", "bus1"]]
        possible = ends.isin(list(electric_buses(n))).all(axis=1) & _has_two_ports(n)[names]
        if not possible.all():
            raise InputError(
                f"The link {listing(names[~possible])} cannot be transmission, which joins two "
                "buses of the grid and no more. Give both its buses the role 'grid'."
            )


# Each returns roles and who has them; a later one outranks an earlier.
_READERS = {
    "Generator": _generators,
    "Load": _loads,
    "Link": _links,
    "Process": _converters,
    "StorageUnit": lambda n, component: {},
    "Store": _stores,
}
