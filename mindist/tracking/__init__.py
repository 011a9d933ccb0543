"""The run folder, and its mirror in MLflow."""
