"""Chains whose states can be listed: the setting of Choi and Wang's paper."""
