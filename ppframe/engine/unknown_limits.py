"""Warning of a quantity that sounds as if it had limits, under a name that gives it none."""

import logging
import math
import re

from iris.std_names import STD_NAMES

from ppframe.cubes.quantity import Quantity

log = logging.getLogger("ppframe")
_NEVER_NEGATIVE = re.compile(r"rain|precip|prcp|snow|wind|gust|humid|cloud|visib", re.IGNORECASE)


def warn_of_unknown_limits(quantity: Quantity) -> None:
    if quantity.name not in STD_NAMES and _NEVER_NEGATIVE.search(quantity.name) and math.isinf(quantity.limits[0]):
        log.warning(
            "%s is not a CF standard name, so its forecasts may go below zero; "
            "use one such as precipitation_amount or wind_speed, or set the option limits",
            quantity.name,
        )
