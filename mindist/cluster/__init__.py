"""Where work runs: this process, or Ray actors. Knows no economics."""
