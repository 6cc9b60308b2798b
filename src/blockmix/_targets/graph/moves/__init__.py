"""The starts and moves that a factor graph proposes to the engine."""
