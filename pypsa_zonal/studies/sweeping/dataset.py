"""From the blocks of all parts to one labelled Dataset."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_zonal.market.choices import currency
from pypsa_zonal.results.ranking import rank, terms_of
from pypsa_zonal.studies.sweeping.figures import BREACH, DERIVED, GAME, MONEY, VARIABLES
from pypsa_zonal.studies.sweeping.study import Block, Part, Study

# A scenario has the status of its worst part.
_STATUSES = ["ok", "pending", "infeasible", "failed"]
_SORTED = ("zone", "border", "carrier", "limit")
_ZERO_IF_ABSENT = ("carrier", "limit", "border")
_COMBINE = {"max": np.fmax, "min": np.fmin}


@dataclass(frozen=True)
class Layout:
    """The coordinates and variables of a sweep, as plain JSON."""

    designs: list[str]
    axes: list[dict[str, Any]]
    snapshots: list[Any]
    dated: bool
    weights: list[float]
    variables: list[str]
    attributes: dict[str, Any]
    terms: list[str] = field(default_factory=list)
    """What each design is held to."""

    @classmethod
    def of(cls, study: Study) -> "Layout":
        n = study.network
        numbered = pd.api.types.is_numeric_dtype(n.snapshots)
        terms = study.redispatch or {}
        rolled = study.settings.windows(n) is not None
        about = {key: n.meta.get(key) for key in ("description", "profiles")}
        return cls(
            list(study.designs),
            [{"name": a.name, "labels": a.labels, "attributes": a.attributes} for a in study.axes],
            n.snapshots.tolist() if numbered else [str(snapshot) for snapshot in n.snapshots],
            isinstance(n.snapshots, pd.DatetimeIndex),
            n.snapshot_weightings["objective"].tolist(),
            study.variables,
            {
                "network": n.name,
                **{key: text for key, text in about.items() if isinstance(text, str)},
                **{key: str(term) if key == "security" else term for key, term in terms.items()},
                **({"ac_engine": study.ac_engine} if study.ac_engine else {}),
                **({"window": study.settings.window_label} if rolled else {}),
                "currency": currency(n),
            },
            [
                terms_of(d, study.terms[k].security if study.terms else None)
                for k, d in study.designs.items()
            ],
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.designs), *(len(axis["labels"]) for axis in self.axes)

    @property
    def dimensions(self) -> tuple[str, ...]:
        return "design", *(axis["name"] for axis in self.axes)


def assemble(layout: Layout, parts: list[Part], done: Mapping[int, list[Block]]) -> xr.Dataset:
    """Return the Dataset of the parts that are done. A total that lacks some hours is NaN."""
    # Adding up in the order of the parts makes the sums independent of the order of their arrival.
    blocks = [(parts[number].hours, block) for number in sorted(done) for block in done[number]]
    labels = _labels(layout, [block for _, block in blocks])
    snapshots = pd.to_datetime(layout.snapshots) if layout.dated else layout.snapshots
    ds = xr.Dataset(
        coords={
            "design": np.array(layout.designs, dtype=object),
            **{a["name"]: (a["name"], a["labels"], a["attributes"]) for a in layout.axes},
            "snapshot": snapshots,
            "weight": ("snapshot", layout.weights, {"units": "h"}),
            **{dimension: np.array(names, dtype=str) for dimension, names in labels.items()},
        },
        attrs=layout.attributes,
    )
    for name in layout.variables:
        variable = VARIABLES[name]
        own = ["snapshot"] * (variable.over_time == "hourly")
        own += [variable.dimension] if variable.dimension else []
        values = _gather(layout, name, labels.get(variable.dimension or ""), blocks)
        shape = (*layout.shape, *(ds.sizes[dimension] for dimension in own))
        ds[name] = (*layout.dimensions, *own), values.reshape(shape)
    _finish(ds, sum(layout.weights))
    for name, text in _outcomes(layout, blocks).items():
        ds[name] = layout.dimensions, text.reshape(layout.shape)
    if layout.terms:
        ds.coords["terms"] = "design", np.array(layout.terms, dtype=object)
        ranks = ranking(ds)
        for name in ("behind_best", "rank"):
            ds[name] = (
                layout.dimensions,
                ranks[name].to_numpy(float).reshape(-1, layout.shape[0]).T.reshape(layout.shape),
            )
    for name, variable in (VARIABLES | DERIVED).items():
        if name in ds:
            units = variable.units.replace(MONEY, ds.attrs.get("currency", MONEY))
            ds[name].attrs = {"long_name": variable.meaning, "units": units}
    return ds


def ranking(ds: xr.Dataset) -> pd.DataFrame:
    """Rank the designs of a sweep, or of a selection from it, by ``(scenario, design)``."""
    designs, consumed = pd.Index(ds["design"].values), ds["consumption"].sum("zone")
    figures = {name: ds[name] for name in ("final_welfare", "cost", "stored_energy")}
    figures |= {name: ds[name] for name in (*BREACH, *GAME) if name in ds}
    figures["mean_price"] = (ds["price"] * ds["consumption"]).sum("zone") / consumed.where(
        consumed > 0
    )
    cases = np.stack([values.values.reshape(len(designs), -1).T for values in figures.values()], 2)
    terms = dict(zip(designs, ds["terms"].values, strict=True))
    tables = (pd.DataFrame(case, designs, list(figures)) for case in cases)
    return pd.concat(dict(enumerate(rank(t, terms, "window" in ds.attrs) for t in tables)))


def totals_table(ds: xr.Dataset) -> pd.DataFrame:
    """Return the variables that have one value for each design and scenario, a row for each."""
    names = [name for name, variable in ds.items() if variable.dims == ds["status"].dims]
    return ds[names].reset_coords(drop=True).to_dataframe(dim_order=ds["status"].dims)


def _labels(layout: Layout, blocks: list[Block]) -> dict[str, list[str]]:
    """Return the labels of each dimension that any scenario has."""
    found: dict[str, dict[str, None]] = {}
    for name in layout.variables:
        if dimension := VARIABLES[name].dimension:
            seen = found.setdefault(dimension, {})
            for block in blocks:
                seen |= dict.fromkeys(block.labels.get(name, ()))
    return {name: sorted(seen) if name in _SORTED else list(seen) for name, seen in found.items()}


def _gather(
    layout: Layout, name: str, labels: list[str] | None, blocks: list[tuple[range, Block]]
) -> np.ndarray:
    """Return a variable by design, scenario, snapshot if hourly, and label."""
    variable, hours = VARIABLES[name], len(layout.snapshots)
    cases = (layout.shape[0], math.prod(layout.shape[1:]))
    index, hourly = pd.Index([""] if labels is None else labels), variable.over_time == "hourly"
    values = np.full((*cases, *[hours] * hourly, len(index)), np.nan)
    covered = np.zeros(cases, dtype=int)
    for span, block in blocks:
        if name not in block.values:
            continue
        new, columns = block.values[name], index.get_indexer(block.labels.get(name, [""]))
        if hourly:
            values[block.design][np.ix_(block.scenarios, span, columns)] = new
            continue
        own, first = values[block.design], covered[block.design, block.scenarios] == 0
        at = np.ix_(block.scenarios, columns)
        if variable.dimension in _ZERO_IF_ABSENT:
            own[np.array(block.scenarios)[first]] = 0.0
        combined = _COMBINE.get(variable.over_time, np.add)(own[at], new)
        own[at] = np.where(first[:, None], new, combined)
        covered[block.design, block.scenarios] += len(span)
    if not hourly:
        values[covered < hours] = np.nan
    return values


def _finish(ds: xr.Dataset, hours: float) -> None:
    """Turn the sums of prices into means, and count the overloaded limits."""
    for name in ("base_price", "bus_price"):
        ds[name] = ds[name] / hours
    consumed = ds["consumption"].where(ds["consumption"] > 0)
    ds["price"] = (ds["price"] / consumed).fillna(ds["base_price"])
    is_cut = np.array([limit.startswith(("Cut ", "Ramp ")) for limit in ds["limit"].values], bool)
    for name, chosen in {"overloaded_branches": ~is_cut, "overloaded_cuts": is_cut}.items():
        count = (ds["overloaded_hours"].isel(limit=chosen) > 0).sum("limit")
        ds[name] = count.where(ds["cost"].notnull())


def _outcomes(layout: Layout, blocks: list[tuple[range, Block]]) -> dict[str, np.ndarray]:
    cases = (layout.shape[0], math.prod(layout.shape[1:]))
    rank, covered = np.zeros(cases, dtype=int), np.zeros(cases, dtype=int)
    errors = np.full(cases, "", dtype=object)
    for span, block in blocks:
        at, severity = (block.design, block.scenarios), _STATUSES.index(block.status)
        covered[at] += len(span)
        errors[at] = np.where(severity > rank[at], block.error, errors[at])
        rank[at] = np.maximum(rank[at], severity)
    rank[(covered < len(layout.snapshots)) & (rank == 0)] = _STATUSES.index("pending")
    return {"status": np.array(_STATUSES, dtype=object)[rank], "error": errors}
