"""The version of mindist."""

VERSION = "0.1.0"
