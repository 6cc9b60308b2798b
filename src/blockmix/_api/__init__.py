"""The public entry points that join a target to its files and its plots."""
