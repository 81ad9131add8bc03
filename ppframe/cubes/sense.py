"""Whether a forecast and its truth make sense together. What does not is named with its likely cause."""

import functools
import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.quantity import OTHER_QUANTITY, Quantity
from ppframe.cubes.running_values import running_in, watched_for_running
from ppframe.cubes.times import Times, duration_text
from ppframe.cubes.units import parse_units
from ppframe.errors import counted
from ppframe.execution.findings import Findings, count_watched_blocks, watched_together
from ppframe.execution.laziness import is_cheap_to_read, with_whole_cases
from ppframe.forms import Form, Members
from ppframe.forms.base import Limits

_SAMPLED_CASES = 4000
_FEWEST_IN_A_BLOCK = 20
#: Fewer pairs than this show a factor, or a gap for a quantity that is not known, by chance.
_FEWEST_PAIRS = 10
#: Warn if the means differ by this factor; or by the second, if other usual units would explain it.
_LARGE_FACTOR = 5.0
_EXPLAINED_FACTOR = 1.7
#: The same for the gap between the means, in standard deviations.
_LARGE_GAP = 5.0
_EXPLAINED_GAP = 2.0
#: Warn if forecast and truth have this correlation, yet their standard deviations differ by this factor.
_HIGH_CORRELATION = 0.8
_SPREAD_FACTOR = 2.5
#: Warn if this share of the errors are gross, and are also this many times the median error.
_OUTLIER_SHARE = 0.04
_OUTLIER_FACTOR = 8.0
#: A truth has a mass at zero if this share of it is 0.
_OFTEN = 0.1


class Meeting(NamedTuple):
    """What is known of a forecast and a truth before their values are."""

    quantity: Quantity
    #: The truth's quantity, in the units that it came in.
    truth_quantity: Quantity
    #: Why cases may lack a truth.
    lacking: str
    #: The length of the period of each, or else the usual step between its times; 0 if there is neither.
    periods: tuple[int, int]
    #: What to say if the truth is often 0, as the method does not allow for that.
    on_zeros: str
    #: The share of the forecast's times that can have a truth yet.
    due: float


class _Note(TypedDict):
    """What was found in one block. It is plain data, so that a worker can send it."""

    #: How many cases have a forecast, and how many of those have a truth.
    cases: int
    pairs: int
    #: The forecast's mean, its variance and the truth of some pairs, as the bytes of a (3, pair) array.
    sample: bytes


def checked(forecast: Cases, paired: Cases, truth: Cases, on_zeros: str = "") -> tuple[Cases, Cases]:
    """The forecast and the truth that is `paired` with it. Their values are checked when they are computed."""
    forecast = watched_for_running(forecast, "forecast")
    if is_cheap_to_read(truth.values, is_table=truth.points.tabular):
        running = running_in(truth, is_forecast=False)
        if running:
            logging.getLogger("ppframe").warning("%s", running.warning())
    else:  # only its paired part will be read
        paired = watched_for_running(paired, "truth", names_restarts=False)
    meeting = Meeting(
        quantity=forecast.quantity,
        truth_quantity=truth.quantity,
        lacking=why_unpaired(forecast, truth),
        periods=(_period_of(forecast.times, by_run=True), _period_of(truth.times, by_run=False)),
        on_zeros=on_zeros,
        due=1.0 if truth.cut_at is None else float(np.mean(forecast.times.valid <= truth.cut_at)),
    )
    findings = Findings(functools.partial(_warnings, meeting))
    blocks = count_watched_blocks(forecast.values, paired.values)
    size = max(_SAMPLED_CASES // blocks, _FEWEST_IN_A_BLOCK)
    look = functools.partial(_note_block, forecast.form, forecast.quantity.limits, size)
    values = forecast.values if isinstance(forecast.form, Members) else with_whole_cases(forecast.values)
    values, truth_values = watched_together(values, paired.values, look, findings)
    return replace(forecast, values=values), replace(paired, values=truth_values)


def why_unpaired(forecast: Cases, truth: Cases) -> str:
    """The likeliest reason for cases to find no truth."""
    wanted = forecast.times.valid
    known = np.unique(truth.times.valid)
    lacking = wanted[~np.isin(wanted, known)]
    if lacking.size > len(wanted) / 4:
        return _why_times_are_lacking(forecast.times, truth.times, lacking, known)
    if truth.points.identifiers:
        absent = (truth.points.locate(forecast.points, quietly=True) < 0).sum()
        if absent > len(forecast.points) / 4:
            return f"it lacks {absent} of the forecast's {len(forecast.points)} sites"
    return "its values are missing there"


def _why_times_are_lacking(forecast: Times, truth: Times, lacking: np.ndarray, known: np.ndarray) -> str:
    """`known` has the truth's validity times in order, and `lacking` those of the forecast that are not among them."""
    within = lacking[(lacking > known[0] - 3600) & (lacking < known[-1] + 3600)]
    if within.size < lacking.size / 2:
        return f"the forecast is valid from {forecast.span()}, and the truth from {truth.span()}"
    after = np.searchsorted(known, within)
    neighbours = known[np.clip([after - 1, after], 0, len(known) - 1)]
    offsets = neighbours - within
    nearest = offsets[np.abs(offsets).argmin(axis=0), np.arange(len(within))]
    distinct, counts = np.unique(nearest, return_counts=True)
    if counts.max() > len(nearest) / 2 or np.median(np.abs(nearest)) < 1800:
        offset = distinct[counts.argmax()]
        return f"the nearest truth is most often {_length_text(abs(offset))} {'later' if offset > 0 else 'earlier'}"
    step = _usual_step(known)
    return f"the truth has a time only every {_length_text(step)}" if step else "the truth has only one time"


def _note_block(form: Form, limits: Limits, size: int, forecast: np.ndarray, truth: np.ndarray) -> _Note:
    """Count a block's cases and pairs, and sample at most `size` of the pairs."""
    present = np.isfinite(forecast[:, 0])
    if isinstance(form, Members) and not present.all():
        present = np.isfinite(forecast).any(axis=1)
    is_pair = np.isfinite(truth[:, 0])
    is_pair &= present
    cases = int(np.count_nonzero(present))
    pairs = int(np.count_nonzero(is_pair))
    if not pairs:
        return _Note(cases=cases, pairs=0, sample=b"")

    # The golden ratio keeps the sample from falling in step with the leads or the points.
    chosen = np.arange(pairs) if pairs <= size else (np.arange(size) * 0.6180339887 % 1 * pairs).astype(int)
    if pairs < is_pair.size:
        chosen = np.flatnonzero(is_pair)[chosen]
    when, where = np.divmod(chosen, is_pair.shape[1])
    values = np.ascontiguousarray(forecast[when, :, where].T, np.float64)
    with np.errstate(all="ignore"):
        mean, variance = _moments(form, values, limits)
    sample = np.stack([mean, variance, truth[when, 0, where]])
    return _Note(cases=cases, pairs=pairs, sample=sample.tobytes())


def _moments(form: Form, values: np.ndarray, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """A rough mean and variance of each case. For members, no kernel has to be compiled."""
    if form.kind == "probabilities" and form.size < 2:
        return np.full(values.shape[1], np.nan), np.full(values.shape[1], np.nan)
    if form.kind not in ("members", "percentiles"):
        values = form.quantiles(values, np.array([0.1, 0.3, 0.5, 0.7, 0.9]), limits)
    known = np.isfinite(values)
    count = known.sum(axis=0)
    mean = np.where(known, values, 0).sum(axis=0) / count
    deviations = np.where(known, values - mean, 0)
    return mean, (deviations**2).sum(axis=0) / count


def _warnings(meeting: Meeting, notes: list[_Note]) -> Iterator[str]:
    cases = round(sum(note["cases"] for note in notes) * meeting.due)
    pairs = sum(note["pairs"] for note in notes)
    if 0 < pairs < cases / 2:
        yield f"{cases - pairs:,} of {cases:,} cases find no truth: {meeting.lacking}"

    sample = np.hstack([np.frombuffer(note["sample"]).reshape(3, -1) for note in notes])
    forecast, variance, truth = sample[:, np.isfinite(sample).all(axis=0)]
    if not truth.size or meeting.quantity.circle:
        return
    mismatch = (
        _mismatch_of_periods(meeting, forecast, truth)
        or _mismatch_of_means(meeting, forecast, variance, truth)
        or _mismatch_of_variation(meeting, forecast, truth)
    )
    if mismatch:
        yield mismatch

    if meeting.on_zeros and truth.size >= _FEWEST_PAIRS and truth.min() == 0 < truth.max():
        known = meeting.quantity.known
        share = np.mean(truth == 0)
        if share >= _OFTEN and (not known or known.mass_at_zero):
            yield f"{share:.0%} of the truth is 0, and {meeting.on_zeros}"


def _mismatch_of_periods(meeting: Meeting, forecast: np.ndarray, truth: np.ndarray) -> str | None:
    """Amounts whose times are hours apart may be over a day all the same, so their means must differ too."""
    known = meeting.quantity.known
    own, theirs = meeting.periods
    if not (known and known.accumulates and own and theirs) or max(own, theirs) < 2 * min(own, theirs):
        return None
    if not (forecast.mean() > 0 and truth.mean() > 0):
        return None
    power = np.log(forecast.mean() / truth.mean()) / np.log(own / theirs)  # 1 if the means go with the periods
    if power < 0.6:
        return None
    return (
        f"the forecast's amounts seem to be over {duration_text(own)}, and the truth's over {duration_text(theirs)}: "
        f"{_means_text(meeting, forecast, truth)}; amounts must be over the same period"
    )


def _mismatch_of_means(meeting: Meeting, forecast: np.ndarray, variance: np.ndarray, truth: np.ndarray) -> str | None:
    """A large factor or a large gap between the means of forecast and truth."""
    known = meeting.quantity.known
    cause = _wrong_units(meeting, forecast, truth)
    if cause:
        remedy = cause
    elif known and known.accumulates:
        remedy = "check the units and the quantity of both, and their periods"
    else:
        remedy = f"check the units and the quantity of both; {OTHER_QUANTITY}"

    factor = _factor(forecast, truth)
    is_amount = not known or known.limits[0] == 0
    is_explained = cause and not (known and known.mass_at_zero)
    if factor and is_amount and factor >= (_EXPLAINED_FACTOR if is_explained else _LARGE_FACTOR):
        two_digits = round(factor, 1 - int(np.log10(factor)))
        return (
            f"forecast and truth differ by a factor of about {two_digits:,g}: "
            f"{_means_text(meeting, forecast, truth)}; {remedy}"
        )

    gap = abs(forecast.mean() - truth.mean())
    gross_error = _gross_error(meeting.quantity)
    if gap <= gross_error or (truth.size < _FEWEST_PAIRS and not gross_error):
        return None
    widest = max(forecast.std(), truth.std(), variance.mean() ** 0.5)
    narrowest = min(forecast.std(), truth.std())
    if gap > _LARGE_GAP * widest or (cause and gap > _EXPLAINED_GAP * narrowest):
        return f"forecast and truth lie far apart: {_means_text(meeting, forecast, truth)}; {remedy}"
    return None


def _mismatch_of_variation(meeting: Meeting, forecast: np.ndarray, truth: np.ndarray) -> str | None:
    """What the means hide: a factor on a quantity that is near 0 on average, and a part of the data in other units."""
    known = meeting.quantity.known
    both_vary = forecast.std() > 0 and truth.std() > 0
    if truth.size < 3 * _FEWEST_PAIRS or (known and known.mass_at_zero) or not both_vary:
        return None
    ratio = forecast.std() / truth.std()
    factor = max(ratio, 1 / ratio)
    if factor >= _SPREAD_FACTOR and np.corrcoef(forecast, truth)[0, 1] > _HIGH_CORRELATION:
        return (
            f"forecast and truth go together, but one varies {factor:.3g} times as much; check the units of both; "
            f"{OTHER_QUANTITY}"
        )

    gross_error = _gross_error(meeting.quantity)
    if not gross_error:
        return None
    errors = np.abs(forecast - truth)
    far = errors > max(gross_error, _OUTLIER_FACTOR * np.median(errors))
    if far.mean() >= _OUTLIER_SHARE and far.sum() >= _FEWEST_PAIRS:
        return (
            f"{far.mean():.0%} of the pairs differ by about {np.median(errors[far]):.3g} {meeting.quantity.units}, and "
            "the rest agree; some sites or dates may be in other units"
        )
    return None


def _gross_error(quantity: Quantity) -> float:
    """That of the table of quantities, as a difference in the quantity's units; 0 if it is not known."""
    ends = quantity.in_own_units((0, quantity.known.gross_error)) if quantity.known else None
    return ends[1] - ends[0] if ends else 0.0


def _factor(forecast: np.ndarray, truth: np.ndarray) -> float | None:
    """The larger mean over the smaller, if both have no negative value and enough positive ones."""
    if min(forecast.min(), truth.min()) < 0:
        return None
    if min(np.count_nonzero(forecast), np.count_nonzero(truth)) < _FEWEST_PAIRS:
        return None
    ratio = forecast.mean() / truth.mean()
    return float(max(ratio, 1 / ratio))


def _wrong_units(meeting: Meeting, forecast: np.ndarray, truth: np.ndarray) -> str | None:
    """A hint, if other usual units for one of them would close most of the gap between their means."""
    own = meeting.quantity
    known = own.known
    means = {"truth": truth.mean(), "forecast": forecast.mean()}
    if not known:
        difference = abs(means["forecast"] - means["truth"])
        may_be_temperature = own.units.is_unknown() or own.units.is_convertible("K")
        is_like_kelvin = may_be_temperature and abs(difference - 273.15) < 15 and max(means.values()) < 340
        return "one may be in kelvin and the other in Celsius" if is_like_kelvin else None

    def goes_by_ratio(first: float, second: float) -> bool:
        # Shrinking the larger side always narrows the difference, so amounts are compared by their ratio.
        return known.limits[0] == 0 and min(first, second) > 0

    def gap_between(first: float, second: float) -> float:
        return abs(np.log(first / second) if goes_by_ratio(first, second) else first - second)

    gaps = {}
    for role, other_role, stated in (("truth", "forecast", meeting.truth_quantity), ("forecast", "truth", own)):
        as_stated = own.conversion_from(stated.units)
        for text in (known.units, *known.other_units):
            as_meant = own.conversion_from(parse_units(text))
            if as_stated and as_meant:
                in_the_file = (means[role] - as_stated[1]) / as_stated[0]
                corrected = in_the_file * as_meant[0] + as_meant[1]
                gaps[role, text] = gap_between(corrected, means[other_role])
    tolerance = gap_between(means["forecast"], means["truth"]) / 5
    if goes_by_ratio(means["forecast"], means["truth"]):
        tolerance = min(tolerance, 0.7)  # a factor of 2
    if not gaps or min(gaps.values()) > tolerance:
        return None
    role, text = min(gaps, key=gaps.__getitem__)
    return f"check their units, for they would agree if the {role} were in {'kelvin' if text == 'K' else text}"


def _means_text(meeting: Meeting, forecast: np.ndarray, truth: np.ndarray) -> str:
    text = f"in {counted(truth.size, 'pair')} their means are {forecast.mean():.4g} and {truth.mean():.4g}"
    units = meeting.quantity.units
    return f"{text} {units}" if units.is_udunits() else text


def _period_of(times: Times, *, by_run: bool) -> int:
    """The usual period, or if none is stated the usual step between the leads or the validity times."""
    stated = times.period[times.period > 0]
    if stated.size:
        return int(np.median(stated))
    return _usual_step(times.lead if by_run else times.valid)


def _usual_step(seconds: np.ndarray) -> int:
    steps = np.diff(np.unique(seconds))
    return int(np.median(steps)) if steps.size else 0


def _length_text(seconds: int) -> str:
    if seconds < 120:
        return f"{seconds} s"
    if seconds < 3600:
        return f"{seconds / 60:g} min"
    return duration_text(seconds)
