"""What became of each case."""

from enum import IntEnum


class Status(IntEnum):
    """Stored beside a forecast as a CF flag. The numbers are part of the file format."""

    CALIBRATED = 0

    # The case has a forecast, with a caveat.
    POOLED_FIT = 1
    NOT_CONVERGED = 2
    DEGENERATE_TRAINING = 3
    EXTRAPOLATED = 4

    # The case has no forecast.
    TOO_FEW_PAIRS = 10
    UNKNOWN_POINT = 11
    FIT_FAILED = 12
    MISSING_INPUT = 13
    MISSING_FORECAST = 14

    @property
    def word(self) -> str:
        return self.name.lower()


FIRST_WITHOUT_FORECAST = Status.TOO_FEW_PAIRS
