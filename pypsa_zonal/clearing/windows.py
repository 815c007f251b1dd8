"""Rolling windows: the state that one window hands to the next."""

import warnings

import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, MarketWarning, listing
from pypsa_zonal.inputs.time_links import LEVELS, budgets
from pypsa_zonal.market.components import UNITS, active, hourly


def open_cycles(n: Network) -> None:
    """Make a private copy fit for windows, in which nothing can span all snapshots."""
    for kind, names in budgets(n):
        raise InputError(
            f"The {kind} {listing(names)} spans all snapshots, so it cannot be held in windows. "
            "Leave out the window, or replace the limit with a price."
        )
    for component, (_, initial, cyclic) in LEVELS.items():
        assets = active(n, component)
        if assets[cyclic].any():
            names = listing(assets.index[assets[cyclic]])
            warnings.warn(
                f"In rolling windows the cyclic {component} {names} "
                f"starts from {initial} and need not end there.",
                MarketWarning,
                stacklevel=2,
            )
        n.components[component].static[cyclic] = False


def carry_state(n: Network, past: dict[str, pd.DataFrame]) -> None:
    """Set the initial state of a private copy to where the last window's kept hours ended."""
    for component, (level, initial, _) in LEVELS.items():
        if (levels := past.get(f"{component}-{level}")) is not None:
            last = levels.iloc[-1].reindex(active(n, component).index)
            # PyPSA takes no standing loss from an initial level, only from a previous hour's.
            following = n.snapshots.get_loc(levels.index[-1]) + 1
            loss = hourly(n, component, "standing_loss").iloc[following]
            kept = (1 - loss) ** n.snapshot_weightings["stores"].iloc[following]
            n.components[component].static.loc[last.index, initial] = last * kept
    for component in UNITS:
        static, assets = n.components[component].static, active(n, component)
        if (p := past.get(f"{component}-p")) is not None:
            static.loc[assets.index, "p_init"] = p.iloc[-1].reindex(assets.index)
            static.loc[assets.index[~assets["committable"]], "up_time_before"] = 1
        if (status := past.get(f"{component}-status")) is not None:
            on = status[assets.index[assets["committable"]]] > 0.5
            never_ran = assets.loc[on.columns, "up_time_before"] == 0
            for attribute, state in {"up_time_before": on, "down_time_before": ~on}.items():
                before, unbroken = static.loc[on.columns, attribute], state.all()
                # A unit that began with no history at all still has none until it switches.
                unknown = unbroken & (attribute == "down_time_before") & never_ran & (before == 0)
                streak = state[::-1].cummin().sum() + before * unbroken
                static.loc[on.columns, attribute] = streak.mask(unknown, 0)
