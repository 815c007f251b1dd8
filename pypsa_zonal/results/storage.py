"""The tables of a result that are about storage."""

STORAGE_LEVELS, WATER_VALUES = "storage_levels", "water_values"
PLANNED_LEVELS, PLANNED_VALUES = "planned_levels", "planned_values"
