"""Kargar, Lester, Lindsay, Liu, Weill and Zúñiga (2021): the demand for immediacy in the COVID-19 crisis."""

from mindist.models.immediacy.declaration import model

__all__ = ["model"]
