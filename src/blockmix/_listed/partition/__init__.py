"""Partitions of a listed chain: labels, objectives, scores, and limits on block masses."""
