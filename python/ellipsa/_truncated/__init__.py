"""Gaussians truncated to an ellipsoid, and the filter for noise of that kind."""

from ._filter import TruncatedGaussianFilter, TruncatedState, TruncatedTrack
from ._law import Posterior, TruncatedGaussian

__all__ = [
    "Posterior",
    "TruncatedGaussian",
    "TruncatedGaussianFilter",
    "TruncatedState",
    "TruncatedTrack",
]
