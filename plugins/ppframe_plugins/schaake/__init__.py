"""The Schaake shuffle (Clark et al. 2004)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import ppframe
from ppframe import option

if TYPE_CHECKING:
    from numpy import ndarray


class Schaake(ppframe.Reorderer):
    """The Schaake shuffle: calibrated quantiles in the rank order of past observations."""

    name = "schaake"

    select: Literal["season", "analogues"] = option(
        "season", "Take the dates nearest in the year, or those whose observations are most like the forecast."
    )

    @property
    def takes_template(self) -> bool:
        return False

    @property
    def past(self) -> ppframe.Past:
        return ppframe.Past("truth", self.select)

    def arrange(self, forecast: ppframe.Block, template: ppframe.Block) -> ndarray:
        import numpy as np

        past = forecast.extra("past").stored
        if (gaps := np.isnan(past)).any():
            # A gap takes the value of another date, at random; so does every member beyond the dates that there are.
            known = (forecast.random(self.seed + 2, len(past)) * (~gaps).sum(axis=0)).astype(int)
            past = np.where(gaps, np.take_along_axis(np.sort(past, axis=0), known, axis=0), past)
        return forecast.following(template.with_members(np.nan_to_num(past)), self.seed, self.sampling, "float32")


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Schaake]]:
    return [Schaake]
