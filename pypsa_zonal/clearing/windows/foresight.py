"""What ``window="auto"`` stands for, and how a user may steer it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, TypeAlias

import pandas as pd
from pypsa import Network

from pypsa_zonal.errors import InputError
from pypsa_zonal.inputs.time_links import LEVELS, storage_weights

Table: TypeAlias = pd.DataFrame | pd.Series | Mapping | None


@dataclass(frozen=True, eq=False)
class Foresight:
    """Windows that follow a plan for the whole period. ``window="auto"`` is ``Foresight()``.

    A coarse pass gives the levels and water values of the storage for which neither is given.

    Parameters
    ----------
    window, overlap : int, optional
        Snapshots in each window, and how far it looks ahead. By default the network's size decides.
    levels : DataFrame or mapping, optional
        MWh to aim for, with a column for each storage unit or store, in some or all snapshots.
        Without a water value, each window ends at its level if it can.
    water_values : DataFrame or mapping, optional
        Currency for each MWh that a window leaves in storage, in the same form.
    """

    window: int | None = None
    overlap: int | None = None
    levels: Table = field(default=None, repr=False)
    water_values: Table = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name, least in {"window": 1, "overlap": 0}.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and int(value) >= least):
                raise InputError(f"The {name} is {value!r}. Give {least} or more snapshots.")
        for name in ("levels", "water_values"):
            if not isinstance(value := getattr(self, name), Table):
                raise InputError(
                    f"The {name} are a {type(value).__name__}. Give a table with a column for each "
                    "storage unit or store, or take them from a network with Foresight.of."
                )

    @classmethod
    def of(cls, solved: Any, window: int | None = None, overlap: int | None = None) -> "Foresight":
        """Take the levels of a solved network or a result, and its water values if it has them."""
        n = getattr(solved, "network", solved)
        if not isinstance(n, Network):
            raise InputError(f"Foresight.of takes a solved network or a result, not {solved!r}.")

        def table(attributes: dict[str, str]) -> pd.DataFrame:
            frames = {c: n.components[c].dynamic[name] for c, name in attributes.items()}
            joined = pd.concat(frames, axis=1)
            return joined.set_axis(joined.index.get_level_values(-1))

        if (levels := table({c: names[0] for c, names in LEVELS.items()})).empty:
            raise InputError("The network has no storage levels. Give one that has been solved.")
        values = table(dict.fromkeys(LEVELS, "mu_energy_balance")) / storage_weights(n)
        # A solved file leaves out the storage that stayed empty.
        stored = [
            (c, name) for c in LEVELS for name in n.components[c].static.query("active").index
        ]
        levels = levels.reindex(columns=pd.MultiIndex.from_tuples(stored), fill_value=0.0)
        return cls(window, overlap, levels, values if values.size else None)
