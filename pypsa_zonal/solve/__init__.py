"""From a linopy model to primal and dual values."""
