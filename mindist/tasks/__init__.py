"""Workflows that join a model, its data, the workers and the record."""
