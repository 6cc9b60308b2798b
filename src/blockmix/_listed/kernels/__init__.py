"""Averaged kernels: running them, and measuring how fast they mix."""
