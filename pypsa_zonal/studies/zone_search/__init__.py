"""The search for the bidding zones with the highest welfare."""
