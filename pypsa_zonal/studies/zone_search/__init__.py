"""The search for the bidding zones with the highest welfare."""

from pypsa_zonal.studies.zone_search.findings import ZoneSearch
from pypsa_zonal.studies.zone_search.run import find_zones

__all__ = ["ZoneSearch", "find_zones"]
