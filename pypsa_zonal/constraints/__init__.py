"""linopy builders on PyPSA's model. They also work in ``n.optimize(extra_functionality=…)``."""

from pypsa_zonal.constraints.corridors import define_corridors
from pypsa_zonal.constraints.domain import define_domain
from pypsa_zonal.constraints.grid import define_cuts, define_grid
from pypsa_zonal.constraints.moves import define_moves, define_net_positions
from pypsa_zonal.constraints.orders import define_orders
from pypsa_zonal.constraints.remedies import define_remedies
from pypsa_zonal.constraints.security import define_contingencies
from pypsa_zonal.constraints.shedding import define_load_shedding
from pypsa_zonal.constraints.transport import define_interfaces, define_pools, define_trade
from pypsa_zonal.constraints.uniform_prices import define_uniform_prices
from pypsa_zonal.grid.areas import pool_areas
from pypsa_zonal.grid.pooling import pool_grid

__all__ = [
    "define_contingencies",
    "define_corridors",
    "define_cuts",
    "define_domain",
    "define_grid",
    "define_interfaces",
    "define_load_shedding",
    "define_moves",
    "define_net_positions",
    "define_orders",
    "define_pools",
    "define_remedies",
    "define_trade",
    "define_uniform_prices",
    "pool_areas",
    "pool_grid",
]
