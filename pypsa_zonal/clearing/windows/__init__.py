"""Hours that depend on each other, cleared a few at a time."""
