"""The data behind the report's interactive maps, which ``assets/maps.js`` draws."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field as default
from typing import Any, Literal

import numpy as np
import pandas as pd
import shapely
from matplotlib.colors import to_hex

from pypsa_zonal.report.colours import BLUE, GRADIENT, INK, ORANGE, Band, Range
from pypsa_zonal.report.sketch import Sketch

MOST_VALUES = 600_000  # some 3 MB
MOST_HOURS = 168
_WIDTH = 1000  # drawing units


@dataclass(frozen=True, eq=False)
class Field:
    """One quantity on a map.

    Attributes
    ----------
    on : {"bus", "branch", "zone"}
    style : "gradient", "moves", "crosses", or bands
    cases : list
        For each design and scenario, scenarios fastest, an array or None. Its first row is the
        whole run and any others are the hours; its columns are the buses, branches or zones.
    """

    label: str
    unit: str
    on: Literal["bus", "branch", "zone"]
    style: Literal["gradient", "moves", "crosses"] | Sequence[Band]
    cases: list[np.ndarray | None]


@dataclass(frozen=True)
class Layer:
    """A map that the reader can choose. `whole` says how the hours are combined."""

    name: str
    whole: str
    fields: list[Field]


@dataclass(frozen=True)
class Atlas:
    """Maps by layer, design, scenario and hour.

    `causes` says why a case lacks values. `own_zones` has the designs that do not use `zones`.
    """

    sketch: Sketch
    zones: pd.Series
    designs: list[str]
    scenarios: list[str]
    hours: list[str]
    causes: list[str]
    layers: list[Layer]
    own_zones: dict[str, pd.Series] = default(default_factory=dict)

    def data(self) -> dict[str, Any]:
        """Return all of it as plain JSON."""
        sketch, buses = self.sketch, self.sketch.places.index
        left, right, bottom, top = (_WIDTH * side for side in sketch.bounds)
        ends = np.column_stack([buses.get_indexer(sketch.ends[end]) for end in ("bus0", "bus1")])
        fields = list(dict.fromkeys(field for layer in self.layers for field in layer.fields))
        return {
            "box": [left, -top, right - left, top - bottom],
            "radius": _WIDTH * sketch.radius,
            "bus": [
                {"name": bus, "at": at}
                for bus, at in zip(buses, _drawn(sketch.places), strict=True)
            ],
            "branch": [
                {"name": " ".join(name), "ends": pair}
                for name, pair in zip(sketch.ends.index, ends.tolist(), strict=True)
            ],
            "zoning": self._zoning(self.zones),
            "ownZoning": {
                self.designs.index(design): self._zoning(zones)
                for design, zones in self.own_zones.items()
            },
            **{key: getattr(self, key) for key in ("designs", "scenarios", "hours", "causes")},
            "fields": list(map(_pack, fields)),
            "layers": [
                {"name": own.name, "whole": own.whole, "fields": [*map(fields.index, own.fields)]}
                for own in self.layers
            ],
        }

    def _zoning(self, zones: pd.Series) -> dict[str, list]:
        """Return the zones with their shapes, and the position of each bus's zone among them."""
        of_bus, names = pd.factorize(zones[self.sketch.places.index], sort=True)
        drawn = [{"name": name} for name in names]
        for name, x, y, shape in self.sketch.areas(zones)[["x", "y", "geometry"]].itertuples():
            drawn[names.get_loc(name)] |= {"at": _drawn([x, y]), "outline": _outline(shape)}
        return {"zones": drawn, "ofBus": of_bus.tolist()}


def pick_hours(scores: Sequence[np.ndarray], values_per_hour: int) -> np.ndarray:
    """Return the positions of the hours that fit: the top of each score, then an even spread."""
    total = len(scores[0])
    room = int(np.clip(MOST_VALUES // max(values_per_hour, 1) - 1, 1, MOST_HOURS))
    if total <= room:
        return np.arange(total)
    ranked = np.column_stack([np.argsort(-score, kind="stable") for score in scores]).ravel()
    notable = pd.unique(ranked)[: (room + 1) // 2]
    others = np.setdiff1d(np.arange(total), notable)
    spread = others[np.linspace(0, len(others) - 1, room - len(notable)).round().astype(int)]
    return np.sort(np.concatenate([notable, spread]))


def _pack(field: Field) -> dict[str, Any]:
    tables = [table for table in field.cases if table is not None]
    if field.style == "gradient":
        # The whole run has a scale of its own, since means lie much closer together than hours.
        spans = [Range.of(table[rows] for table in tables) for rows in (slice(1), slice(1, None))]
        style: dict[str, Any] = {
            "spans": [asdict(span) for span in spans],
            "colours": [to_hex(GRADIENT(share)) for share in np.linspace(0, 1, 64)],
            "under": to_hex(GRADIENT(-1.0)),
            "over": to_hex(GRADIENT(2.0)),
        }
    elif isinstance(field.style, str):
        style = {"up": ORANGE, "down": BLUE, "cross": INK}
    else:
        style = {"bands": [asdict(band) for band in field.style]}
    return {
        "label": field.label,
        "unit": field.unit,
        "on": field.on,
        "kind": field.style if isinstance(field.style, str) else "bands",
        **style,
        "cases": [None if table is None else _numbers(table) for table in field.cases],
    }


def _numbers(table: np.ndarray) -> list[list[float | None]]:
    def short(value: float) -> float | None:
        return None if value != value else int(value) if value.is_integer() else value

    finite = np.where(np.isfinite(table), table, np.nan).round(2)
    return [[short(value) for value in row] for row in finite.tolist()]


def _drawn(places: Any) -> list:
    return (np.asarray(places) * [_WIDTH, -_WIDTH]).round(1).tolist()


def _outline(shape: shapely.Geometry) -> str:
    rings = shapely.get_rings(shapely.get_parts(shape))
    paths = ("L".join(f"{x:g} {y:g}" for x, y in _drawn(ring.coords)) for ring in rings)
    return "".join(f"M{path}Z" for path in paths)
