"""Market designs."""
