"""Work in other processes. It knows nothing of what the work is."""
