"""A simulated market, and the files that would report it."""
