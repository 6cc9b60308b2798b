"""Bayesian variable selection in the linear model, as a target for the sampling engine.

Callers need four modules: `interface` (what goes in and comes out), `solve` (the one entry
function), `evidence` (the g-prior: a model's Bayes factor and shrinkage) and `prior` (the prior
over models).

Behind `solve`, the `data` are reduced to the optional terms. Then `posterior.exact` lists the
models, or `sampled` hands the engine a `target`, whose state is kept up to date by `algebra`. The
`proposer` offers the engine its starts and `moves`. `glm` has the other families.
"""
