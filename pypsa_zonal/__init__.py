"""Nodal, zonal, hybrid and flow-based electricity markets on PyPSA networks."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that the command line starts without importing PyPSA.
_EXPORTS = {
    "errors": ["ZonalError", "InputError", "InfeasibleError", "SolverError", "MarketWarning"],
    "market.zones": ["set_zones"],
    "market.ntc": ["add_ntc"],
    "market.cuts": ["add_cut", "relax_cuts"],
    "market.bids": ["add_bid", "add_bids"],
    "market.elastic": ["make_elastic", "make_inelastic"],
    "market.store": ["set_price_cap"],
    "market.net_export": ["add_net_export_curve"],
    "grid.outages": ["Security"],
    "solve.options": ["Solver"],
    "results.result": ["Result"],
    "results.redispatch": ["Redispatch"],
    "designs.base": ["Design"],
    "designs.clearing": ["clear"],
    "designs.redispatching": ["redispatch"],
    "designs.unconstrained": ["Unconstrained"],
    "designs.nodal": ["Nodal"],
    "designs.ntc_zonal": ["NTCZonal"],
    "designs.hybrid": ["Hybrid"],
    "designs.losses": ["LossAdjustment"],
    "designs.optimal_zonal": ["OptimalZonal"],
    "designs.area_flow": ["AreaFlow"],
    "designs.flow_based": ["FlowBased"],
    "ac.check": ["check_ac", "to_pandapower"],
    "ac.outcome": ["ACCheck"],
    "ac.losses": ["loss_factors", "LossFactors"],
    "ac.assessment": ["assess", "Assessment"],
    "ac.designs": ["ACNodal", "ACZonal"],
    "io.load": ["load"],
    "io.tables": ["add_tables", "read_zones", "read_series", "TableFormat"],
    "io.saving": ["save", "open_result", "export"],
    "io.synthetic": ["with_synthetic_profiles"],
    "io.recipe": ["build", "build_quality"],
    "studies.comparison": ["compare", "Comparison"],
    "studies.study": ["open_study", "Study"],
    "studies.sweeping": ["sweep", "open_sweep"],
    "studies.zone_search": ["find_zones", "ZoneSearch"],
    "studies.security": ["check_security", "add_security_cuts"],
    "studies.grid_ntcs": ["add_grid_ntcs"],
    "studies.congestion": ["congestion_cost"],
    "report.writing": ["write_report"],
}
_HOME = {name: module for module, names in _EXPORTS.items() for name in names}
_SUBPACKAGES = {"constraints": "constraints", "economics": "economics", "plots": "report.plots"}

__all__ = sorted([*_HOME, *_SUBPACKAGES])


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{_SUBPACKAGES[name]}")
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return __all__
