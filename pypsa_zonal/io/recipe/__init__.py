"""Detailed grids, made from public data by the recipes in ``networks/recipes``."""

from pypsa_zonal.io.recipe.assemble import build
from pypsa_zonal.io.recipe.quality import Quality, build_quality

__all__ = ["Quality", "build", "build_quality"]
