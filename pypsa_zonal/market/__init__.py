"""What a market adds to a network: zones, NTCs, cuts and bids."""
