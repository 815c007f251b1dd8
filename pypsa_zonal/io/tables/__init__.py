"""Users' tables, in CSV and Excel: zones, NTCs, cuts, bids and series."""

from pypsa_zonal.io.tables.conventions import TableFormat
from pypsa_zonal.io.tables.readers import add_tables, read_series, read_values, read_zones

__all__ = ["TableFormat", "add_tables", "read_series", "read_values", "read_zones"]
