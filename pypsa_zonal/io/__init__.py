"""Readers of networks and tables."""
