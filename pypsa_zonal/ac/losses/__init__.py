"""Marginal loss factors, and the assessment of tariffs that use them."""
