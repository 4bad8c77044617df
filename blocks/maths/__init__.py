"""The mathematics behind the cascade's blocks: kernels, the barrier chain, and the series of σ."""

from . import kernels
from ._chain import DEFAULT_TERMS, bump, characteristic, factorials, output_rows
from .kernels import gauss, series_terms

__all__ = ["DEFAULT_TERMS", "bump", "characteristic", "factorials", "gauss", "kernels", "output_rows", "series_terms"]
