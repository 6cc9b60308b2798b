"""The starts and moves that a regression proposes to the engine."""
