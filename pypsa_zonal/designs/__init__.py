"""Market designs, clearing and redispatch."""
