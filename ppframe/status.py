"""What became of each case."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any


class Status(IntEnum):
    """What became of a case. Along a chain, a case keeps the highest that it has been given, bar `INTERPOLATED`.

    It is stored beside a forecast as the CF flag `calibration_status`. The numbers are part of the file format.

    Examples
    --------
    >>> import ppframe
    >>> forecast, truth = ppframe.samples.ensemble()
    >>> method = ppframe.create("bias-correction")
    >>> calibrated = method.apply(forecast, method.fit(forecast[..., :4], truth))
    >>> [ppframe.Status(each).word for each in calibrated.ancillary_variable("calibration_status").data[0].ravel()[-2:]]
    ['calibrated', 'unknown_point']
    """

    #: The case has a forecast, with no caveat.
    CALIBRATED = 0

    # The case has a forecast, with a caveat.
    #: The point has no fit of its own, and no station is near enough to say anything of it.
    POOLED_FIT = 1
    #: The fit's search ended short of a minimum.
    NOT_CONVERGED = 2
    #: The forecast or the truth never varied in training.
    DEGENERATE_TRAINING = 3
    #: The case is beyond the values or the seasons that the training covers, or beyond the thresholds.
    EXTRAPOLATED = 4

    #: A reorderer had no past to go by.
    NOT_REORDERED = 5
    #: The model's running state is out of date there.
    NO_RECENT_TRUTH = 6
    #: The model's running state has learnt from truth that came after the run's start.
    LATER_TRUTH = 7
    #: The forecast lacks a system that the model was trained with.
    MISSING_SYSTEM = 8
    #: The point has no truth, and its correction is from the stations around it. Any other caveat overrides this.
    INTERPOLATED = 9
    # The raw forecast was passed through, for the reason whose number is ten higher.
    #: The raw forecast, because there were too few pairs for a fit.
    UNCALIBRATED_TOO_FEW_PAIRS = 10
    #: The raw forecast, because the site was not in the training data.
    UNCALIBRATED_UNKNOWN_POINT = 11
    #: The raw forecast, because the fit failed.
    UNCALIBRATED_FIT_FAILED = 12
    #: The raw forecast, because a template, an extra or too many members were missing.
    UNCALIBRATED_MISSING_INPUT = 13
    #: The raw forecast, because the model has no fit for this run hour and lead.
    UNCALIBRATED_UNKNOWN_LEAD = 14
    #: The raw forecast, because there was no model.
    UNCALIBRATED_NO_MODEL = 15
    # The case has no forecast.
    #: No forecast: there were too few pairs for a fit.
    TOO_FEW_PAIRS = 20
    #: No forecast: the site was not in the training data.
    UNKNOWN_POINT = 21
    #: No forecast: the fit failed.
    FIT_FAILED = 22
    #: No forecast: a template, an extra or too many members were missing.
    MISSING_INPUT = 23
    #: The model has no fit for this run hour and lead. The forecast is passed through, or refused.
    UNKNOWN_LEAD = 24
    #: There was no model. The forecast is passed through, or refused.
    NO_MODEL = 25
    #: No forecast: the input had none for this case.
    MISSING_FORECAST = 29

    @property
    def word(self) -> str:
        """Its name in lower case, as files and tables give it."""
        return self.name.lower()


FIRST_UNCALIBRATED, FIRST_WITHOUT_FORECAST = Status.UNCALIBRATED_TOO_FEW_PAIRS, Status.TOO_FEW_PAIRS


def graver(first: Any, second: Any) -> Any:
    """Of two statuses or arrays of them, the one that each case keeps.

    That is the higher, except that `INTERPOLATED` is the mildest caveat. It holds for a whole grid, so it hides none.
    """
    import numpy as np

    higher = np.maximum(first, second)
    lower = np.minimum(first, second)
    return np.where((higher == Status.INTERPOLATED) & (lower > Status.CALIBRATED), lower, higher)


def gravest(statuses: Any, highest: Callable[[Any], Any]) -> Any:
    """As `graver`, for groups of any size. `highest` takes an array like `statuses` to the maximum of each group."""
    import numpy as np

    others = np.where(statuses == Status.INTERPOLATED, np.int8(Status.CALIBRATED), statuses)
    return graver(highest(statuses), highest(others))
