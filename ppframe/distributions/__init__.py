"""Families of distributions and transforms, compiled."""

from ppframe.distributions.catalogue import family, family_names
from ppframe.distributions.definition import Family, Shape, Slopes
from ppframe.distributions.loss import Loss, loss_slopes
from ppframe.distributions.pointers import address_of, call_link, call_slopes, call_value, evaluate_link
from ppframe.distributions.regression import regress
from ppframe.distributions.transforms import TRANSFORMS

__all__ = [
    "TRANSFORMS",
    "Family",
    "Loss",
    "Shape",
    "Slopes",
    "address_of",
    "call_link",
    "call_slopes",
    "call_value",
    "evaluate_link",
    "family",
    "family_names",
    "loss_slopes",
    "regress",
]
