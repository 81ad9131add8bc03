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
SKILL, DIFFERENCE = "skill", "difference"
TESTS = ("p_diebold_mariano", "p_permutation")
LOW, HIGH = "_low", "_high"


def penalty(scorer: Scorer, figures: Figures) -> np.ndarray:
    """The main figure, turned so that lower is better."""
    main = next(iter(figures.values()))
    return scorer.penalty(main) if isinstance(scorer, Statistic) else main


@dataclass(frozen=True)
class Judge:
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
        results, count = self.estimates(), self.totals.weight.shape[1]
        for figures in results:
            figures |= {name + end: np.full(a.shape, np.nan) for name, a in figures.items() for end in (LOW, HIGH)}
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
        used = np.flatnonzero(self.totals.cases[:, group])
        if len(used) < uncertainty.FEWEST_BLOCKS * (block or shortest_block):
            return [], 0
        sums = [each[:, used, group] for each in self.totals.sums]
        weight, cases = self.totals.weight[used, group], self.totals.cases[used, group]

        series = self._of_each_run(sums, weight, cases)
        differences = series - series[self.reference or 0]
        # A length that was asked for is taken at its word.
        rho = np.zeros((2, len(sums))) if block else np.stack([*map(uncertainty.persistence, (series, differences))])
        block = block or uncertainty.block_length(rho.max(), len(used), shortest_block)
        own, relative = uncertainty.widening(rho, block)
        counts = uncertainty.resampled_counts(len(used), block, seed)
        results = []
        for number, resampled in enumerate(self._figures([s @ counts for s in sums], weight @ counts, cases @ counts)):
            found: dict = {}
            for name, values in resampled.items():
                wider = (relative if name in (SKILL, DIFFERENCE) else own)[number]
                found[name + LOW], found[name + HIGH] = uncertainty.interval(values, len(used) / block, wider)
            if DIFFERENCE in resampled:
                found[TESTS[0]] = uncertainty.diebold_mariano(differences[number], block, relative[number])
                found[TESTS[1]] = uncertainty.permutation(differences[number], block, relative[number], seed)
            results.append(found)
        return results, block

    def _of_each_run(self, sums: list[np.ndarray], weight: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """Each run's share in each forecast's penalty, as (forecast, run): jackknife pseudo-values.

        For a plain mean over equal runs these are the runs' own means. They let any other statistic be tested alike.
        """

        def all_then_all_but_one(array: np.ndarray) -> np.ndarray:
            total = array.sum(axis=-1, keepdims=True)
            return np.concatenate([total, total - array], axis=-1)

        figures = self._figures(list(map(all_then_all_but_one, sums)), *map(all_then_all_but_one, (weight, cases)))
        penalties = np.stack([penalty(self.scorer, each) for each in figures])
        whole, without = penalties[:, :1], penalties[:, 1:]
        return whole + (len(weight) - 1) * (without.mean(axis=1, keepdims=True) - without)

    def _figures(self, sums: list[np.ndarray], weight: np.ndarray, cases: np.ndarray) -> list[Figures]:
        scorer = self.scorer
        with np.errstate(invalid="ignore", divide="ignore"):
            results = [
                scorer.summarise(each / weight, cases)
                if isinstance(scorer, Statistic)
                else {scorer.name: each[0] / weight}
                for each in sums
            ]
            results = [{name: np.where(cases > 0, a, np.nan) for name, a in each.items()} for each in results]
            if self.reference is None:
                return results
            reference = results[self.reference]
            theirs, main = penalty(scorer, reference), next(iter(reference))
            for figures in results:
                if figures is not reference:
                    ours = penalty(scorer, figures)
                    if not isinstance(scorer, Statistic) or scorer.has_skill:
                        figures[SKILL] = np.where((theirs > 0) & (ours >= 0), 1 - ours / theirs, np.nan)
                    figures[DIFFERENCE] = figures[main] - reference[main]
        return results
