"""Where work runs and is recorded."""
