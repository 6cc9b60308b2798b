"""The searches for blocks of at most a given number of states."""
