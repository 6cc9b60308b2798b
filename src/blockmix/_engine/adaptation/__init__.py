"""Choosing moves and temperatures from what the runs forget slowly."""
