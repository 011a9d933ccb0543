"""TRACE files as typed rows, and rows back to files."""
