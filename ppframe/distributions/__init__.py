"""Families of distributions and transforms, compiled."""

from ppframe.distributions.catalogue import family, family_names
from ppframe.distributions.definition import Family, Shape, Slopes

__all__ = ["Family", "Shape", "Slopes", "family", "family_names"]
