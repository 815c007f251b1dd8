"""The steps to a calculated domain: elements, base case, shift keys and margins."""

from dataclasses import replace
from typing import TYPE_CHECKING

from pypsa import Network

from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.designs.flow_based.base_case import base_case
from pypsa_zonal.designs.flow_based.capacity_calculation import Linearisation, MarginRules
from pypsa_zonal.designs.flow_based.critical_elements import candidate_elements
from pypsa_zonal.grid.criterion import as_security
from pypsa_zonal.grid.domain import Domain
from pypsa_zonal.grid.outages import Outages
from pypsa_zonal.grid.shift_keys import shift_keys
from pypsa_zonal.market.zones import bus_zones
from pypsa_zonal.results.acting import turns
from pypsa_zonal.results.breaches import warn_of_breaches
from pypsa_zonal.results.result import Result, require_closed

if TYPE_CHECKING:
    from pypsa_zonal.designs.flow_based.design import FlowBased

BASE_TURN = "base_turn"
"""The table of the degrees by which a base case has moved the phase shifters."""


def calculated_domain(
    design: "FlowBased", inputs: Network, settings: Settings, base: Result | None
) -> Domain:
    """Return a design's domain on a prepared network, around `base` or its own base case."""
    pooling, zones, region = design.pooling(inputs), bus_zones(inputs), design.zones(inputs)
    buses, contingencies = zones.index[zones.isin(region)], None
    if security := as_security(design.security):
        # A zone's position does not tell what one generator produces.
        contingencies = Outages(inputs, security).heaviest(design.outages_per_branch, False)
    base = base or base_case(design, inputs, settings)
    require_closed(base, f"The domain of {design.name}")
    elements = candidate_elements(base.inputs, pooling.pools, buses, contingencies)
    keys = shift_keys(inputs, pooling.pools, design.shift_keys, base.operation)
    forecast = design.outside == "forecast"
    rules = MarginRules(design.reliability_margin, design.min_ram, design.min_trade, forecast)
    domain = Linearisation(base, pooling, elements, keys, design.threshold).domain(rules, region)
    if (turn := turns(inputs, base.operation)).shape[1]:
        domain = replace(domain, details=domain.details | {BASE_TURN: turn})
    if (breaches := base.details.get("breaches")) is None:
        return domain
    warn_of_breaches(base, breaches, f"The base case of {design.name}", "base_breaches")
    return replace(domain, details=domain.details | {"base_breaches": breaches})
