"""A gamma distribution shifted below zero, where its probability means no rain (Scheuerer and Hamill 2015).

The regression gives the mean and variance before the shift. The shape that a fit estimates is the shift.
"""

from dataclasses import replace

from ppframe.distributions.definition import Shape
from ppframe.distributions.families import gamma

FAMILY = replace(
    gamma.FAMILY,
    name="censored-shifted-gamma",
    shape=Shape(start=0.1, lowest=1e-4, highest=10.0, logarithmic=True, in_units=True),
    at_limits="censored-below",
    log_slopes=None,
    positive=False,
)
