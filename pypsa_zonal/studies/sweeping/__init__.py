"""Scenario studies: designs × axes of changes, run in parts and gathered in one Dataset."""

from pypsa_zonal.studies.sweeping.folder import open_sweep
from pypsa_zonal.studies.sweeping.running import sweep

__all__ = ["open_sweep", "sweep"]
