"""Users' tables, in CSV and Excel: zones, NTCs, cuts, bids and series."""
