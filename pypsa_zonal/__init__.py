"""Electricity market designs on PyPSA networks."""
