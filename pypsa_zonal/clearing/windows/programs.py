"""The program of each window, from a model that is built once where that is possible."""

import warnings

from pypsa import Network

from pypsa_zonal.clearing.modelling import modelled
from pypsa_zonal.clearing.settings import Builder
from pypsa_zonal.clearing.template_data import follows_template, step_data
from pypsa_zonal.errors import MarketWarning, listing
from pypsa_zonal.inputs.border_terms import flows_before, start_from
from pypsa_zonal.inputs.preparation import part_of
from pypsa_zonal.inputs.time_links import LEVELS, has_commitment, has_memory
from pypsa_zonal.market.components import (
    CAPACITIES,
    UNITS,
    active,
    extremes,
    hourly,
    is_set,
    set_hourly,
)
from pypsa_zonal.solve.model import STEP, ModelArrays
from pypsa_zonal.solve.program import Program
from pypsa_zonal.solve.template import Template


class Programs:
    """Keeps a template for each length of window."""

    def __init__(self, inputs: Network, builders: list[Builder], recorded: bool) -> None:
        self.builders = builders
        # These are in the matrix: the hours between two levels, and a committed unit's bounds.
        even = inputs.snapshot_weightings["stores"].nunique() == 1
        self._alike = recorded and even and not has_commitment(inputs) and follows_template(inputs)
        inflow = extremes(inputs, "StorageUnit", "inflow")[1]
        self._fed = inflow.index[inflow > 0]
        self._templates: dict[int, tuple[Template | None, Network]] = {}

    def of(self, n: Network) -> tuple[ModelArrays, Program]:
        """Return the program of a window, and a model that has the same layout."""
        if self._alike and not any(
            is_set(n, c, f"{own[0]}_set").any() for c, own in LEVELS.items()
        ):
            if (length := len(n.snapshots)) not in self._templates:
                self._templates[length] = self._template(n)
            template, sample = self._templates[length]
            if template is not None:
                return template.arrays, next(template.programs(step_data(n, sample)))
        arrays = _arrays(modelled(n, n.snapshots, *self.builders))
        own = (*CAPACITIES, "Bus", "Block", "Order")
        if wide := [
            k
            for k, at in arrays.rows.items()
            if STEP not in at.dims and k.partition("-")[0] not in own
        ]:
            warnings.warn(
                f"The constraint {listing(wide)} of extra_functionality is held in each window by "
                "itself. State a limit on all snapshots as a global constraint or a budget.",
                MarketWarning,
                stacklevel=2,
            )
        return arrays, arrays.program

    def _template(self, window: Network) -> tuple[Template | None, Network]:
        """Model a window in which nothing is zero or absent that another window may have."""
        n = part_of(window)
        if len(self._fed):
            set_hourly(
                n,
                "StorageUnit",
                "inflow",
                hourly(n, "StorageUnit", "inflow", self._fed).clip(lower=1),
            )
        for component, (_, initial, _) in LEVELS.items():
            n.components[component].static[initial] += 1.0
        for component in UNITS:
            if len(units := active(n, component).index[has_memory(n, component)]):
                n.components[component].static.loc[units, ["p_init", "up_time_before"]] = 1
        start_from(n, flows_before(n).fillna(0.0))
        sample = modelled(n, n.snapshots, *self.builders)
        return Template.verified(_arrays(sample), step_data(sample, sample), whole=True), sample


def _arrays(n: Network) -> ModelArrays:
    return ModelArrays(n.model, n.builder_record)
