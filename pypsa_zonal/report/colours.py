"""The colours of plots and report, chosen for colour-blind readers."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps

# Okabe and Ito, "Color Universal Design".
DISTINCT = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
BLUE, ORANGE, GREEN, _, SKY, RED, _ = DISTINCT
# Tol's discrete rainbow, shuffled so that neighbours in a list differ most.
MANY = (
    *("#1965B0", "#F1932D", "#4EB265", "#AE76A3", "#F7F056", "#7BAFDE", "#DC050C"),
    *("#CAE0AB", "#882E72", "#F6C141", "#5289C7", "#E8601C", "#90C987", "#D1BBD7"),
)
INK, GREY, PALE, LAND = "#222222", "#8a8a8a", "#b0b0b0", "#edebe4"
# Values beyond the scale get colours of their own, or a price at the cap would pass as usual.
GRADIENT = colormaps["viridis"].with_extremes(under="#ffffff", over=RED)


@dataclass(frozen=True)
class Band:
    """How a branch is drawn if its value is at least `least`. The width repeats the colour."""

    least: float
    label: str
    colour: str
    width: float


LOADING = (
    Band(0.0, "under 70 %", PALE, 0.8),
    Band(70.0, "70 to 99 %", SKY, 1.4),
    Band(99.0, "99 to 100 %", INK, 2.0),
    Band(100.001, "overloaded", RED, 3.6),
)
CONGESTED = (
    Band(0.0, "never", PALE, 0.8),
    Band(0.005, "under 5 % of the time", SKY, 1.4),
    Band(5.0, "5 to 25 %", INK, 2.2),
    Band(25.0, "25 % or more", RED, 3.6),
)


@dataclass(frozen=True)
class Range:
    """The ends of a colour scale or an axis, and whether values lie beyond each."""

    low: float
    high: float
    below: bool = False
    above: bool = False

    @classmethod
    def of(cls, tables: Iterable[np.ndarray]) -> "Range":
        """Span all values, except a few so far out that the rest would all look alike."""
        values = np.concatenate([np.zeros(0), *(np.ravel(table) for table in tables)])
        if not (values := values[np.isfinite(values)]).size:
            return cls(0.0, 1.0)
        first, last = np.quantile(values, [0.05, 0.95], method="nearest")
        reach = max(3 * (last - first), abs(last), 1.0)
        usual = values[(values >= first - reach) & (values <= last + reach)]
        low, high = float(usual.min()), float(usual.max())
        # Rounding noise must not fill the scale.
        margin = max(0.0, 0.1 - (high - low)) / 2
        return cls(low - margin, high + margin, bool(values.min() < low), bool(values.max() > high))


def palette(names: Iterable[str]) -> dict[str, str]:
    """Give each name a colour. Past fourteen they repeat, so the names must be written too."""
    listed = list(dict.fromkeys(names))
    colours = DISTINCT if len(listed) <= len(DISTINCT) else MANY
    return {name: colours[at % len(colours)] for at, name in enumerate(listed)}
