"""Judging candidates by their scenarios of past runs. Members are (run, lead, point, member)."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from scipy.spatial.distance import pdist

from ppframe.numerics import aggregate_coverage

Candidate = TypeVar("Candidate")

#: A coverage that is one point nearer to 90% in every aggregate is worth 0.6% in one of the two scores.
_WEIGHT_OF_COVERAGE = 0.6
#: The variogram score takes the pairs that are so many leads apart, and so many points.
_LAGS = (1, 2, 4, 8, 16)
_POINTS_APART = (1, 2)


def best_of(
    candidates: Sequence[Candidate], scenarios_of: Callable[[Candidate], np.ndarray], truth: np.ndarray
) -> Candidate:
    """The one with the least sum of relative energy score, relative variogram score and RMS error in coverage.

    The first wins a tie, as when there is no raw ensemble for the candidates to differ by.
    """
    scores = []
    miscoverage = []
    for candidate in candidates:
        members = scenarios_of(candidate)
        scores.append([_energy_score(members, truth), _variogram_score(members, truth)])
        squares = [(share - 0.9) ** 2 for share in aggregate_coverage(members, truth).values()]
        miscoverage.append(np.sqrt(np.mean(squares)) if squares else 0.0)
    first = np.array(scores[0])
    relative = np.array(scores) / np.where(first > 0, first, 1.0)
    losses = relative.sum(axis=1) + _WEIGHT_OF_COVERAGE * np.array(miscoverage)
    is_best = losses <= losses.min() + 1e-5  # within rounding
    return candidates[int(np.argmax(is_best))]


def _energy_score(members: np.ndarray, truth: np.ndarray) -> float:
    """Summed over the runs. A vector is all the leads and points of a run that have no gap."""
    size = members.shape[-1]
    errors = np.nan_to_num(members - truth[..., None]).reshape(len(members), -1, size)
    to_truth = np.linalg.norm(errors, axis=1).mean(axis=1).sum(dtype=float)
    between_members = sum(pdist(np.ascontiguousarray(run.T, float)).sum() for run in errors)
    return to_truth - between_members / size**2


def _variogram_score(members: np.ndarray, truth: np.ndarray) -> float:
    """Of order 0.5, summed over the runs and over pairs of leads and pairs of neighbouring points."""
    values = np.concatenate([members, truth[..., None]], axis=-1, dtype=np.float32)
    along_leads = [values[:, lag:] - values[:, :-lag] for lag in _LAGS]
    along_points = [values[:, :, apart:] - values[:, :, :-apart] for apart in _POINTS_APART]
    total = 0.0
    for differences in along_leads + along_points:
        roots = np.sqrt(np.abs(differences))
        errors = roots[..., :-1].mean(axis=-1) - roots[..., -1]
        total += float(np.nansum(errors**2, dtype=float))
    return total
