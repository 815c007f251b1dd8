"""The engine: from a prepared network and a design to a result."""
