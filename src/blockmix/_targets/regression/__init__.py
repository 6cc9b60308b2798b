"""Bayesian variable selection in the linear model, as a target for the sampling engine.

Callers need four modules: `interface` (what goes in and comes out), `solve` (the one entry
function), `evidence` (the g-prior: a model's Bayes factor and shrinkage) and `prior` (the prior
over models, and one model's `log_weight`).

Behind `solve`, the data are `reduced` to the optional terms. Then `exact` lists the models, or
`sampled` hands the engine a `target`, whose state is a `model` with its `basis`. The target's own
moves are in `moves`, `independence`, `informed` and `metropolis`. The last two make `paths` on a
table of all `neighbours` and their `odds`. The `pilot` picks `starts`, looks for `hidden` modes,
fits the moves by `tuning` within its `budget`, and leaves the choice of blocks to the engine. Its
last resort is `heating`.
"""
