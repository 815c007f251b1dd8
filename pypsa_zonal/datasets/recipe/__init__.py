"""Detailed grids, made from public data by the recipes in ``networks/recipes``."""

from pypsa_zonal.datasets.recipe.assemble import build
from pypsa_zonal.datasets.recipe.quality import Quality, build_quality

__all__ = ["Quality", "build", "build_quality"]
