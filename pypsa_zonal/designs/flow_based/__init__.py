"""Flow-based coupling, and the calculation of its domain."""
