"""Coen and Coen (2021): an over-the-counter market whose traders choose how hard to search."""

from mindist.models.endogenous_search.declaration import model

__all__ = ["model"]
