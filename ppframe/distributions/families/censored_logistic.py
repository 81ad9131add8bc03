"""The logistic distribution, fitted with the probability beyond each limit lying on it."""

from dataclasses import replace

from ppframe.distributions.families import logistic

FAMILY = replace(logistic.FAMILY, name="censored-logistic", at_limits="censored")
