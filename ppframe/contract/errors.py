"""What an adjuster is told of the errors so far."""

from typing import NamedTuple

import numpy as np


class Errors(NamedTuple):
    """What is known of the errors before each case of a block. They are NaN where nothing is."""

    #: The latest, as (error, case).
    latest: np.ndarray
    #: The mean of all that are known within the lags.
    mean: np.ndarray
    #: Which of the lags the latest is from, or -1.
    lag: np.ndarray
