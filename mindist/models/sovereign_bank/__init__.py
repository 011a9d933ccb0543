"""Radde, Checherita-Westphal and Cui (2015): government bond liquidity and sovereign-bank interlinkages."""

from mindist.models.sovereign_bank.declaration import model

__all__ = ["model"]
