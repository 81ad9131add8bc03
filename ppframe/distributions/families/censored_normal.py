"""The normal distribution, fitted with the probability beyond each limit lying on it."""

from dataclasses import replace

from ppframe.distributions.families import normal

FAMILY = replace(normal.FAMILY, name="censored-normal", at_limits="censored")
