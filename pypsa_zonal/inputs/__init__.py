"""The network read once: checked, its capacities fixed, and each asset with its role and zone."""
