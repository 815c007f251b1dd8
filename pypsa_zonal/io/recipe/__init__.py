"""Detailed grids, made from public data by the recipes in ``networks/recipes``."""

from pypsa_zonal.io.recipe.assemble import build
from pypsa_zonal.io.recipe.quality import Quality, quality

__all__ = ["Quality", "build", "quality"]
