"""How the user wants a network to be read: roles, capacities, the price of CO2, the currency."""

from collections.abc import Iterable
from typing import Literal

import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.market import store
from pypsa_zonal.market.names import respelled

NO_CURRENCY = "currency"
ROLES = {
    "Bus": ("grid", "distribution", "other"),
    "Generator": ("plant", "renewable", "fuel", "demand", "lost load", "sink", "exchange"),
    "Load": ("demand", "other demand"),
    "Link": ("transmission", "distribution", "plant", "storage", "converter"),
    "Process": ("plant", "converter"),
    "StorageUnit": ("storage",),
    "Store": ("storage", "emissions"),
}


def set_role(n: Network, component: str, names: str | Iterable[str], role: str | None) -> None:
    """Overrule what some buses or assets are taken for. `roles` shows how they are read.

    Parameters
    ----------
    n : pypsa.Network
    component : {"Bus", "Generator", "Load", "Link", "Process", "Store"}
    names : str or list of str
        Names, or carriers. A name outranks a carrier.
    role : str or None
        One of the component's roles, such as ``"lost load"``. None takes a choice back.
    """
    require_known([component], ROLES, "component", "The role")
    static = n.components[component].static
    known = [*static.index, *filter(None, static["carrier"].unique())]
    chosen = respelled(map(str, [names] if isinstance(names, str) else names), known)
    stated = store.read(n, "roles", {})
    own = {name: old for name, old in stated.get(component, {}).items() if name not in chosen}
    if role is not None:
        require_known([role], ROLES[component], "role", f"The choice for a {component}")
        require_known(chosen, known, f"{component} or carrier", f"The role {role!r}")
        own |= dict.fromkeys(chosen, role)
    store.write(n, "roles", stated | {component: own})


def set_capacities(n: Network, which: Literal["optimal", "present"]) -> None:
    """Choose the capacities at which extendable assets are cleared.

    Parameters
    ----------
    n : pypsa.Network
    which : {"optimal", "present"}
        Those that a solved expansion has chosen, which is the default; or those that stand before
        it, which is the larger of ``p_nom`` and ``p_nom_min``.
    """
    require_known([which], ["optimal", "present"], "kind of capacities", "The choice")
    store.write(n, "capacities", which)


def set_co2_price(n: Network, price: float | Literal["solved"] | None) -> None:
    """Put a price on CO2 in place of the network's CO2 limits, which frees hours of each other.

    Parameters
    ----------
    n : pypsa.Network
    price : float, "solved" or None
        Money per tonne; or the shadow price that each limit has in the solved network. None holds
        the limits, which is the default.
    """
    if price is not None and price != "solved":
        if isinstance(price, str) or store.finite_number(price, "The CO2 price") < 0:
            raise InputError(f"The CO2 price is {price!r}. Give zero or more, or 'solved'.")
        price = float(price)
    store.write(n, "co2_price", price)


def stated_roles(n: Network, component: str, assets: pd.DataFrame) -> pd.Series:
    """Return the roles that the user has given to some of the `assets`."""
    stated = store.read(n, "roles", {}).get(component, {})
    pairs = zip(assets.index, assets["carrier"], strict=True) if stated else ()
    found = {name: role for name, kind in pairs if (role := stated.get(name, stated.get(kind)))}
    return pd.Series(found, dtype=object)


def set_currency(n: Network, name: str) -> None:
    """Name the currency of a network's costs, for tables, plots and reports. Nothing is converted.

    Parameters
    ----------
    n : pypsa.Network
    name : str
        Such as ``"€"`` or ``"NOK"``.
    """
    if not (isinstance(name, str) and name.strip()):
        raise InputError(f"The currency is {name!r}. Give a name or a sign, such as '€'.")
    store.write(n, "currency", name.strip())


def currency(n: Network) -> str:
    """Return the name of the network's currency."""
    return store.read(n, "currency", NO_CURRENCY)
