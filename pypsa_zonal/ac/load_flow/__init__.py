"""The AC load flow of a dispatch."""
