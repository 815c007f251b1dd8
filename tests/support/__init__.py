"""Networks and checks that many tests share."""

from support.networks import hydro_year, one_zone, plain_optimum, random_network, two_zones

__all__ = ["hydro_year", "one_zone", "plain_optimum", "random_network", "two_zones"]
