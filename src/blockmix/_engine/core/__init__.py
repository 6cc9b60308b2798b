"""What targets and moves must provide, and the loop that runs them."""
