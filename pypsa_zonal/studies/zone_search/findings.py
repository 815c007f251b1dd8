"""What a search for zones has found."""

from dataclasses import dataclass, replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pypsa_zonal.errors import InfeasibleError, InputError, require_known
from pypsa_zonal.io.saving.replacing import replacing
from pypsa_zonal.results.display import html_summary
from pypsa_zonal.results.result import Result
from pypsa_zonal.studies.zone_search.shapes import zone_shapes

BEST, PRESENT, NODAL = "best", "present zones", "nodal"


@dataclass(frozen=True, eq=False, repr=False)
class ZoneSearch:
    """The best zones found, beside the other candidates.

    The candidates are ``"best"``, ``"price clustering"``, ``"PTDF clustering"``,
    ``"welfare clustering"``, the network's ``"present zones"`` if it has any, and ``"nodal"``.

    Attributes
    ----------
    partitions : DataFrame
        The zone of each electric bus, with a column for each zonal candidate.
    results : dict of Result
        Of the candidates that are feasible.
    errors : dict of InfeasibleError
        Of the others.
    exact : bool
        Whether it is proven that no allowed partition is better.
    gap : float
        The welfare that `zones` lose against nodal prices, which no zones can beat, as a share
        of the nodal objective: the value of accepted demand bids less all costs.
    tried : int
        The number of partitions, whole or in part, that were valued.
    """

    partitions: pd.DataFrame
    results: dict[str, Result]
    errors: dict[str, InfeasibleError]
    exact: bool
    gap: float
    tried: int

    @property
    def zones(self) -> pd.Series:
        """The best zone of each electric bus, as `set_zones` takes it."""
        return self.partitions[BEST].rename("zone")

    @property
    def result(self) -> Result:
        """The `OptimalZonal` market in the best zones."""
        return self.results[BEST]

    @property
    def baseline(self) -> str:
        """The candidate against which gains are counted unless another is named."""
        return PRESENT if PRESENT in self.results else NODAL

    @property
    def table(self) -> pd.DataFrame:
        """Each candidate's total surpluses, its ``loss`` against nodal prices, or its ``error``."""
        labels = pd.Index([*self.partitions, NODAL], name="candidate")
        totals = pd.DataFrame({label: r.total(r.welfare) for label, r in self.results.items()}).T
        welfare = {label: r.ledger.totals()["final_welfare"] for label, r in self.results.items()}
        totals = totals.drop(columns="total").assign(welfare=pd.Series(welfare)).reindex(labels)
        return totals.assign(
            loss=totals.loc[NODAL, "welfare"] - totals["welfare"],
            error=[str(self.errors.get(label, "")) for label in labels],
        )

    def gains_by_zone(self, against: str | Result | None = None) -> pd.DataFrame:
        """Return what each group gains, by ``(candidate, zone)`` in each candidate's own zones.

        Parameters
        ----------
        against : str or Result, optional
            A candidate, or any market on the same network and snapshots. The default is `baseline`.
        """
        base, others = self._sides(against)
        gains = {}
        for label, result in others.items():
            inputs = self.result.inputs if label == NODAL else result.inputs
            gains[label] = (
                replace(result, inputs=inputs).surplus - replace(base, inputs=inputs).surplus
            )
        return pd.concat(gains, names=["candidate", "zone"])

    def gains_by_participant(self, against: str | Result | None = None) -> pd.DataFrame:
        """Return what each ``(component, name)`` gains, with a column for each candidate."""
        base, others = self._sides(against)
        totals = pd.DataFrame({label: r.total(r.agent_surplus) for label, r in others.items()})
        return totals.sub(base.total(base.agent_surplus), axis=0).rename_axis(columns="candidate")

    def shapes(
        self, candidate: str = BEST, outline: shapely.Geometry | None = None
    ) -> gpd.GeoDataFrame:
        """Return a candidate's zones as polygons, with their ``buses`` and mean ``price``.

        Every place belongs to the zone of the nearest bus, within `outline` (in longitude and
        latitude) or else within a margin around the grid.
        """
        require_known([candidate], self.partitions, "zonal candidate", "The choice of zones")
        shapes = zone_shapes(self.result.inputs, self.partitions[candidate], outline)
        result = self.results.get(candidate)
        return shapes.assign(
            price=np.nan if result is None else shapes["zone"].map(result.mean_prices)
        )

    def to_geojson(
        self, path: str | Path, candidate: str = BEST, outline: shapely.Geometry | None = None
    ) -> None:
        """Write `shapes` to a GeoJSON file."""
        text = self.shapes(candidate, outline).to_json(drop_id=True)
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")

    def _sides(self, against: str | Result | None) -> tuple[Result, dict[str, Result]]:
        base = self.baseline if against is None else against
        if not isinstance(base, Result):
            require_known([base], self.results, "feasible candidate", "The baseline")
            base = self.results[base]
        if not base.snapshots.equals(self.result.snapshots):
            raise InputError("The baseline has other snapshots than the search. Clear the same.")
        return base, {label: r for label, r in self.results.items() if r is not base}

    def _repr_html_(self) -> str:
        title, gap, *_ = repr(self).splitlines()
        notes = [gap, *(f"{label}: {error}" for label, error in self.errors.items())]
        surplus = {"Surplus, and the loss against nodal prices": self.table.drop(columns="error")}
        return html_summary(title, notes, surplus)

    def __repr__(self) -> str:
        sizes = ", ".join(
            f"{zone} ({n})" for zone, n in self.zones.groupby(self.zones).size().items()
        )
        return "\n".join(
            [
                f"{'The best zones' if self.exact else 'The best zones found'} (buses): {sizes}",
                f"Gap to nodal prices {self.gap:z.4%}",
                self.table.drop(columns="error").to_string(
                    float_format="{:z,.2f}".format, na_rep="infeasible"
                ),
            ]
        )
