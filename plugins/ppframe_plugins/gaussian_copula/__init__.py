"""The Gaussian copula (Möller, Lenkoski and Thorarinsdottir 2013; Barnes et al. 2019, section 3.2)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import ppframe
from ppframe import option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form


class GaussianCopula(ppframe.Reorderer):
    """Calibrated quantiles in the rank order of correlated normal draws."""

    name = "gaussian-copula"
    prefers_joint = True

    correlation: Literal["truth", "errors", "template"] = option(
        "errors", "That of past observations, of past errors, or of a joint forecast or a matrix as the template."
    )
    dates: int = option(100, "How many past dates, the nearest in the year, give the correlations.", at_least=2)

    @property
    def takes_template(self) -> bool:
        return self.correlation == "template"

    @property
    def past(self) -> ppframe.Past | None:
        return None if self.correlation == "template" else ppframe.Past(self.correlation, dates=self.dates)

    def unused_options(self, form: Form) -> dict[str, str]:
        return super().unused_options(form) | ({} if self.past else {"dates": "the template gives the correlations"})

    def arrange(self, forecast: ppframe.Block, template: ppframe.Block) -> ndarray:
        from ppframe_plugins.gaussian_copula.draws import like_the_past

        if self.past:
            template = template.with_members(like_the_past(forecast, template.form.size, self.seed))
        return forecast.following(template, self.seed, self.sampling, "float32")


@ppframe.hookimpl
def ppframe_plugins() -> list[type[GaussianCopula]]:
    return [GaussianCopula]
