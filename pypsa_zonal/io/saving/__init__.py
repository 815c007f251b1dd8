"""Results on disk: whole in netCDF, or as tables in CSV and Excel."""

from pypsa_zonal.io.saving.exporting import export
from pypsa_zonal.io.saving.result_file import open_result, save

__all__ = ["export", "open_result", "save"]
