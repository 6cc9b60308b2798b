"""Generalised linear models: logistic for a binomial response, log-linear for a Poisson one."""
