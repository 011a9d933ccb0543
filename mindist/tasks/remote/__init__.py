"""What a submitted job takes to a cluster."""
