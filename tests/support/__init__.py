"""Networks and checks that many tests share."""

from support.networks import one_zone, plain_optimum, random_network, two_zones

__all__ = ["one_zone", "plain_optimum", "random_network", "two_zones"]
