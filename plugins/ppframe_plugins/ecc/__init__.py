"""Ensemble copula coupling (Schefzik, Thorarinsdottir and Gneiting 2013)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import ppframe

if TYPE_CHECKING:
    from numpy import ndarray


class Ecc(ppframe.Reorderer):
    """Ensemble copula coupling: evenly spaced quantiles in the raw members' rank order.

    The member with the k-th smallest of M raw values gets the quantile at k / (M + 1).
    """

    name = "ecc"

    def arrange(self, forecast: ppframe.Block, template: ppframe.Block) -> ndarray:
        from ppframe.numerics.ensembles import in_rank_order

        ranks = template.ranks(self.seed)
        return in_rank_order(forecast.sample(ranks.max(axis=0) + 1), ranks)


@ppframe.hookimpl
def ppframe_plugins() -> list[type[Ecc]]:
    return [Ecc]
