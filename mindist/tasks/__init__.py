"""A file for each command, which joins a model, its data, the workers and the record."""
