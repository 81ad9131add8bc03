"""The logistic distribution, cut off at the limits and scaled up to make good what was cut."""

from ppframe.distributions.families import logistic
from ppframe.distributions.truncation import truncated

FAMILY = truncated("truncated-logistic", logistic)
