"""A few weighted hours that stand for many."""
