"""Proven lower bounds on the objective, and the paper's certificate."""
