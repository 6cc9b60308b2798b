"""Least squares that is updated as terms join and leave a model."""
