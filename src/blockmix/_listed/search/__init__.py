"""Finding partitions: the paper's roundings, and refinement and enumeration beyond them."""
