"""What the commands return, fresh or from the store."""
