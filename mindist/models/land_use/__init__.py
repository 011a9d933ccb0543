"""Lindsay (2022, chapter 1): land-use regulation in a life-cycle model of the choice of city."""

from mindist.models.land_use.declaration import model

__all__ = ["model"]
