"""Reliability calibration (Flowerdew 2014, section 2.2)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, Self

import ppframe
from ppframe import InputError, option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.forms import Form


class Reliability(ppframe.Calibrator):
    """Replace each threshold's probability by how often the event followed such a forecast nearby.

    Follow it with ecc for members.
    """

    name = "reliability"
    adds_up = True
    settles = ("thresholds", "limits")

    thresholds: tuple[float, ...] | None = option(
        None, "In the forecast's units; if unset, those that suit the quantity, or else its climate."
    )
    event: Literal["above", "at-or-above", "below", "at-or-below"] = option(
        "above", "Where the truth lies, from a threshold. Any other needs probabilities of just those events."
    )
    min_count: int = option(200, "Cases that a bin of probability needs.", at_least=1)
    max_radius: int = option(
        50, "Cells that a bin's neighbourhood may reach; or as many sites as that square has cells.", at_least=0
    )
    max_sites: int = option(
        50, "Sites that a bin's neighbourhood may hold; any other value than 50 limits a grid's cells too.", at_least=1
    )
    monotone: bool = option(False, "Never let a higher forecast probability give a lower calibrated one.")

    @property
    def gives(self) -> str:
        if self.thresholds and self.event == "above":
            return f"probabilities:{','.join(map(repr, self.thresholds))}"
        return "probabilities"

    def check_options(self) -> None:
        super().check_options()
        if self.thresholds is not None and (
            not self.thresholds or sorted(set(self.thresholds)) != list(self.thresholds)
        ):
            raise InputError("thresholds must be rising numbers")
        if self.padding or self.min_pairs:
            raise InputError("reliability finds its own neighbourhoods: use max_radius and min_count")

    def unused_options(self, form: Form) -> dict[str, str]:
        alone = {"max_radius": 0, "max_sites": 1}
        idle = [name for name, value in alone.items() if self.pooling != "local" and self.options[name] != value]
        return super().unused_options(form) | dict.fromkeys(
            idle, f"with pooling = {self.pooling} no table has neighbours"
        )

    def _is_set(self, name: str) -> bool:
        return bool(self.options[name] != self.declared[name].default)

    def settled(self, climate: ppframe.Climate) -> Self:
        from ppframe_plugins.reliability.thresholds import closing_limits, default_thresholds

        thresholds = self.thresholds or default_thresholds(climate)
        limits = self.limits or closing_limits(thresholds, climate)
        return self.replaced(thresholds=thresholds, limits=limits)

    def suits(self, trained_on: Form, given: Form) -> bool:
        """Members stand for probabilities by their share above each threshold."""
        by_share = (trained_on.kind, given.kind, self.event) == ("probabilities", "members", "above")
        return by_share or trained_on.kind == given.kind

    def predictors(self, forecast: ppframe.Block) -> ndarray:
        from ppframe_plugins.reliability.tables import probabilities

        return probabilities(forecast, self.thresholds or (), self.event)

    def estimate(self, pairs: ppframe.Pairs) -> Mapping[str, ndarray]:
        from ppframe_plugins.reliability.tables import tabulate

        return tabulate(pairs, self.thresholds or (), self.event)

    def prepare(self, coefficients: Mapping[str, ndarray], places: ppframe.Places | None) -> Mapping[str, ndarray]:
        from ppframe_plugins.reliability.neighbourhoods import diagrams
        from ppframe_plugins.reliability.tables import check_tables

        check_tables(coefficients, self.thresholds or ())
        radius, sites = self.max_radius, min(self.max_sites, (2 * self.max_radius + 1) ** 2)
        if self._is_set("max_sites"):  # its default suits sites, and would hold a grid to 7 × 7 cells
            radius = (math.isqrt(sites) - 1) // 2
        return diagrams(coefficients, places, self.min_count, self.min_runs, radius, sites, monotone=self.monotone)

    def predict(self, forecast: ppframe.Block, coefficients: ppframe.Coefficients) -> tuple[ndarray, ndarray]:
        from ppframe_plugins.reliability.tables import calibrate

        return calibrate(forecast, self.thresholds or (), self.event, coefficients)


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Reliability]]:
    return [Reliability]
