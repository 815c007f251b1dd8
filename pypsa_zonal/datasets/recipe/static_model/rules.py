"""The table of rules and names by which the workbook is read."""

from pypsa_zonal.datasets.recipe.assumptions import read_toml

RULES = read_toml("static_model")
