"""Estimates, their errors, and the verdict on them."""
