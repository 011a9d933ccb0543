"""Palleja (2023): customers choose between a dealer's immediate principal trade and a delayed agency trade."""

from mindist.models.mechanism_choice.declaration import model

__all__ = ["model"]
