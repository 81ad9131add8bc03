"""Leaving out the values that a quantity cannot have: codes for a gap, and readings of a broken instrument."""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import dask
import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.placeholders import Placeholder, candidates, placeholders_in, without_empty_periods
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.times import DAY
from ppframe.cubes.units import parse_units
from ppframe.errors import counted, listing
from ppframe.execution.blocks import Array, take
from ppframe.execution.cluster import lies_on_cluster
from ppframe.execution.findings import Findings
from ppframe.execution.laziness import call_on_sample, map_if_needed, with_whole_cases
from ppframe.forms import Distribution, Probabilities
from ppframe.forms.base import NO_LIMITS, Limits

_NINES = [float(f"{'9' * whole}.{'9' * places}") for whole in range(2, 9) for places in range(3)]
_CODES = np.unique(np.outer([*_NINES, 8888, 88888, 32767, 32768, 65535], [-1, 1]).astype(np.float32))
#: Nothing in the weather is larger, in any units, and a fill value such as 1e20 is.
_HUGE = 1e19
_PIECE = 2**17
_SAMPLED_CASES, _FEWEST_TIMES = 4000, 3
#: At sites the sample is of this many values, so that a rare placeholder shows in it.
_SAMPLED_REPORTS = 200_000
#: If this share of the different values is beyond belief, the fault is in the label and not in the values.
_MISLABELLED = 0.25
#: Where nothing is known of a quantity, a code must lie this many times the range of its values away from them.
_FAR = 3
#: And outside this range; or the second for a predictor, which is often a pressure or a height without a known name.
_UNKNOWN, _PREDICTOR = (-98.0, 998.0), (-98.0, 9000.0)
#: The largest rainfalls grow with this power of their duration (Jennings 1950).
_GROWTH = 0.475


class Rule(NamedTuple):
    """What is left out: all outside one range, and the codes outside a second."""

    believable: Limits
    usual: Limits
    #: What to say if the label, and not the values, seems to be wrong.
    doubt: str = ""
    #: The codes within those ranges.
    placeholders: tuple[Placeholder, ...] = ()

    def rejects(self, values: np.ndarray) -> np.ndarray:
        wrong = (values < self.believable[0]) | (values > self.believable[1])
        if (rare := (values < self.usual[0]) | (values > self.usual[1])).any():
            wrong[rare] |= _is_code(values[rare])
        return wrong & np.isfinite(values)

    def suspects(self, values: np.ndarray, ends: Limits | None = None) -> bool:
        """A quick look, which clean data nearly always pass."""
        low, high = ends or _ends(values)
        if not (low < max(self.believable[0], self.usual[0]) or high > min(self.believable[1], self.usual[1])):
            return False
        if low < self.believable[0] or high > self.believable[1]:
            return True
        within = (np.float32(low) <= _CODES) & (np.float32(high) >= _CODES)
        codes = _CODES[within & ((self.usual[0] > _CODES) | (self.usual[1] < _CODES))]
        return bool(codes.size and np.isin(values.astype(np.float32, copy=False), codes).any())


def screened(cases: Cases, role: str) -> Cases:
    """The cases with NaN for what is beyond belief, and a warning that counts it. Lazy values are seen in passing."""
    form, values = cases.form, cases.values
    # The result of a step had its input screened.
    is_result = cases.status is not None or (isinstance(form, Distribution) and form != Distribution())
    if not is_result:
        cases = without_empty_periods(cases, role)
        values = cases.values
    screen: Any = _OnlyInfinities() if is_result else _Screen(cases, role)
    if isinstance(form, Distribution) and not is_result:
        values = with_whole_cases(values)
    return replace(cases, values=map_if_needed(screen, screen.has_work, values))


def _ends(values: np.ndarray) -> Limits:
    """The least and the greatest. It takes pieces that stay in the cache from the one search to the other."""
    pieces = np.nditer(values, ["external_loop", "buffered", "zerosize_ok"], buffersize=_PIECE)
    ends = np.array([(np.fmin.reduce(each), np.fmax.reduce(each)) for each in pieces]).reshape(-1, 2)
    return np.fmin.reduce(ends[:, 0], initial=np.inf), np.fmax.reduce(ends[:, 1], initial=-np.inf)


class _OnlyInfinities:
    def has_work(self, values: np.ndarray) -> bool:
        return bool(np.isinf(values).any())

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.where(np.isinf(values), values.dtype.type(np.nan), values) if self.has_work(values) else values


class _Screen:
    def __init__(self, cases: Cases, role: str) -> None:
        self._cases = cases
        self.is_normal = isinstance(cases.form, Distribution)
        self.quantity = quantity = cases.quantity
        self.by_name = _rule_for(cases, _PREDICTOR if role.startswith("predictor") else _UNKNOWN)
        self.is_of_probabilities = isinstance(cases.form, Probabilities)
        known = None if self.is_normal or self.is_of_probabilities else quantity.known
        self.has_traces = bool(known and known.water and quantity.limits[0] == 0)
        is_plain = not (self.is_normal or self.is_of_probabilities)
        self.candidates = candidates(cases, role) if is_plain else np.empty(0, np.float32)
        self.findings = Findings(functools.partial(_warnings, role, quantity, self.is_of_probabilities))
        if lies_on_cluster(cases.values):  # where a task could not fetch the sample
            self.rule  # noqa: B018

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets the sample alone."""
        sample = None if "rule" in vars(self) else dask.optimize(self._sample)[0]
        return vars(self) | {"_cases": None, "_sample": sample}

    def has_work(self, values: np.ndarray) -> bool:
        if self.is_normal:
            scale = values[:, 1]  # no code lies from 0 to 98
            low, high = _ends(scale)
            is_odd = (low < 0 or high > 98) and (np.isinf(scale).any() or _is_code(scale).any())
            return self.by_name.suspects(values[:, 0]) or bool(is_odd)
        ends = _ends(values)
        return (
            self.by_name.suspects(values, ends)
            or (self.has_traces and ends[0] < 0)
            or self._has_candidate(values, ends)
        )

    def _has_candidate(self, values: np.ndarray, ends: Limits) -> bool:
        within = (self.candidates >= np.float32(ends[0])) & (self.candidates <= np.float32(ends[1]))
        return bool(within.any() and np.isin(values.astype(np.float32, copy=False), self.candidates[within]).any())

    def __call__(self, values: np.ndarray, block_id: tuple[int, ...] = ()) -> np.ndarray:
        if not (values.size and self.has_work(values)):
            return values
        values = _OnlyInfinities()(values)
        ends = _ends(values)
        is_suspect = self.is_normal or self.by_name.suspects(values, ends) or self._has_candidate(values, ends)
        rule = self.rule if is_suspect else self.by_name
        wrong = rule.rejects(values)
        if self.is_normal:
            widest = rule.usual[1] - rule.usual[0]
            wrong[:, 1] = _is_code(values[:, 1]) & ((values[:, 1] < 0) | (values[:, 1] > widest / 2))
        left_out, traces = values[wrong], np.empty(0)
        values = np.where(wrong, values.dtype.type(np.nan), values)
        if self.has_traces and not rule.doubt:
            traces = values[values < 0.05 * rule.believable[0]]  # what is less is the noise of packing
            values[values < 0] = 0
        codes = []
        for placeholder in rule.placeholders:
            is_code = values.astype(np.float32, copy=False) == placeholder.value
            codes.append((*placeholder, int(is_code.sum())))
            if placeholder.is_sure:
                values[is_code] = np.nan
        self.findings.note(block_id, (rule.doubt, _commonest(left_out), _commonest(traces), codes))
        return values

    @functools.cached_property
    def rule(self) -> Rule:
        """The rule for the name, unless a sample shows that to be wrong. Clean data are never sampled."""
        deciding = functools.partial(
            _rule_with_placeholders, self.quantity, self.by_name, self.is_of_probabilities, self.candidates
        )
        return call_on_sample(deciding, self._sample)

    @functools.cached_property
    def _sample(self) -> Array:
        cases = self._cases
        points, by_time = cases.points.some(_SAMPLED_CASES), np.lexsort((cases.times.run, cases.times.valid))
        wanted = max(_SAMPLED_REPORTS // cases.form.size, _SAMPLED_CASES) if self.candidates.size else _SAMPLED_CASES
        count = min(max(wanted // len(points), _FEWEST_TIMES), len(by_time))
        times = np.sort(by_time[np.linspace(0, len(by_time) - 1, count).round().astype(int)])
        return take(take(cases.values[:, :1] if self.is_normal else cases.values, times, 0), points, 2)


def _rule_with_placeholders(
    quantity: Quantity, rule: Rule, of_probabilities: bool, codes: np.ndarray, sample: np.ndarray
) -> Rule:
    rule = _rule_from_sample(quantity, rule, of_probabilities, sample)
    if rule.doubt:
        return rule
    believable = sample[np.isfinite(sample) & ~rule.rejects(sample)]
    return rule._replace(placeholders=tuple(placeholders_in(believable, quantity, codes)))


def _rule_from_sample(quantity: Quantity, rule: Rule, of_probabilities: bool, sample: np.ndarray) -> Rule:
    sample = np.unique(sample[np.isfinite(sample)])
    sample = sample[~_is_code(sample) & (np.abs(sample) < _HUGE)]
    if of_probabilities:
        return rule._replace(believable=(-1.0, 100.0), doubt="%") if _mostly(rule.rejects(sample)) else rule
    if _mostly(rule.rejects(sample)):
        return _for_mislabelled(quantity, rule, sample)
    return rule._replace(usual=_around(sample, rule.usual)) if rule.usual in (_UNKNOWN, _PREDICTOR) else rule


def _rule_for(cases: Cases, unknown: Limits) -> Rule:
    quantity, known = cases.quantity, cases.quantity.known
    if isinstance(cases.form, Probabilities):
        return Rule((-0.01, 1.01), NO_LIMITS)
    if not known:
        return Rule((-_HUGE, _HUGE), unknown)
    (lowest, highest), usual = quantity.believable, quantity.in_own_units(known.usual)
    usual = (usual[0], usual[1]) if usual else _UNKNOWN
    if known.accumulates:
        period = cases.times.period.max()
        highest *= (period / DAY) ** _GROWTH if period > 0 else 2.0
        usual = (usual[0], usual[1] * max(period / DAY, 1) ** _GROWTH) if usual != _UNKNOWN else usual
    if (stated := quantity.stated_limits) and stated[0] < quantity.natural_limits[0]:
        lowest = min(lowest, stated[0])
    if stated and stated[1] > quantity.natural_limits[1]:
        highest = max(highest, stated[1])
    # A value at the very edge must not be lost to rounding.
    return Rule((max(lowest - 1e-6 * abs(lowest), -_HUGE), min(highest + 1e-6 * abs(highest), _HUGE)), usual)


def _for_mislabelled(quantity: Quantity, rule: Rule, sample: np.ndarray) -> Rule:
    """Only codes are left out then, for no range can be trusted."""
    known, cause = quantity.known, "check its units and its name"
    assert known
    for text in (known.units, *known.other_units):
        other = replace(quantity, units=parse_units(text))
        low, high = other.in_own_units(known.usual if known.usual != NO_LIMITS else known.believable) or NO_LIMITS
        if not _mostly((sample < low) | (sample > high)):
            cause = f"its units may be {'kelvin' if text == 'K' else text}"
            break
    doubt = f"has values around {np.median(sample):.5g}, which {quantity.name} in {quantity.units} cannot; {cause}"
    return Rule((-_HUGE, _HUGE), _around(sample, _UNKNOWN), doubt)


def _around(sample: np.ndarray, least: Limits) -> Limits:
    if not sample.size:
        return least
    lowest, highest = float(sample[0]), float(sample[-1])
    room = max(_FAR * (highest - lowest), 0.1 * max(abs(lowest), abs(highest)))
    return min(lowest - room, least[0]), max(highest + room, least[1])


def _mostly(wrong: np.ndarray) -> bool:
    """One value alone may be a stray, unless there is no other."""
    return bool(wrong.size and (wrong.all() or wrong.sum() > max(_MISLABELLED * wrong.size, 1)))


def _is_code(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), _CODES)


def _commonest(values: np.ndarray) -> tuple[int, list[tuple[str, int]]]:
    distinct, counts = np.unique(values, return_counts=True)
    return values.size, [(f"{distinct[each]:g}", int(counts[each])) for each in np.argsort(-counts)[:3]]


def _warnings(role: str, quantity: Quantity, of_probabilities: bool, notes: list[Any]) -> Iterator[str]:
    def summed(part: int) -> tuple[int, str]:
        seen = sum((Counter(dict(note[part][1])) for note in notes), Counter[str]())
        return sum(note[part][0] for note in notes), listing((value for value, _ in seen.most_common(3)), 3)

    if doubt := max(note[0] for note in notes):
        yield f"the {role} " + ("has probabilities above 1; they may be in per cent" if of_probabilities else doubt)
    if (left_out := summed(1))[0]:
        subject = "a probability" if of_probabilities else quantity.name if quantity.known else None
        what = f"cannot be {subject}" + f" in {quantity.units}" * (
            subject == quantity.name and quantity.units.is_udunits()
        )
        yield (
            f"left out {counted(left_out[0], 'value')} of the {role} that "
            f"{what if subject else 'must be a code for a gap'}: {left_out[1]}"
        )
    if (traces := summed(2))[0]:
        yield f"took {counted(traces[0], 'value')} of the {role} just below zero for a trace, and so for 0: {traces[1]}"
    counts: Counter[Placeholder] = Counter()
    for note in notes:
        for *placeholder, count in note[3]:
            counts[Placeholder(*placeholder)] += count
    for placeholder, count in (+counts).items():
        subject = f"{counted(count, 'value')} of {placeholder.value:g} in the {role}"
        if placeholder.is_sure:
            yield f"left out {subject}: that is a code for {placeholder.meaning}"
        else:
            yield f"kept {subject}, but that may be a code for {placeholder.meaning}; if so, mark it as missing"
