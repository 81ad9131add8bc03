"""What an adjuster is told of the errors so far."""

from typing import NamedTuple

import numpy as np


class Errors(NamedTuple):
    """What is known of the errors before each case of a block. They are NaN where nothing is.

    Examples
    --------
    >>> import numpy as np, ppframe
    >>> errors = ppframe.Errors(latest=np.array([[2.0, 2.0]]), mean=np.array([[1.0, 1.5]]), lag=np.array([0, 1]))
    >>> shares = ppframe.Coefficients({"share": np.array([[0.8], [0.5]])}, index=np.array([0, 0]))
    >>> (shares.pick("share", errors.lag) * errors.latest).tolist()  # an older error counts for less
    [[1.6, 1.0]]
    """

    #: The latest, as (error, case).
    latest: np.ndarray
    #: The mean of all that are known within the lags.
    mean: np.ndarray
    #: Which of the lags the latest is from, or -1.
    lag: np.ndarray
