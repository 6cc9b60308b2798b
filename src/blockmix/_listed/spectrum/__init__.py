"""Eigenvalues and eigenvectors of a chain's symmetric form, without the constant mode."""
