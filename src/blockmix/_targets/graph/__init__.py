"""Factor graphs: exact inference where the tables fit, and sub-model blocks where they do not."""
