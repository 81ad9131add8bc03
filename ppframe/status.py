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

    NOT_REORDERED = 5
    NO_RECENT_TRUTH = 6
    # The raw forecast was passed through, for the reason whose number is ten higher.
    UNCALIBRATED_TOO_FEW_PAIRS = 10
    UNCALIBRATED_UNKNOWN_POINT = 11
    UNCALIBRATED_FIT_FAILED = 12
    UNCALIBRATED_MISSING_INPUT = 13
    UNCALIBRATED_UNKNOWN_LEAD = 14
    UNCALIBRATED_NO_MODEL = 15
    # The case has no forecast.
    TOO_FEW_PAIRS = 20
    UNKNOWN_POINT = 21
    FIT_FAILED = 22
    MISSING_INPUT = 23
    UNKNOWN_LEAD = 24
    NO_MODEL = 25
    MISSING_FORECAST = 29

    @property
    def word(self) -> str:
        return self.name.lower()


FIRST_UNCALIBRATED, FIRST_WITHOUT_FORECAST = Status.UNCALIBRATED_TOO_FEW_PAIRS, Status.TOO_FEW_PAIRS
