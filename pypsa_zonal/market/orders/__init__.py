"""Order books: checked, spread over buses, and packed into generators."""
