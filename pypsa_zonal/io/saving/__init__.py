"""Results on disk: whole in netCDF, or as tables in CSV and Excel."""
