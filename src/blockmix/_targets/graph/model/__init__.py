"""A factor graph, its checks, and the smaller one that evidence leaves."""
