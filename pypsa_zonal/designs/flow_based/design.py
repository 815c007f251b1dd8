"""Flow-based market coupling."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.pipeline import solve_market
from pypsa_zonal.clearing.securing import naming_the_penalty
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.clearing.tabular import TabularDesign
from pypsa_zonal.constraints import define_interfaces
from pypsa_zonal.constraints.allocations import define_position_limits
from pypsa_zonal.constraints.domain import DOMAIN_LIMIT, define_domain
from pypsa_zonal.constraints.security import define_breaches
from pypsa_zonal.constraints.transport import define_market_grid
from pypsa_zonal.designs.flow_based.base_case import check_given
from pypsa_zonal.designs.flow_based.breaches import after_outages
from pypsa_zonal.designs.flow_based.calculated import BASE_TURN, calculated_domain
from pypsa_zonal.designs.flow_based.income import with_physical_income
from pypsa_zonal.designs.flow_based.outcome import with_domain
from pypsa_zonal.designs.flow_based.parameters import check_parameters
from pypsa_zonal.designs.flow_based.stand_ins import held, with_borders
from pypsa_zonal.errors import InputError, require_known
from pypsa_zonal.grid.areas import pool_areas, warn_of_parts
from pypsa_zonal.grid.controls import TURN
from pypsa_zonal.grid.criterion import Secured, as_security
from pypsa_zonal.grid.domain import Domain, Margins, published_domain, with_allocations
from pypsa_zonal.grid.exchanges import lacks_grid
from pypsa_zonal.grid.outages import Outages
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.grid.shift_keys import ShiftKeys
from pypsa_zonal.inputs.notes import notes
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.market import allocations
from pypsa_zonal.market.allocations import Allocations
from pypsa_zonal.market.names import respelled
from pypsa_zonal.market.published import hub_columns, hub_texts
from pypsa_zonal.market.zones import bus_zones, require_zones
from pypsa_zonal.results.breaches import penalty_of
from pypsa_zonal.results.result import Result


@dataclass(frozen=True, eq=False)
class FlowBased(TabularDesign):
    """One price for each zone, with net positions limited by ``Σ PTDF·position ≤ RAM``.

    The result's ``details`` hold the ``ptdf``, the ``ram`` and the hubs' ``positions``, and its
    shadow prices have the kind ``Domain``.

    Parameters
    ----------
    shift_keys : {"capacity", "flat", "generation"}, mapping, Series or DataFrame
        How a zone's net position spreads over its buses; or weights by bus, or by snapshot and bus.
    threshold : float
        The zone-to-zone PTDF from which a branch or cut inside a zone is critical. Ties always are.
    reliability_margin : float
        The share of each limit that is held back.
    min_ram : float or None
        The share of each limit that the market gets in any case. None allows a negative RAM.
    security : bool, list of branches or Security
        The outages after which branches are watched too. With a penalty, ``details`` list the
        ``base_breaches`` of the base case and the ``domain_breaches`` of the market.
    outages_per_branch : int or None
        How many of them each branch is paired with, the heaviest first. None is all.
    base_case : {"nodal", "ntc", "unconstrained"}, Design or Result
        The market whose flows stand for the operators' forecast. A result may be of other zones,
        loads and weather.
    region : list of str, optional
        The flow-based zones; borders with any other have NTCs. The default is all, or those in
        `ptdf`.
    ptdf : DataFrame, optional
        A published domain, used as it is: rows by element or by ``(snapshot, element)``, and a
        column for each zone and each virtual hub, ``{link} at {bus}``. Or JAO's table as it is,
        with its columns ``Ptdf_…``; see `read_domain`.
    ram : mapping, Series or DataFrame, optional
        Its MW by element, or by snapshot and element. The default is the column ``ram`` of `ptdf`.
    min_trade : float, optional
        The share of each limit that trade inside and outside the region gets together: 0.7 is the
        70 % rule.
    outside : {"market", "forecast"}
        Whether trade outside the region competes for the margins, or has its flow of the base case
        taken from them.
    lta : mapping, Series or DataFrame, optional
        Long-term allocations: MW by ``"A->B"`` or ``(from, to)``, or by snapshot and those.
    allocation_constraints : mapping, Series or DataFrame, optional
        The most MW by ``"PL import"`` and ``"PL export"``, or by snapshot and those.
    income : {"exchanges", "physical"}
        The flows by which the region's borders share its congestion income.
    shifters : bool
        Whether the nodal base case moves the phase shifters. They then stay there for the market.
    """

    shift_keys: ShiftKeys = "capacity"
    threshold: float = 0.05
    reliability_margin: float = 0.1
    min_ram: float | None = 0.2
    security: Secured = False
    outages_per_branch: int | None = 5
    base_case: str | Design | Result = "nodal"
    region: Sequence[str] | None = None
    ptdf: pd.DataFrame | None = field(default=None, repr=False)
    ram: Margins | None = field(default=None, repr=False)
    min_trade: float | None = field(default=None, kw_only=True)
    outside: str = field(default="market", kw_only=True)
    lta: Allocations | None = field(default=None, kw_only=True, repr=False)
    allocation_constraints: Allocations | None = field(default=None, kw_only=True, repr=False)
    income: str = field(default="exchanges", kw_only=True)
    shifters: bool = field(default=False, kw_only=True)

    records_hourly_data = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "security", as_security(self.security) or False)
        if self.region is not None:
            zones = self.region if pd.api.types.is_list_like(self.region) else [self.region]
            object.__setattr__(self, "region", tuple(map(str, zones)))
        for name in ("lta", "allocation_constraints"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, allocations.as_table(given, name))
        check_parameters(self)

    def pooling(self, n: Network) -> Pooling:
        require_zones(n, "FlowBased")
        return pool_areas(n, bus_zones(n))

    def define(self, n: Network, snapshots: pd.Index) -> None:
        inputs = prepare(n, snapshots)
        if self._is_the_grid(inputs) and n.c.links.static.empty:
            raise InputError(
                "The network has no lines or links to trade on. Use clear, which adds borders to "
                "its own copy, or join the zones with links."
            )
        domain = self.domain(inputs, Settings())
        self._define(n, snapshots, domain, self.zones(inputs), self.position_limits(inputs))

    def _define(
        self,
        n: Network,
        snapshots: pd.Index,
        domain: Domain,
        region: list[str],
        limits: pd.DataFrame,
    ) -> None:
        pooling = self.pooling(n)
        define_market_grid(n, snapshots, pooling)
        define_domain(n, snapshots, pooling, domain)
        define_position_limits(n, snapshots, pooling, limits)
        if penalty := penalty_of(self.security):
            define_breaches(n, snapshots, DOMAIN_LIMIT, pd.Series(penalty, after_outages(domain)))
        routes = pooling.routes[["zone0", "zone1"]]
        outside = ~routes.isin(region).all(axis=1) & (routes["zone0"] != routes["zone1"])
        if outside.any():
            define_interfaces(n, snapshots, replace(pooling, routes=pooling.routes[outside]))

    def check(self, inputs: Network) -> None:
        self.pooling(inputs)
        inputs = self.bordered(inputs)
        self.zones(inputs)
        self.position_limits(inputs)
        if self.ptdf is not None:
            self.domain(inputs, Settings())
            return
        if isinstance(self.base_case, Result):
            check_given(inputs, self.base_case)
        if security := as_security(self.security):
            Outages(inputs, security)
        if self.lta is not None:
            allocations.long_term_allocations(inputs, self.lta)

    def clear(self, inputs: Network, settings: Settings) -> Result:
        given, inputs = inputs, self.bordered(inputs)
        region, limits = self.zones(inputs), self.position_limits(inputs)
        domain = self.domain(inputs, settings)
        define = partial(self._define, domain=domain, region=region, limits=limits)
        with naming_the_penalty(as_security(self.security) if len(after_outages(domain)) else None):
            solution = solve_market(inputs, define, settings, domain.has_fixed_coefficients)
        if (turn := domain.details.get(BASE_TURN)) is not None:
            solution.primal[TURN] = turn
        result = self.read(inputs, solution, settings)
        if inputs is not given:
            about = result.info | {"assumptions": notes(inputs)}
            result = replace(result, inputs=held(inputs, region, result.flows), info=about)
        return self.with_income(with_domain(result, domain, solution, self.ptdf is None))

    def with_income(self, result: Result) -> Result:
        if self.income != "physical":
            return result
        return with_physical_income(result, self.zones(result.inputs))

    def bordered(self, inputs: Network) -> Network:
        """Return prepared inputs; or, where a published domain is the grid, a copy with borders."""
        if self.ptdf is None or not self._is_the_grid(inputs):
            return inputs
        if self.losses is not None:
            raise InputError("Loss factors need lines, but the region has none. Leave out losses.")
        return with_borders(inputs, self.zones(inputs), self.ptdf)

    def _is_the_grid(self, inputs: Network) -> bool:
        region = [] if self.ptdf is None else self.zones(inputs)
        return len(region) > 1 and lacks_grid(inputs, self.pooling(inputs), region)

    def position_limits(self, inputs: Network) -> pd.DataFrame:
        """Return the allocation constraints by snapshot and ``(zone, "import" or "export")``."""
        if self.allocation_constraints is None:
            return pd.DataFrame(index=inputs.snapshots)
        return allocations.allocation_constraints(inputs, self.allocation_constraints)

    def zones(self, n: Network) -> list[str]:
        """Return the zones of the flow-based region."""
        zones = sorted(set(bus_zones(n)))
        if self.region is not None:
            region = respelled(self.region, zones)
            require_known(region, zones, "zone", "The flow-based region")
            return region
        if self.ptdf is None:
            return zones
        hubs = hub_columns(hub_texts(self.ptdf), zones).values()
        return [zone for zone in zones if zone in hubs]

    def domain(self, inputs: Network, settings: Settings, base: Result | None = None) -> Domain:
        """Return the published domain, or else calculate one, around `base` if that is given."""
        pooling = self.pooling(inputs)
        warn_of_parts(bus_zones(inputs), pooling.pools, "FlowBased")
        mw = None if self.lta is None else allocations.long_term_allocations(inputs, self.lta)
        if self.ptdf is not None:
            domain = published_domain(inputs, pooling, self.ptdf, self.ram)
        else:
            domain = calculated_domain(self, inputs, settings, base)
        return domain if mw is None else with_allocations(inputs, pooling, domain, mw)
