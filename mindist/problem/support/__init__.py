"""What every layer needs, and that says nothing about a model."""
