"""The stages of a least-squares fit: load, fold, solve and write."""
