"""What a sweep is to compute, and its division into parts."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.errors import require_known
from pypsa_zonal.grid.criterion import Security, as_security
from pypsa_zonal.inputs.time_links import couplings, has_commitment
from pypsa_zonal.redispatching.terms import Terms, same_terms
from pypsa_zonal.results.breaches import penalty_of
from pypsa_zonal.studies.sweeping import figures
from pypsa_zonal.studies.sweeping.axes import Axis
from pypsa_zonal.studies.sweeping.stacking import clears_by_the_hour

# A part is large enough to repay building a model, and small enough to lose and to share out.
_HOURS_IN_PART = 744
_HOURS_IN_AC_PART = 168
_SCENARIOS_IN_PART = 64
_SCENARIOS_THAT_MAY_RUN_ALONE = 12


@dataclass(frozen=True)
class Part:
    """The unit of work and of storage: positions of designs, scenarios and snapshots."""

    designs: tuple[int, ...]
    scenarios: range
    hours: range

    @property
    def size(self) -> int:
        return len(self.designs) * len(self.scenarios) * len(self.hours)

    def pieces(self) -> list["Part"]:
        """Return a part for each design in each scenario."""
        cases = product(self.designs, self.scenarios)
        return [Part((design,), range(at, at + 1), self.hours) for design, at in cases]


@dataclass
class Block:
    """What one solve gave: for each variable, an array by scenario and the labels of its last axis.

    A `status` other than ``ok`` comes with an `error`, and with the variables of the stages before.
    """

    design: int
    scenarios: list[int]
    values: dict[str, np.ndarray] = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict)
    status: str = "ok"
    error: str = ""
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Study:
    """All that decides the results of a sweep."""

    network: Network
    designs: dict[str, Design]
    axes: list[Axis]
    settings: Settings
    redispatch: dict[str, Any] | None
    ac_engine: str | None
    hourly: list[str]

    @property
    def _criteria(self) -> list[Security]:
        given = [getattr(design, "security", None) for design in self.designs.values()]
        given.append((self.redispatch or {}).get("security"))
        return [criterion for criterion in map(as_security, given) if criterion is not None]

    @property
    def reads_sizes(self) -> bool:
        """Whether the sizes of generators matter beyond their bounds.

        The AC check takes reactive limits from them, and an outage who is lost and who makes up.
        """
        units = (own.generators or own.links or own.outages for own in self._criteria)
        return bool(self.ac_engine) or any(units)

    @property
    def variables(self) -> list[str]:
        soft = any(map(penalty_of, self._criteria))
        paid = any(terms.settlement == "marginal" for terms in (self.terms or {}).values())
        gamed = paid and any(getattr(own, "foreseen", False) for own in self.designs.values())
        return [
            *figures.LEDGER,
            *(figures.BREACH if soft else ()),
            *figures.MARKET,
            *(figures.UPLIFT if has_commitment(self.network) else ()),
            *(figures.REDISPATCH if self.redispatch else ()),
            *(figures.PAYMENTS if paid else ()),
            *(figures.GAME if gamed else ()),
            *(figures.AC if self.ac_engine else ()),
            *(f"hourly_{name}" for name in self.hourly),
        ]

    @property
    def terms(self) -> dict[str, Terms] | None:
        """The terms of each design's redispatch, if there is any."""
        return same_terms(self.designs, Terms(**self.redispatch)) if self.redispatch else None

    @property
    def definitions(self) -> list[Any]:
        """The classes and functions that the user may have written."""
        found: list[Any] = [type(design) for design in self.designs.values()]
        for axis in self.axes:
            found += [getattr(f, "func", f) for f in (axis.change, *axis.values) if callable(f)]
        return found

    def parts(self) -> list[Part]:
        """Divide the work. Workers play no role in it, so the results cannot depend on them."""
        hours = len(self.network.snapshots)
        count = math.prod(len(axis.values) for axis in self.axes)
        independent = not any(couplings(self.network))
        designs = dict(enumerate(self.designs.values()))
        stacked = [at for at in designs if independent and clears_by_the_hour(designs[at])]
        alone = Part(tuple(at for at in designs if at not in stacked), range(count), range(hours))
        return [*self._stacked_parts(stacked, count, hours), *alone.pieces()]

    def _stacked_parts(self, designs: list[int], count: int, hours: int) -> Iterator[Part]:
        # A user's function may add storage, or change the grid.
        foreseeable = all(axis.built_in for axis in self.axes)
        room = _HOURS_IN_AC_PART if self.ac_engine else _HOURS_IN_PART
        stacks_well = foreseeable and not self.ac_engine
        most = _SCENARIOS_IN_PART if stacks_well else _SCENARIOS_THAT_MAY_RUN_ALONE
        batches = even_ranges(count, max(1, min(most, room // hours)))
        for scenarios, span in product(batches, even_ranges(hours, room if foreseeable else hours)):
            together = max(1, room // (len(scenarios) * len(span)))
            for some in even_ranges(len(designs), together):
                yield Part(tuple(designs[at] for at in some), scenarios, span)


def even_ranges(length: int, most: int) -> list[range]:
    """Cut ``range(length)`` into the fewest ranges of at most `most`, all about as long."""
    count = math.ceil(length / most)
    return [range(length * at // count, length * (at + 1) // count) for at in range(count)]


def redispatch_terms(wanted: bool | str | Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Return the checked arguments of `redispatch`, or None if there is to be none."""
    if not wanted or (isinstance(wanted, Mapping) and wanted.get("scope", "zone") is None):
        return None
    terms: dict[str, Any] = {"scope": "countertrade", "curtail_cost": Terms.curtail_cost}
    if isinstance(wanted, Mapping):
        require_known(wanted, vars(Terms()), "term", "redispatch")
        terms |= {name: value for name, value in wanted.items() if value is not None}
    elif wanted is not True:
        terms["scope"] = wanted
    Terms(**terms)
    return terms
