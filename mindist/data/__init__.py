"""Users' files into checked tables."""
