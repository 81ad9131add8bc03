"""The four forms of a forecast. A form says what the values of a case mean."""

from ppframe.forms.base import Form
from ppframe.forms.distribution import Distribution
from ppframe.forms.knots import Percentiles, Probabilities
from ppframe.forms.members import Members

__all__ = ["Distribution", "Form", "Members", "Percentiles", "Probabilities"]
