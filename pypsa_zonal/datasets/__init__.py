"""Bundled grids, recipes of the detailed ones, and synthetic profiles."""
