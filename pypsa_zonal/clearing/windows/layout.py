"""How a period is cut into windows."""

from dataclasses import dataclass

from pypsa import Network

from pypsa_zonal.clearing.windows.foresight import Foresight
from pypsa_zonal.market import store
from pypsa_zonal.market.components import CAPACITIES, active
from pypsa_zonal.market.orders.blocks import BLOCKS

SMALL_MODEL = 100_000  # variables
_DAY, _WEEK = 24, 168
_STRETCH, _LAST = 8, 4  # weeks


@dataclass(frozen=True)
class Layout:
    """Counts of snapshots: in a window, in its look ahead, in a week, and in a last window.

    A plan's errors end up in the last window before a level that must be met, so it is longer.
    """

    window: int
    overlap: int
    week: int
    last: int

    @property
    def block(self) -> int:
        """The whole windows between two levels of the coarse pass."""
        return self.window * max(1, round(self.week / self.window))

    @property
    def stretch(self) -> int:
        """The whole blocks between two levels that are met exactly."""
        return self.block * max(2, round(_STRETCH * self.week / self.block))


def layout_of(n: Network, window: int | Foresight, overlap: int) -> Layout | None:
    """Return the layout, or None if the first window would see all snapshots."""
    count, size = len(n.snapshots), variables_per_snapshot(n)
    # Typical days with large weights still count as hours.
    hours = min(max(float(n.snapshot_weightings["stores"].mean()), 0.25), _DAY)
    day, week = (max(1, round(span / hours)) for span in (_DAY, _WEEK))
    if isinstance(window, Foresight):
        given = window.levels is not None or window.water_values is not None
        # The search for blocks grows fast with their number, so they get no more than a day.
        daily = bool(store.read(n, BLOCKS, {}))
        if window.window is None and not (given or daily) and size * count <= SMALL_MODEL:
            return None
        weekly = size * week <= SMALL_MODEL and count >= 4 * week and not daily
        usual = (week, day) if weekly else (day, max(1, day // 2))
        overlap = overlap or (usual[1] if window.overlap is None else window.overlap)
        window = window.window or usual[0]
        overlap = min(overlap, max(count - window - 1, 0)) if given else overlap
        last = 0 if given or daily else min(_LAST * week, 2 * SMALL_MODEL // size, count // 3)
        fitting = given or window + overlap < count
        return (
            Layout(*map(int, (window, overlap, week, max(last, window + overlap))))
            if fitting
            else None
        )
    return (
        Layout(*map(int, (window, overlap, week, window + overlap)))
        if window + overlap < count
        else None
    )


def variables_per_snapshot(n: Network) -> int:
    """Return about how many variables the model of one snapshot has."""
    counts = {"StorageUnit": 3, "Store": 2}
    return sum(counts.get(kind, 1) * len(active(n, kind)) for kind in (*CAPACITIES, "Load"))
