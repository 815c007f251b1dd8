"""One price for each zone on the full grid: the hours, the search and its diagnosis."""
