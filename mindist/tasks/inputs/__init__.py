"""A model, its data and the user's options, found and checked."""
