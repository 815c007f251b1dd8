"""A redispatch at local marginal prices, and the bids of units that foresee them."""
