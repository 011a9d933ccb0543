"""Lindsay and Zúñiga: trading relationships between dealers in the US corporate bond market."""

from mindist.models.dealer_relationships.declaration import model

__all__ = ["model"]
