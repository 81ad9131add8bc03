"""Leaving out the values that a quantity cannot have: codes for a gap, and readings of a broken instrument."""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypedDict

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

#: 99, 99.9, 99.99, 999 and so on.
_NINES = [float(f"{'9' * whole}.{'9' * places}") for whole in range(2, 9) for places in range(3)]
#: The usual codes for a gap, with either sign.
_CODES = np.unique(np.outer([*_NINES, 8888, 88888, 32767, 32768, 65535], [-1, 1]).astype(np.float32))
#: Nothing in the weather is larger, in any units, and a fill value such as 1e20 is.
_HUGE = 1e19
#: This many values fit in the processor's cache.
_PIECE = 2**17
_SAMPLED_CASES = 4000
_FEWEST_TIMES = 3
#: At sites the sample is of this many values, so that a rare placeholder shows in it.
_SAMPLED_REPORTS = 200_000
#: If this share of the different values is beyond belief, the fault is in the label and not in the values.
_MISLABELLED = 0.25
#: Where nothing is known of a quantity, a code must lie this many times the range of its values away from them.
_FAR = 3
#: And outside this range; or the second for a predictor, which is often a pressure or a height without a known name.
_UNKNOWN = (-98.0, 998.0)
_PREDICTOR = (-98.0, 9000.0)
#: The largest rainfalls grow with this power of their duration (Jennings 1950).
_GROWTH = 0.475


class Rule(NamedTuple):
    """Which values are left out."""

    #: Every value outside this range is left out.
    believable: Limits
    #: Outside this range, the usual codes for a gap are left out.
    usual: Limits
    #: What to say if the label, and not the values, seems to be wrong.
    doubt: str = ""
    #: The codes within those ranges.
    placeholders: tuple[Placeholder, ...] = ()

    def rejects(self, values: np.ndarray) -> np.ndarray:
        is_wrong = _is_outside(values, self.believable)
        is_rare = _is_outside(values, self.usual)
        if is_rare.any():
            is_wrong[is_rare] |= _is_code(values[is_rare])
        return is_wrong & np.isfinite(values)

    def suspects(self, values: np.ndarray, ends: Limits | None = None) -> bool:
        """Whether it may reject any value. Clean data are nearly always cleared by their `ends` alone."""
        low, high = ends or _ends(values)
        if low < self.believable[0] or high > self.believable[1]:
            return True
        if not (low < self.usual[0] or high > self.usual[1]):
            return False
        return _has_any(values, _CODES[_is_outside(_CODES, self.usual)], (low, high))


#: How many values there are, and the commonest three as text, with their counts.
_Tally = tuple[int, list[tuple[str, int]]]


class _Note(TypedDict):
    """What was found in one block. It is plain data, so that a worker can send it."""

    doubt: str
    left_out: _Tally
    traces: _Tally
    #: The fields of each `Placeholder`, and how often it occurs.
    placeholders: list[tuple[tuple[Any, ...], int]]


def screened(cases: Cases, role: str) -> Cases:
    """The cases with NaN for what is beyond belief, and a warning that counts it. Lazy values stay lazy."""
    is_distribution = isinstance(cases.form, Distribution)
    # The result of a step had its input screened. A user's own distribution can only be a plain normal one.
    is_result = cases.status is not None or (is_distribution and cases.form != Distribution())
    if is_result:
        return replace(cases, values=map_if_needed(_without_infinities, _has_infinities, cases.values))
    cases = without_empty_periods(cases, role)
    screen = _Screen(cases, role)
    values = with_whole_cases(cases.values) if is_distribution else cases.values
    return replace(cases, values=map_if_needed(screen, screen.has_work, values))


def _ends(values: np.ndarray) -> Limits:
    """The least and the greatest value. Both are found in each piece while that is still in the cache."""
    pieces = np.nditer(values, ["external_loop", "buffered", "zerosize_ok"], buffersize=_PIECE)
    ends = np.array([(np.fmin.reduce(each), np.fmax.reduce(each)) for each in pieces]).reshape(-1, 2)
    return np.fmin.reduce(ends[:, 0], initial=np.inf), np.fmax.reduce(ends[:, 1], initial=-np.inf)


def _is_outside(values: np.ndarray, limits: Limits) -> np.ndarray:
    return (values < limits[0]) | (values > limits[1])


def _has_any(values: np.ndarray, codes: np.ndarray, ends: Limits) -> bool:
    """Whether any value is one of the codes. Only the codes between the values' `ends` are looked for."""
    is_possible = (codes >= np.float32(ends[0])) & (codes <= np.float32(ends[1]))
    if not is_possible.any():
        return False
    return bool(np.isin(values.astype(np.float32, copy=False), codes[is_possible]).any())


def _has_infinities(values: np.ndarray) -> bool:
    return bool(np.isinf(values).any())


def _without_infinities(values: np.ndarray) -> np.ndarray:
    if not _has_infinities(values):
        return values
    return np.where(np.isinf(values), values.dtype.type(np.nan), values)


class _Screen:
    """Screens the blocks of one input, and gathers what it finds for the warnings."""

    def __init__(self, cases: Cases, role: str) -> None:
        quantity = cases.quantity
        self._cases = cases
        self.quantity = quantity
        self.is_normal = isinstance(cases.form, Distribution)
        self.is_of_probabilities = isinstance(cases.form, Probabilities)
        self.by_name = _rule_for(cases, _PREDICTOR if role.startswith("predictor") else _UNKNOWN)
        if self.is_normal or self.is_of_probabilities:
            self.has_traces = False
            self.candidates = np.empty(0, np.float32)
        else:
            # Some gauges write a trace of rain as a small negative number.
            self.has_traces = bool(quantity.known and quantity.known.water and quantity.limits[0] == 0)
            self.candidates = candidates(cases, role)
        self.findings = Findings(functools.partial(_warnings, role, quantity, self.is_of_probabilities))
        if lies_on_cluster(cases.values):  # a task could not fetch the sample there, so settle the rule now
            self.rule  # noqa: B018

    def __getstate__(self) -> dict[str, Any]:
        """Send a worker only the sample, or the rule if that is settled, and not all the cases."""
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
            or _has_any(values, self.candidates, ends)
        )

    def __call__(self, values: np.ndarray, block_id: tuple[int, ...] = ()) -> np.ndarray:
        if not (values.size and self.has_work(values)):
            return values
        values = _without_infinities(values)
        ends = _ends(values)
        is_suspect = self.is_normal or self.by_name.suspects(values, ends) or _has_any(values, self.candidates, ends)
        rule = self.rule if is_suspect else self.by_name

        is_wrong = rule.rejects(values)
        if self.is_normal:  # the ranges are those of the location, so the scale has a test of its own
            scale = values[:, 1]
            widest = rule.usual[1] - rule.usual[0]
            is_wrong[:, 1] = _is_code(scale) & _is_outside(scale, (0, widest / 2))
        left_out = values[is_wrong]
        values = np.where(is_wrong, values.dtype.type(np.nan), values)

        traces = np.empty(0)
        if self.has_traces and not rule.doubt:
            traces = values[values < 0.05 * rule.believable[0]]  # nearer to 0, it is only the noise of packing
            values[values < 0] = 0

        placeholders = []
        for placeholder in rule.placeholders:
            is_code = values.astype(np.float32, copy=False) == placeholder.value
            placeholders.append((tuple(placeholder), int(is_code.sum())))
            if placeholder.is_sure:
                values[is_code] = np.nan
        note = _Note(doubt=rule.doubt, left_out=_tally(left_out), traces=_tally(traces), placeholders=placeholders)
        self.findings.note(block_id, note)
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
        """Some points, at times that are spread evenly. Of a normal distribution, only the location."""
        cases = self._cases
        points = cases.points.some(_SAMPLED_CASES)
        wanted = _SAMPLED_CASES
        if self.candidates.size:
            wanted = max(_SAMPLED_REPORTS // cases.form.size, _SAMPLED_CASES)
        by_time = np.lexsort((cases.times.run, cases.times.valid))
        count = min(max(wanted // len(points), _FEWEST_TIMES), len(by_time))
        evenly_spread = np.linspace(0, len(by_time) - 1, count).round().astype(int)
        times = np.sort(by_time[evenly_spread])
        values = cases.values[:, :1] if self.is_normal else cases.values
        return take(take(values, times, 0), points, 2)


def _rule_with_placeholders(
    quantity: Quantity, rule: Rule, of_probabilities: bool, codes: np.ndarray, sample: np.ndarray
) -> Rule:
    rule = _rule_from_sample(quantity, rule, of_probabilities, sample)
    if rule.doubt:
        return rule
    believable = sample[np.isfinite(sample) & ~rule.rejects(sample)]
    return rule._replace(placeholders=tuple(placeholders_in(believable, quantity, codes)))


def _rule_from_sample(quantity: Quantity, rule: Rule, of_probabilities: bool, sample: np.ndarray) -> Rule:
    """Loosen the rule if the sample shows the label to be wrong, or shows the range of an unknown quantity."""
    sample = np.unique(sample[np.isfinite(sample)])
    sample = sample[~_is_code(sample) & (np.abs(sample) < _HUGE)]
    is_mislabelled = _are_many(rule.rejects(sample))
    if of_probabilities:
        return rule._replace(believable=(-1.0, 100.0), doubt="%") if is_mislabelled else rule
    if is_mislabelled:
        return _for_mislabelled(quantity, rule, sample)
    if rule.usual in (_UNKNOWN, _PREDICTOR):
        return rule._replace(usual=_around(sample, rule.usual))
    return rule


def _rule_for(cases: Cases, unknown: Limits) -> Rule:
    """The rule by the quantity's name. `unknown` is the usual range of a quantity that is not in the table."""
    quantity = cases.quantity
    known = quantity.known
    if isinstance(cases.form, Probabilities):
        return Rule((-0.01, 1.01), NO_LIMITS)
    if not known:
        return Rule((-_HUGE, _HUGE), unknown)
    lowest, highest = quantity.believable
    converted = quantity.in_own_units(known.usual)
    usual = (converted[0], converted[1]) if converted else _UNKNOWN
    if known.accumulates:  # the table's ranges are those of a day
        days = cases.times.period.max() / DAY
        highest *= days**_GROWTH if days > 0 else 2.0
        if usual != _UNKNOWN:
            usual = (usual[0], usual[1] * max(days, 1) ** _GROWTH)
    stated = quantity.stated_limits
    if stated and stated[0] < quantity.natural_limits[0]:
        lowest = min(lowest, stated[0])
    if stated and stated[1] > quantity.natural_limits[1]:
        highest = max(highest, stated[1])
    # A value at the very edge must not be lost to rounding.
    lowest = max(lowest - 1e-6 * abs(lowest), -_HUGE)
    highest = min(highest + 1e-6 * abs(highest), _HUGE)
    return Rule((lowest, highest), usual)


def _for_mislabelled(quantity: Quantity, rule: Rule, sample: np.ndarray) -> Rule:
    """A rule that leaves out only codes, since no range can be trusted, and that suggests the right units."""
    known = quantity.known
    assert known
    expected = known.usual if known.usual != NO_LIMITS else known.believable
    cause = "check its units and its name"
    for text in (known.units, *known.other_units):
        other = replace(quantity, units=parse_units(text))
        low, high = other.in_own_units(expected) or NO_LIMITS
        if not _are_many(_is_outside(sample, (low, high))):
            cause = f"its units may be {'kelvin' if text == 'K' else text}"
            break
    doubt = f"has values around {np.median(sample):.5g}, which {quantity.name} in {quantity.units} cannot; {cause}"
    return Rule((-_HUGE, _HUGE), _around(sample, _UNKNOWN), doubt)


def _around(sample: np.ndarray, least: Limits) -> Limits:
    """A range that reaches far beyond a sorted sample, and that holds the range `least`."""
    if not sample.size:
        return least
    lowest = float(sample[0])
    highest = float(sample[-1])
    room = max(_FAR * (highest - lowest), 0.1 * max(abs(lowest), abs(highest)))
    return min(lowest - room, least[0]), max(highest + room, least[1])


def _are_many(wrong: np.ndarray) -> bool:
    """Whether too many are wrong to be strays. One alone may be a stray, unless there is no other value."""
    if not wrong.size:
        return False
    return bool(wrong.all() or wrong.sum() > max(_MISLABELLED * wrong.size, 1))


def _is_code(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), _CODES)


def _tally(values: np.ndarray) -> _Tally:
    distinct, counts = np.unique(values, return_counts=True)
    commonest = np.argsort(-counts)[:3]
    return values.size, [(f"{distinct[each]:g}", int(counts[each])) for each in commonest]


def _summed(tallies: list[_Tally]) -> tuple[int, str]:
    """The total of all blocks, and their commonest values as text."""
    total = 0
    counts: Counter[str] = Counter()
    for size, commonest in tallies:
        total += size
        counts.update(dict(commonest))
    return total, listing([value for value, _ in counts.most_common(3)], 3)


def _why_left_out(quantity: Quantity, of_probabilities: bool) -> str:
    if of_probabilities:
        return "cannot be a probability"
    if not quantity.known:
        return "must be a code for a gap"
    if quantity.units.is_udunits():
        return f"cannot be {quantity.name} in {quantity.units}"
    return f"cannot be {quantity.name}"


def _warnings(role: str, quantity: Quantity, of_probabilities: bool, notes: list[_Note]) -> Iterator[str]:
    doubt = max(note["doubt"] for note in notes)
    if doubt and of_probabilities:
        yield f"the {role} has probabilities above 1; they may be in per cent"
    elif doubt:
        yield f"the {role} {doubt}"

    count, examples = _summed([note["left_out"] for note in notes])
    if count:
        reason = _why_left_out(quantity, of_probabilities)
        yield f"left out {counted(count, 'value')} of the {role} that {reason}: {examples}"
    count, examples = _summed([note["traces"] for note in notes])
    if count:
        yield f"took {counted(count, 'value')} of the {role} just below zero for a trace, and so for 0: {examples}"

    counts: Counter[Placeholder] = Counter()
    for note in notes:
        for fields, count in note["placeholders"]:
            counts[Placeholder(*fields)] += count
    for placeholder, count in counts.items():
        if not count:
            continue
        subject = f"{counted(count, 'value')} of {placeholder.value:g} in the {role}"
        if placeholder.is_sure:
            yield f"left out {subject}: that is a code for {placeholder.meaning}"
        else:
            yield f"kept {subject}, but that may be a code for {placeholder.meaning}; if so, mark it as missing"
