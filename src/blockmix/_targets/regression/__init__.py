"""Bayesian variable selection in the linear model, as a target for the sampling engine.

Callers need four modules: `interface` (what goes in and comes out), `solve` (the one entry
function), `evidence` (the g-prior: a model's Bayes factor and shrinkage) and `prior` (the prior
over models, and one model's `log_weight`).
"""
