"""Sums over labels, for a factor graph that is too wide to eliminate.

A *label* is an assignment to the held variables. Eliminating all the others gives its *weight*, the
total over its block, and their laws given it. Z is the sum of all labels' weights.
"""
