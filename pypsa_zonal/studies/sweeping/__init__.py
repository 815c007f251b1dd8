"""Scenario studies: designs × axes of changes, run in parts and gathered in one Dataset."""
