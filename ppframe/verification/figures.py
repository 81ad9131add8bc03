"""From totals to figures: each forecast's own, its skill, and how sure those are."""

from dataclasses import dataclass

import numpy as np

from ppframe import progress
from ppframe.interfaces import Scorer
from ppframe.verification import uncertainty
from ppframe.verification.kinds import Statistic
from ppframe.verification.totals import Totals

#: Figures by name, each with samples or groups last.
Figures = dict[str, np.ndarray]
SKILL = "skill"
DIFFERENCE = "difference"
TESTS = ("p_diebold_mariano", "p_permutation")
#: The endings of the names of an interval's ends.
LOW = "_low"
HIGH = "_high"


def penalty(scorer: Scorer, figures: Figures) -> np.ndarray:
    """The main figure, turned so that lower is better."""
    main = next(iter(figures.values()))
    return scorer.penalty(main) if isinstance(scorer, Statistic) else main


@dataclass(frozen=True)
class Judge:
    """Works out the figures of several forecasts from their totals."""

    scorer: Scorer
    totals: Totals
    #: Which of the forecasts the others are compared with.
    reference: int | None

    def estimates(self) -> list[Figures]:
        """For each forecast, the figures of every group."""
        sums, weight, cases, _ = self.totals
        return self._figures([each.sum(axis=1) for each in sums], weight.sum(axis=0), cases.sum(axis=0))

    def with_intervals(self, shortest_block: int, block: int | None, seed: int) -> tuple[list[Figures], np.ndarray]:
        """The estimates with their intervals and tests, and the length of each group's blocks."""
        results = self.estimates()
        count = self.totals.weight.shape[1]
        for figures in results:
            for name, values in list(figures.items()):
                figures[name + LOW] = np.full(values.shape, np.nan)
                figures[name + HIGH] = np.full(values.shape, np.nan)
            if DIFFERENCE in figures:
                figures |= {name: np.full(count, np.nan) for name in TESTS}
        lengths = np.zeros(count, int)
        for group in progress.track(range(count), "Resampling"):
            with np.errstate(invalid="ignore", divide="ignore"):
                found, lengths[group] = self._uncertainty(group, shortest_block, block, seed)
            for figures, more in zip(results, found, strict=False):
                for name, value in more.items():
                    figures[name][..., group] = value
        return results, lengths

    def _uncertainty(self, group: int, shortest_block: int, block: int | None, seed: int) -> tuple[list[Figures], int]:
        """One group's intervals and tests for each forecast, and its block length; none if it has too few runs."""
        used = np.flatnonzero(self.totals.cases[:, group])
        if len(used) < uncertainty.FEWEST_BLOCKS * (block or shortest_block):
            return [], 0
        sums = [each[:, used, group] for each in self.totals.sums]
        weight = self.totals.weight[used, group]
        cases = self.totals.cases[used, group]

        series = self._penalty_by_run(sums, weight, cases)
        differences = series - series[self.reference or 0]
        if block:  # the user's length is used as it is, with no widening
            rho = np.zeros((2, len(sums)))
        else:
            rho = np.stack([uncertainty.persistence(series), uncertainty.persistence(differences)])
            block = uncertainty.block_length(rho.max(), len(used), shortest_block)
        own_widening, relative_widening = uncertainty.widening(rho, block)

        counts = uncertainty.resampled_counts(len(used), block, seed)
        resampled_sums = [each @ counts for each in sums]
        resampled_figures = self._figures(resampled_sums, weight @ counts, cases @ counts)
        results = []
        for number, resampled in enumerate(resampled_figures):
            found: dict = {}
            for name, values in resampled.items():
                wider = relative_widening[number] if name in (SKILL, DIFFERENCE) else own_widening[number]
                found[name + LOW], found[name + HIGH] = uncertainty.interval(values, len(used) / block, wider)
            if DIFFERENCE in resampled:
                wider = relative_widening[number]
                found["p_diebold_mariano"] = uncertainty.diebold_mariano(differences[number], block, wider)
                found["p_permutation"] = uncertainty.permutation(differences[number], block, wider, seed)
            results.append(found)
        return results, block

    def _penalty_by_run(self, sums: list[np.ndarray], weight: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """Each run's share in each forecast's penalty, as (forecast, run): jackknife pseudo-values.

        For a plain mean over equal runs these are the runs' own means. They let any other statistic be tested alike.
        """

        def all_then_all_but_one(array: np.ndarray) -> np.ndarray:
            total = array.sum(axis=-1, keepdims=True)
            return np.concatenate([total, total - array], axis=-1)

        jackknife_sums = [all_then_all_but_one(each) for each in sums]
        figures = self._figures(jackknife_sums, all_then_all_but_one(weight), all_then_all_but_one(cases))
        penalties = np.stack([penalty(self.scorer, each) for each in figures])
        of_all = penalties[:, :1]
        without_run = penalties[:, 1:]
        return of_all + (len(weight) - 1) * (without_run.mean(axis=1, keepdims=True) - without_run)

    def _figures(self, sums: list[np.ndarray], weight: np.ndarray, cases: np.ndarray) -> list[Figures]:
        """Each forecast's own figures, and how it compares with the reference."""
        with np.errstate(invalid="ignore", divide="ignore"):
            results = [self._own_figures(each, weight, cases) for each in sums]
            if self.reference is None:
                return results
            reference = results[self.reference]
            for figures in results:
                if figures is not reference:
                    figures |= self._relative_figures(figures, reference)
        return results

    def _own_figures(self, sums: np.ndarray, weight: np.ndarray, cases: np.ndarray) -> Figures:
        if isinstance(self.scorer, Statistic):
            figures = self.scorer.summarise(sums / weight, cases)
        else:
            figures = {self.scorer.name: sums[0] / weight}
        return {name: np.where(cases > 0, values, np.nan) for name, values in figures.items()}

    def _relative_figures(self, figures: Figures, reference: Figures) -> Figures:
        relative = {}
        if not isinstance(self.scorer, Statistic) or self.scorer.has_skill:
            ours = penalty(self.scorer, figures)
            theirs = penalty(self.scorer, reference)
            relative[SKILL] = np.where((theirs > 0) & (ours >= 0), 1 - ours / theirs, np.nan)
        main = next(iter(reference))
        relative[DIFFERENCE] = figures[main] - reference[main]
        return relative
