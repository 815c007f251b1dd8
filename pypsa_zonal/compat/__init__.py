"""All that depends on a library's version, on its private names, or on its being installed."""

from pypsa_zonal.compat.networks import (
    copy_network,
    drop_periods,
    lend_model,
    quiet,
    set_objective,
    unsupported_features,
)

__all__ = [
    "copy_network",
    "drop_periods",
    "lend_model",
    "quiet",
    "set_objective",
    "unsupported_features",
]
