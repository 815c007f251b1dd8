"""Comparisons, sweeps and the search for zones."""
