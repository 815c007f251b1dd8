"""What an AC check found."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pypsa_zonal.results.display import ac_extremes, html_summary


@dataclass(frozen=True, eq=False, repr=False)
class ACCheck:
    """The AC load flow of a dispatch; rows are snapshots.

    Values are NaN in a synchronous area for each hour in which it has no solution.

    Attributes
    ----------
    engine : str
        ``"pandapower"`` or ``"pypsa"``.
    reactive_limits_held : bool
        Whether buses gave up their voltage at their reactive limits. If not, what they supplied
        beyond the limits is among the `violations`.
    diagnosis : Series
        Why an hour did not converge; empty where it did.
    voltages, angles : DataFrame
        By bus of the grid, in per unit and in degrees.
    reactive_power : DataFrame
        The MVAr with which each bus regulates its voltage.
    loading : DataFrame
        MVA at the more loaded end of each branch, with columns ``(component, name)``.
    relative_loading : DataFrame
        `loading` as a share of the limit, ``s_nom · s_max_pu``.
    flows : DataFrame
        MW entering each branch at its ``bus0``.
    dc_error : DataFrame
        The lossless DC flows less `flows`, in MW.
    cut_flows : DataFrame
        MW by cut.
    losses : Series
        MW lost in lines, transformers and shunts.
    violations : DataFrame
        One row for each broken limit, with ``snapshot``, ``kind`` (``loading``, ``cut``,
        ``voltage``, ``reactive`` or ``angle``), ``component``, ``name``, ``value``, ``limit`` and
        ``excess``.
    redispatch : Redispatch or None
        With ``secure=True``, the dispatch that these tables describe.
    extra_cost, extra_shed : Series or None
        With ``secure=True``, its cost and its MW shed, less those under the original limits.
    limits : DataFrame or None
        With ``secure=True``, the tightened limits in MW; NaN where a limit was left alone.
    rounds : int
        How often the limits were tightened.
    note : str
        Why the tightening stopped, if overloads remain.
    """

    engine: str
    reactive_limits_held: bool
    diagnosis: pd.Series
    voltages: pd.DataFrame
    angles: pd.DataFrame
    reactive_power: pd.DataFrame
    loading: pd.DataFrame
    relative_loading: pd.DataFrame
    flows: pd.DataFrame
    dc_error: pd.DataFrame
    cut_flows: pd.DataFrame
    losses: pd.Series
    violations: pd.DataFrame
    redispatch: Any = field(default=None, kw_only=True)
    extra_cost: pd.Series | None = field(default=None, kw_only=True)
    extra_shed: pd.Series | None = field(default=None, kw_only=True)
    limits: pd.DataFrame | None = field(default=None, kw_only=True)
    rounds: int = field(default=0, kw_only=True)
    note: str = field(default="", kw_only=True)

    @property
    def converged(self) -> pd.Series:
        """Whether every synchronous area has a solution."""
        return (self.diagnosis == "").rename("converged")

    @property
    def feasible(self) -> pd.Series:
        """Whether the hour converged and breaks no limit."""
        broken = self.diagnosis.index.isin(self.violations["snapshot"])
        return (self.converged & ~broken).rename("feasible")

    def summary(self) -> pd.DataFrame:
        """Return the main figures by snapshot, NaN for an hour that did not converge."""

        def count(*kinds: str) -> pd.Series:
            snapshots = self.violations["snapshot"][self.violations["kind"].isin(kinds)]
            return snapshots.value_counts().reindex(self.diagnosis.index, fill_value=0)

        figures = pd.DataFrame(
            {
                "losses": self.losses,
                "min_voltage": self.voltages.min(axis=1),
                "max_voltage": self.voltages.max(axis=1),
                "max_loading": self.relative_loading.max(axis=1),
                "max_dc_error": self.dc_error.abs().max(axis=1),
                "overloads": count("loading", "cut", "angle"),
                "voltage_violations": count("voltage"),
                "reactive_violations": count("reactive"),
            }
        )
        parts = [self.converged, self.feasible, figures.where(self.converged, axis=0)]
        extras = [] if self.redispatch is None else [self.extra_cost, self.extra_shed]
        return pd.concat(parts + extras, axis=1)

    def _repr_html_(self) -> str:
        title, *notes = repr(self).splitlines()
        broken = self.violations.set_index(["kind", "component", "name"])
        worst = broken.sort_values("excess", ascending=False).groupby(level="kind").head(5)
        tables = {
            "Over all snapshots": ac_extremes(self.summary()).to_frame(""),
            "The worst violations of each kind": worst,
        }
        return html_summary(title, notes, tables)

    def __repr__(self) -> str:
        held = "held" if self.reactive_limits_held else "not held"
        lines = [
            f"AC check by {self.engine}, reactive limits {held}: of {len(self.diagnosis)} "
            f"snapshots {self.converged.sum()} converged and {self.feasible.sum()} break no limit."
        ]
        if self.extra_cost is not None:
            lines.append(f"Limits were tightened in {self.rounds} rounds. {self.note}".strip())
        failed = self.diagnosis[~self.converged]
        lines += [f"{snapshot}: {text}" for snapshot, text in failed.head(3).items()]
        return "\n".join(lines)
