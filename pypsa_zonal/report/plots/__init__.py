"""Pictures of results. Each function returns a Matplotlib figure.

Most take ``results``: a `Result`, a `Redispatch`, a `Comparison`, a `ZoneSearch`, or a list or
mapping of results. They draw each design on the same scales. ``snapshots`` is one snapshot, a list
or a slice, and all of them by default.
"""

from pypsa_zonal.report.plots.ac import voltages
from pypsa_zonal.report.plots.bids import bid_curves
from pypsa_zonal.report.plots.bottom_line import ranking
from pypsa_zonal.report.plots.domain import domain
from pypsa_zonal.report.plots.flows import border_flows, cut_utilisation, line_utilisation
from pypsa_zonal.report.plots.long_runs import loading_duration, months
from pypsa_zonal.report.plots.maps import loading_map, price_map, redispatch_map, zone_map
from pypsa_zonal.report.plots.prices import price_curve, price_duration
from pypsa_zonal.report.plots.storage import storage
from pypsa_zonal.report.plots.sweeps import sweep_curves
from pypsa_zonal.report.plots.welfare import surplus

__all__ = [
    "bid_curves",
    "border_flows",
    "cut_utilisation",
    "domain",
    "line_utilisation",
    "loading_duration",
    "loading_map",
    "months",
    "price_curve",
    "price_duration",
    "price_map",
    "ranking",
    "redispatch_map",
    "storage",
    "surplus",
    "sweep_curves",
    "voltages",
    "zone_map",
]
