"""One sampling engine, for spaces whose states cannot be listed."""
