"""Bayesian variable selection under Zellner's g-prior, by enumeration or by sampling."""
