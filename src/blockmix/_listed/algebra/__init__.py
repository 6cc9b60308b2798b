"""Sparse linear algebra on a chain: products, factorisations and the spectral gap."""
