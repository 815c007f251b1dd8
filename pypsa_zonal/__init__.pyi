from . import constraints as constraints, economics as economics
from .ac.load_flow.check import check_ac as check_ac, to_pandapower as to_pandapower
from .ac.load_flow.outcome import ACCheck as ACCheck
from .ac.losses.assessment import Assessment as Assessment, assess as assess
from .ac.losses.factors import LossFactors as LossFactors, loss_factors as loss_factors
from .ac.opf.designs import ACNodal as ACNodal, ACZonal as ACZonal
from .clearing.design import Design as Design
from .clearing.loss_tariff import LossAdjustment as LossAdjustment
from .clearing.run import clear as clear
from .clearing.windows.foresight import Foresight as Foresight
from .datasets.loading import load as load
from .datasets.recipe.assemble import build as build
from .datasets.recipe.quality import build_quality as build_quality
from .datasets.synthetic import with_synthetic_profiles as with_synthetic_profiles
from .designs.area_flow.design import AreaFlow as AreaFlow
from .designs.flow_based.design import FlowBased as FlowBased
from .designs.hybrid import Hybrid as Hybrid
from .designs.nodal import Nodal as Nodal
from .designs.ntc_zonal import NTCZonal as NTCZonal
from .designs.optimal_zonal.design import OptimalZonal as OptimalZonal
from .designs.unconstrained import Unconstrained as Unconstrained
from .errors import (
    BreachWarning as BreachWarning,
    InfeasibleError as InfeasibleError,
    InputError as InputError,
    MarketWarning as MarketWarning,
    SolverError as SolverError,
    ZonalError as ZonalError,
)
from .grid.criterion import Security as Security
from .grid.remedies import Remedies as Remedies
from .io.saving.exporting import export as export
from .io.saving.result_file import open_result as open_result, save as save
from .io.tables.conventions import TableFormat as TableFormat
from .io.tables.readers import (
    add_tables as add_tables,
    read_allocations as read_allocations,
    read_domain as read_domain,
    read_series as read_series,
    read_zones as read_zones,
)
from .market.bids import add_bid as add_bid, add_bids as add_bids
from .market.choices import (
    set_capacities as set_capacities,
    set_co2_price as set_co2_price,
    set_currency as set_currency,
    set_role as set_role,
)
from .market.cuts import add_cut as add_cut, relax_cuts as relax_cuts
from .market.elastic import make_elastic as make_elastic, make_inelastic as make_inelastic
from .market.left_out import left_out as left_out
from .market.net_export import add_net_export_curve as add_net_export_curve
from .market.ntc import add_ntc as add_ntc
from .market.orders.adding import add_orders as add_orders
from .market.store import set_price_cap as set_price_cap
from .market.zones import set_zones as set_zones
from .redispatching.market.design import RedispatchMarket as RedispatchMarket
from .redispatching.run import redispatch as redispatch
from .report import plots as plots
from .report.writing import write_report as write_report
from .results.case_dispatch import CaseDispatch as CaseDispatch, case_dispatch as case_dispatch
from .results.ledger import Ledger as Ledger
from .results.redispatch import Redispatch as Redispatch
from .results.result import Result as Result
from .solve.options import Solver as Solver
from .studies.comparison import Comparison as Comparison, compare as compare
from .studies.congestion import congestion_cost as congestion_cost
from .studies.grid_ntcs import add_grid_ntcs as add_grid_ntcs, add_tie_ntcs as add_tie_ntcs
from .studies.margins import trade_margins as trade_margins
from .studies.overview import roles as roles
from .studies.savings import action_savings as action_savings
from .studies.security import (
    add_security_cuts as add_security_cuts,
    check_security as check_security,
)
from .studies.study import Study as Study, open_study as open_study
from .studies.sweeping.folder import open_sweep as open_sweep
from .studies.sweeping.running import sweep as sweep
from .studies.typical.run import typical_hours as typical_hours
from .studies.zone_search.findings import ZoneSearch as ZoneSearch
from .studies.zone_search.run import find_zones as find_zones

__version__: str
