"""Families of distributions, compiled."""

from ppframe.distributions.catalogue import family, family_names
from ppframe.distributions.definition import Family, Slopes
from ppframe.distributions.pointers import address_of, call_slopes, call_value

__all__ = ["Family", "Slopes", "address_of", "call_slopes", "call_value", "family", "family_names"]
