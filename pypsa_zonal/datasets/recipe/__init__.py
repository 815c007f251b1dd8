"""Detailed grids, made from public data by the recipes in ``networks/recipes``."""
