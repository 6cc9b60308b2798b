"""The questions put to a factor graph: laws of targets, tables of cases, the best assignment."""
