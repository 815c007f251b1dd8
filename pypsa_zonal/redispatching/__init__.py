"""What the operator does after the market."""
