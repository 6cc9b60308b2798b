"""The checked chain: what users hand over becomes a reversible matrix and its pi, or is refused."""
