"""Flow-based market coupling."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral

import pandas as pd
from pypsa import Network

from pypsa_zonal.clearing.design import Design
from pypsa_zonal.clearing.outcome import with_shadow_prices
from pypsa_zonal.clearing.pipeline import solve_market
from pypsa_zonal.clearing.securing import naming_the_penalty
from pypsa_zonal.clearing.settings import Settings
from pypsa_zonal.clearing.tabular import TabularDesign
from pypsa_zonal.constraints import define_interfaces
from pypsa_zonal.constraints.domain import DOMAIN_LIMIT, POSITION, define_domain
from pypsa_zonal.constraints.security import define_breaches
from pypsa_zonal.constraints.transport import define_market_grid
from pypsa_zonal.designs.flow_based.breaches import after_outages, domain_breaches
from pypsa_zonal.designs.flow_based.capacity_calculation import Linearisation
from pypsa_zonal.designs.flow_based.critical_elements import candidate_elements
from pypsa_zonal.designs.nodal import Nodal
from pypsa_zonal.designs.ntc_zonal import NTCZonal
from pypsa_zonal.designs.unconstrained import Unconstrained
from pypsa_zonal.errors import BreachWarning, InfeasibleError, InputError, listing, require_known
from pypsa_zonal.grid.areas import pool_areas, warn_of_parts
from pypsa_zonal.grid.domain import Domain, Margins, published_domain
from pypsa_zonal.grid.outages import Outages, Secured, as_security
from pypsa_zonal.grid.pooling import Pooling
from pypsa_zonal.grid.shift_keys import ShiftKeys, check_shift_keys, shift_keys
from pypsa_zonal.inputs.preparation import prepare
from pypsa_zonal.market.names import respelled
from pypsa_zonal.market.published import hub_columns, ram_column
from pypsa_zonal.market.store import finite_number
from pypsa_zonal.market.zones import bus_zones, require_zones
from pypsa_zonal.results.breaches import penalty_of, warn_of_breaches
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
    base_case : {"nodal", "ntc", "unconstrained"} or Design
        The market whose flows stand for the operators' forecast.
    region : list of str, optional
        The flow-based zones; borders with any other have NTCs. The default is all, or those in
        `ptdf`.
    ptdf : DataFrame, optional
        A published domain, used as it is: rows by element or by ``(snapshot, element)``, and a
        column for each zone and each virtual hub, ``{link} at {bus}``. Or JAO's table as it is,
        with its columns ``Ptdf_…``.
    ram : mapping, Series or DataFrame, optional
        Its MW by element, or by snapshot and element. The default is the column ``ram`` of `ptdf`.
    """

    shift_keys: ShiftKeys = "capacity"
    threshold: float = 0.05
    reliability_margin: float = 0.1
    min_ram: float | None = 0.2
    security: Secured = False
    outages_per_branch: int | None = 5
    base_case: str | Design = "nodal"
    region: Sequence[str] | None = None
    ptdf: pd.DataFrame | None = field(default=None, repr=False)
    ram: Margins | None = field(default=None, repr=False)

    records_hourly_data = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "security", as_security(self.security) or False)
        if self.region is not None:
            zones = self.region if pd.api.types.is_list_like(self.region) else [self.region]
            object.__setattr__(self, "region", tuple(map(str, zones)))
        _check(self)

    def pooling(self, n: Network) -> Pooling:
        require_zones(n, "FlowBased")
        return pool_areas(n, bus_zones(n))

    def define(self, n: Network, snapshots: pd.Index) -> None:
        self._define(n, snapshots, self.domain(prepare(n, snapshots), Settings()))

    def _define(self, n: Network, snapshots: pd.Index, domain: Domain) -> None:
        pooling = self.pooling(n)
        define_market_grid(n, snapshots, pooling)
        define_domain(n, snapshots, pooling, domain)
        if penalty := penalty_of(self.security):
            define_breaches(n, snapshots, DOMAIN_LIMIT, pd.Series(penalty, after_outages(domain)))
        routes = pooling.routes[["zone0", "zone1"]]
        outside = ~routes.isin(self.zones(n)).all(axis=1) & (routes["zone0"] != routes["zone1"])
        if outside.any():
            define_interfaces(n, snapshots, replace(pooling, routes=pooling.routes[outside]))

    def check(self, inputs: Network) -> None:
        pooling = self.pooling(inputs)
        self.zones(inputs)
        if self.ptdf is not None:
            published_domain(inputs, pooling, self.ptdf, self.ram)
        elif security := as_security(self.security):
            Outages(inputs, security)

    def clear(self, inputs: Network, settings: Settings) -> Result:
        domain = self.domain(inputs, settings)
        define = partial(self._define, domain=domain)
        with naming_the_penalty(as_security(self.security) if len(after_outages(domain)) else None):
            solution = solve_market(inputs, define, settings, recorded=not domain.is_hourly)
        result = self.read(inputs, solution, settings)
        positions = solution.primal[POSITION].set_axis(inputs.snapshots) + 0.0
        tables = domain.tables() | {"positions": positions}
        if penalty_of(self.security) and self.ptdf is None:
            tables["domain_breaches"] = domain_breaches(domain, solution)
            warn_of_breaches(result, tables["domain_breaches"], self.name, "domain_breaches")
        result = replace(result, details=result.details | tables)
        return with_shadow_prices(result, solution, "Domain", DOMAIN_LIMIT)

    def zones(self, n: Network) -> list[str]:
        """Return the zones of the flow-based region."""
        zones = sorted(set(bus_zones(n)))
        if self.region is not None:
            region = respelled(self.region, zones)
            require_known(region, zones, "zone", "The flow-based region")
            return region
        if self.ptdf is None:
            return zones
        hubs = hub_columns(self.ptdf, zones).values()
        return [zone for zone in zones if zone in hubs]

    def domain(self, inputs: Network, settings: Settings) -> Domain:
        """Return the published domain, or else calculate one on a prepared network."""
        pooling, zones = self.pooling(inputs), bus_zones(inputs)
        warn_of_parts(zones, pooling.pools, "FlowBased")
        if self.ptdf is not None:
            return published_domain(inputs, pooling, self.ptdf, self.ram)
        buses, contingencies = zones.index[zones.isin(self.zones(inputs))], None
        if security := as_security(self.security):
            contingencies = Outages(inputs, security).heaviest(self.outages_per_branch)
        elements = candidate_elements(inputs, pooling.pools, buses, contingencies)
        base = self._base(inputs, settings)
        keys = shift_keys(inputs, pooling.pools, self.shift_keys, base.operation)
        linear = Linearisation(base, pooling, elements, keys)
        domain = linear.domain(self.threshold, self.reliability_margin, self.min_ram)
        if (breaches := base.details.get("breaches")) is None:
            return domain
        warn_of_breaches(base, breaches, f"The base case of {self.name}", "base_breaches")
        return replace(domain, details=domain.details | {"base_breaches": breaches})

    def _base(self, inputs: Network, settings: Settings) -> Result:
        named = {"nodal": Nodal(self.security), "ntc": NTCZonal(), "unconstrained": Unconstrained()}
        design = named[self.base_case] if isinstance(self.base_case, str) else self.base_case
        try:
            with warnings.catch_warnings():
                # `domain` reports them as those of the base case.
                warnings.simplefilter("ignore", BreachWarning)
                return design.clear(inputs, replace(settings, extra_functionality=None))
        except InfeasibleError as error:
            raise InfeasibleError(
                f"FlowBased has no base case under {design.name}. {error} "
                "Or choose another base_case."
            ) from None


def _check(design: FlowBased) -> None:
    check_shift_keys(design.shift_keys)
    shares = {"threshold": design.threshold, "reliability_margin": design.reliability_margin}
    for name, share in (
        shares | {"min_ram": 0 if design.min_ram is None else design.min_ram}
    ).items():
        if not 0 <= finite_number(share, name) <= 1:
            raise InputError(f"{name} is {share:g}. Give a share from 0 to 1.")
    count = design.outages_per_branch
    if count is not None and not (isinstance(count, Integral) and count > 0):
        raise InputError(f"outages_per_branch is {count!r}. Give a positive integer, or None.")
    if not isinstance(design.base_case, Design):
        known = ["nodal", "ntc", "unconstrained"]
        require_known([str(design.base_case)], known, "base case", "FlowBased")
    if design.ptdf is None and design.ram is None:
        return
    has_ram = isinstance(design.ram, Mapping | pd.Series | pd.DataFrame)
    table = design.ptdf if isinstance(design.ptdf, pd.DataFrame) else None
    if table is None or not (has_ram or (design.ram is None and ram_column(table) is not None)):
        seen = "" if table is None else f" The columns are {listing(table.columns, 8)}."
        raise InputError(
            "A published domain needs ptdf, a DataFrame of elements by hubs, and a RAM for each "
            f"element, either in its column 'ram' or as the table ram.{seen}"
        )
    for name in ("shift_keys", "threshold", "reliability_margin", "min_ram", "base_case"):
        value, default = getattr(design, name), getattr(FlowBased, name)
        if not (isinstance(value, type(default)) and value == default):
            raise InputError(f"A published domain is used as it is. Leave out {name}.")
