"""The phase shifters of a network: their ranges, their taps and what it costs to act."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError, listing
from pypsa_zonal.market.components import active
from pypsa_zonal.market.reading import once

SAME_ANGLE = 1e-6  # degrees
_MOST_TAPS = 1000
_COSTS = ("phase_shift_cost", "tap_cost", "activation_cost")


@dataclass(frozen=True, eq=False)
class Shifters:
    """Transformers in service with ``phase_shift_min < phase_shift_max``.

    Attributes
    ----------
    table : DataFrame
        By name: ``low`` and ``high`` in degrees, and the three columns of costs.
    taps : dict of Series
        For those that have taps: the rising angles within the range, by the number of the tap.
    """

    table: pd.DataFrame
    taps: dict[str, pd.Series]

    @property
    def names(self) -> pd.Index:
        return self.table.index

    def among(self, names: pd.Index) -> "Shifters":
        kept = self.table[self.names.isin(names)]
        return Shifters(kept, {name: own for name, own in self.taps.items() if name in names})

    def tap_numbers(self, angles: pd.DataFrame) -> pd.DataFrame:
        """Return the tap at some angles, a fraction between two; NaN for a shifter without taps."""
        numbers = angles * np.nan
        for name in angles.columns.intersection(list(self.taps)):
            own = self.taps[name]
            numbers[name] = np.interp(angles[name], own.to_numpy(), own.index.to_numpy(float))
        return numbers.round(5) + 0.0

    @property
    def cost_per_degree(self) -> pd.Series:
        """``phase_shift_cost``, and ``tap_cost`` spread over a mean tap."""
        density = {
            name: np.ptp(own.index) / max(np.ptp(own), SAME_ANGLE)
            for name, own in self.taps.items()
        }
        per_tap = pd.Series(density, dtype=float).reindex(self.names, fill_value=0.0)
        return self.table["phase_shift_cost"] + self.table["tap_cost"] * per_tap

    def costs(self, before: pd.DataFrame, after: pd.DataFrame, whole: list[str]) -> pd.DataFrame:
        """Return the money per hour for going to other angles, some in `whole` taps."""
        table, degrees = self.table.loc[before.columns], (after - before).abs()
        taps = (self.tap_numbers(after) - self.tap_numbers(before)).abs()
        moving = degrees * self.cost_per_degree[before.columns]
        moving[whole] = (degrees * table["phase_shift_cost"] + taps * table["tap_cost"])[whole]
        return moving + (degrees > SAME_ANGLE) * table["activation_cost"]


@once
def shifters(n: Network) -> Shifters:
    """Return the phase shifters, or raise an `InputError` for data that cannot be meant."""
    ends = {
        end: optional_column(n, "Transformer", f"phase_shift_{name}").fillna(0.0)
        for end, name in {"low": "min", "high": "max"}.items()
    }
    table = pd.DataFrame(ends)
    _refuse(table["low"] > table["high"], "phase_shift_min above phase_shift_max. Swap them")
    table = table[table["low"] < table["high"]]
    _refuse(np.isinf(table).any(axis=1), "an endless range of phase shifts. Give finite degrees")
    if table.empty:
        return Shifters(table.reindex(columns=[*ends, *_COSTS]), {})
    table = table.assign(**{name: action_cost(n, "Transformer", name) for name in _COSTS})
    steps = optional_column(n, "Transformer", "phase_shift_step").fillna(0.0)
    texts = active(n, "Transformer").get("phase_shift_taps", pd.Series(dtype=object))
    texts = texts.reindex(table.index).astype(object)
    taps = {}
    for name, low, high in table[["low", "high"]].itertuples():
        if isinstance(text := texts[name], str) and text.strip() not in ("", "nan"):
            taps[name] = _within(name, _listed_taps(name, text), low, high)
        elif steps[name] != 0:
            taps[name] = _within(name, _even_taps(name, steps[name], low, high), low, high)
    _refuse(
        (table["tap_cost"] > 0) & ~table.index.isin(list(taps)),
        "a tap_cost but no taps. Give it a phase_shift_step",
    )
    return Shifters(table.rename_axis("name"), taps)


def optional_column(n: Network, component: str, column: str) -> pd.Series:
    """Return numbers that PyPSA does not know, for the assets in service; NaN where none is."""
    assets = active(n, component)
    if column not in assets:
        return pd.Series(np.nan, assets.index)
    given = assets[column].astype(object)
    numbers = pd.to_numeric(given, errors="coerce").astype(float)
    if (wrong := numbers.isna() & given.notna() & ~given.isin(["", "nan"])).any():
        raise InputError(
            f"The {component} {listing(assets.index[wrong])} has {given[wrong].iloc[0]!r} in "
            f"{column}. Give a number."
        )
    return numbers


def action_cost(n: Network, component: str, column: str = "activation_cost") -> pd.Series:
    """Return a cost of acting on each line or transformer in service; 0 where none is given."""
    cost = optional_column(n, component, column).fillna(0.0)
    if (wrong := (cost < 0) | np.isinf(cost)).any():
        raise InputError(
            f"The {component} {listing(cost.index[wrong])} has a negative or infinite {column}. "
            "Give zero or more."
        )
    return cost


def _listed_taps(name: str, text: str) -> pd.Series:
    try:
        pairs = [pair.split(":") for pair in text.split()]
        taps = pd.Series([float(angle) for _, angle in pairs], [int(tap) for tap, _ in pairs])
    except ValueError:
        taps = pd.Series([np.nan])
    if not np.isfinite(taps).all() or taps.index.has_duplicates:
        raise InputError(
            f"The Transformer {name!r} has {text[:40]!r} in phase_shift_taps. Write each tap once "
            "with its degrees, as in '-1:-0.4 0:0 1:0.4'."
        )
    return taps


def _even_taps(name: str, step: float, low: float, high: float) -> pd.Series:
    if not (high - low) / _MOST_TAPS <= abs(step) < np.inf:
        raise InputError(
            f"The Transformer {name!r} has a phase_shift_step of {step:g}, which makes no list of "
            f"up to {_MOST_TAPS} taps. Give the degrees of one tap."
        )
    first, last = sorted((low / step, high / step))
    numbers = np.arange(int(np.floor(first)), int(np.ceil(last)) + 1)
    return pd.Series(numbers * step, numbers)


def _within(name: str, taps: pd.Series, low: float, high: float) -> pd.Series:
    kept = taps[taps.between(low - SAME_ANGLE, high + SAME_ANGLE)]
    if kept.empty:
        raise InputError(
            f"The Transformer {name!r} has no tap from {low:g}° to {high:g}°. Widen its range."
        )
    return kept.clip(low, high).sort_values(kind="stable")


def _refuse(wrong: pd.Series, finding: str) -> None:
    if wrong.any():
        raise InputError(f"The Transformer {listing(wrong.index[wrong])} has {finding}.")
