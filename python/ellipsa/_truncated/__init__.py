"""Gaussians truncated to an ellipsoid, and the filter for noise of that kind."""

from ._filter import TruncatedGaussianFilter
from ._law import TruncatedGaussian

__all__ = ["TruncatedGaussian", "TruncatedGaussianFilter"]
