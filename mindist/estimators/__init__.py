"""All the mathematics, and no I/O."""
