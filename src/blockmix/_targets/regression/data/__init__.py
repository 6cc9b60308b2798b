"""From the user's table and arguments to a checked `Regression`."""
