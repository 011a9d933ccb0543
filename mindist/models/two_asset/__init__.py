"""Pintér, Üslü and Wijnandts (2025): search and intermediation frictions in two bond markets."""

from mindist.models.two_asset.declaration import model

__all__ = ["model"]
