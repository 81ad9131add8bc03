"""Normal forecasts from several systems' ensembles (Barnes, Chandler and Brierley 2019)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

import ppframe
from ppframe import option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form

_JOINT = ("lead", "point", "quantity")


class _Multimodel(ppframe.Calibrator):
    takes = ("members",)

    over: tuple[Literal["lead", "point", "quantity"], ...] = option(
        (), "Which of lead, point and quantity to forecast jointly; none if unset."
    )

    @property
    def joint(self) -> tuple[str, ...]:
        return tuple(name for name in _JOINT if name in self.over)

    @property
    def gives(self) -> str:
        return f"distribution:normal,joint={'+'.join(self.joint)}" if self.joint else "distribution:normal"


class Superensemble(_Multimodel):
    """The normal distribution with the mean and covariance of all members, of whatever system.

    It is the baseline: its fit learns nothing but which points and leads there are.
    """

    name = "superensemble"

    def unused_options(self, form: Form) -> dict[str, str]:
        of_training = ("pooling", "padding", "pool_leads", "pool_run_hours", "training", "regime", "screen_truth")
        return super().unused_options(form) | dict.fromkeys(of_training, "its values do not depend on any training")

    def pairs_needed(self, form: Form) -> int:
        return 1

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        return forecast.mean()[None]

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        return {"pairs": (pairs.truth == pairs.truth).sum(axis=0) * 1.0}

    def predict(self, forecast: ppframe.Block, coefficients: Mapping[str, ndarray]) -> ndarray:
        from ppframe_plugins.multimodel.posterior import superensemble

        return superensemble(forecast, joint=bool(self.joint))


class BayesianMultimodel(_Multimodel):
    """The Bayesian posterior given several systems that share a discrepancy from the truth."""

    name = "bayesian-multimodel"

    prior: Literal["climatology", "given"] | None = option(
        None, "The mean and covariance of the training truth, or the extras prior_mean and prior_variance."
    )
    discrepancy: Literal["net", "gross"] = option(
        "net", "Whether the consensus's own uncertainty is taken out of the past errors, or counted twice."
    )

    @property
    def extras(self) -> tuple[str, ...]:
        return ("prior_mean", "prior_variance") if self.prior == "given" else ()

    def suits(self, trained_on: Form, given: Form) -> bool:
        """The discrepancy is that of these systems' consensus."""
        return getattr(trained_on, "systems", {}).keys() == getattr(given, "systems", {}).keys()

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        from ppframe_plugins.multimodel.posterior import predictors

        return predictors(forecast)

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        from ppframe_plugins.multimodel.posterior import estimate

        return estimate(pairs, net=self.discrepancy == "net", climatology=self.prior == "climatology")

    def predict(self, forecast: ppframe.Block, coefficients: Mapping[str, ndarray]) -> ndarray:
        from ppframe_plugins.multimodel.posterior import posterior

        return posterior(forecast, coefficients, self.prior, joint=bool(self.joint))


@ppframe.hookimpl
def ppframe_plugins() -> list[type[ppframe.Calibrator]]:
    return [BayesianMultimodel, Superensemble]
