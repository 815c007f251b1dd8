"""What is asked of a model's solution besides the least cost."""

from dataclasses import dataclass, field

import pandas as pd

Weights = dict[str, pd.Series]
"""By the name of a variable, and by its last coordinate."""


@dataclass
class Preferences:
    """Weighted sums to minimise: `priority` before the cost, and `tie_break` after it."""

    priority: Weights = field(default_factory=dict)
    tie_break: Weights = field(default_factory=dict)
