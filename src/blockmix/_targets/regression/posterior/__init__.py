"""The posterior over models, and the intervals, sets and warnings that follow from it."""
