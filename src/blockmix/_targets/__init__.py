"""What the engine samples: a black-box density, a factor graph, a regression."""
