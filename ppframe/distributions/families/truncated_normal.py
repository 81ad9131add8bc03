"""The normal distribution, cut off at the limits and scaled up to make good what was cut."""

from ppframe.distributions.families import normal
from ppframe.distributions.truncation import truncated

FAMILY = truncated("truncated-normal", normal)
