"""Bucket elimination, and the orders that it follows."""
