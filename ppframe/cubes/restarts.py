"""When a running total or a running mean starts again from nothing."""

import re
from typing import NamedTuple, Self

import numpy as np

from ppframe.cubes.times import DAY
from ppframe.errors import InputError

_EVERY = re.compile(r"(\d+) ?h")
_CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)")


class Restarts(NamedTuple):
    """With neither field, values run on from the start of a forecast's run, or from before a truth's first time."""

    #: Seconds between restarts, counted from the start of the run, or for a truth from midnight.
    every: int = 0
    #: The times of day, in seconds after midnight UTC.
    clocks: tuple[int, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        if text in ("run", "never"):
            return cls()
        every = _EVERY.fullmatch(str(text))
        if every and int(every[1]):
            return cls(every=3600 * int(every[1]))
        clocks = [_CLOCK.fullmatch(part.strip()) for part in str(text).split(",")]
        if not all(clocks):
            raise InputError(f"the restarts are run, never, hours such as 6h, or UTC times such as 09:00; not {text!r}")
        return cls(clocks=tuple(3600 * int(clock[1]) + 60 * int(clock[2]) for clock in clocks if clock))

    def before(self, valid: np.ndarray, run: np.ndarray | None) -> np.ndarray:
        """The last restart before each time. The value at the very time of a restart closes the old period."""
        if self.clocks:
            latest = np.max([valid - 1 - (valid - 1 - clock) % DAY for clock in self.clocks], axis=0)
        elif self.every:
            since = valid if run is None else valid - run
            latest = valid - 1 - (since - 1) % self.every
        else:
            latest = np.full_like(valid, valid.min() - 1) if run is None else run
        return latest if run is None else np.maximum(latest, run)

    def text(self, is_forecast: bool) -> str:
        """As `parse` reads it."""
        if self.clocks:
            return ",".join(f"{clock // 3600:02d}:{clock // 60 % 60:02d}" for clock in self.clocks)
        if self.every:
            return f"{self.every // 3600}h"
        return "run" if is_forecast else "never"

    def wording(self, is_forecast: bool) -> str:
        if self.clocks:
            return f"that restart at {self.text(is_forecast)} UTC"
        if self.every:
            return f"that restart every {self.every // 3600} h"
        return "since the start of the run" if is_forecast else "that never restart"
