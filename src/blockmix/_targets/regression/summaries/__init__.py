"""What a posterior over models implies: intervals, credible sets and warnings."""
