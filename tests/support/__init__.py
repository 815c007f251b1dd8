"""Networks and checks that many tests share."""

from support.networks import plain_optimum, random_network, two_zones

__all__ = ["plain_optimum", "random_network", "two_zones"]
