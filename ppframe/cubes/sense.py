"""Whether a forecast and its truth make sense together. What does not is named with its likely cause."""

import functools
import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ppframe.cubes.cases import Cases
from ppframe.cubes.quantity import Quantity
from ppframe.cubes.running_values import running_in, watched_for_running
from ppframe.cubes.times import Times, duration_text
from ppframe.cubes.units import parse_units
from ppframe.errors import counted
from ppframe.execution.findings import Findings, count_watched_blocks, watched_together
from ppframe.execution.laziness import is_cheap_to_read, with_whole_cases
from ppframe.forms import Form, Members
from ppframe.forms.base import Limits

_SAMPLED_CASES, _FEWEST_IN_A_BLOCK = 4000, 20
#: Fewer pairs than this show a factor, or a gap for a quantity that is not known, by chance.
_FEWEST_PAIRS = 10
#: Means differ by a large factor from here; or from the second, if a mistake of units would give just that.
_LARGE_FACTOR, _TELLING_FACTOR = 5.0, 1.7
#: The same for their gap, in standard deviations.
_FAR, _TELLING_GAP = 5.0, 2.0
#: Values with this correlation should not differ by this factor in their standard deviation.
_IN_STEP, _VARYING_FACTOR = 0.8, 2.5
#: Not even this share of the errors should be gross, and this many times the median one.
_SOME, _OUTLYING = 0.04, 8.0
#: A truth has a mass at zero if this share of it is 0.
_OFTEN = 0.1


class Meeting(NamedTuple):
    """What is known of a forecast and a truth before their values are."""

    quantity: Quantity
    #: The units that the truth came in.
    truth_quantity: Quantity
    #: Why cases may lack a truth.
    lacking: str
    #: The length of the period of each, or else the usual step between its times; 0 if there is neither.
    periods: tuple[int, int]
    #: What to say if the truth is often 0, as the method does not allow for that.
    on_zeros: str
    #: The share of the forecast's times that can have a truth yet.
    due: float


def checked(forecast: Cases, paired: Cases, truth: Cases, on_zeros: str = "") -> tuple[Cases, Cases]:
    """The forecast and the truth that is `paired` with it. Their values are checked when they are computed."""
    forecast = watched_for_running(forecast, "forecast")
    if not is_cheap_to_read(truth.values, is_table=truth.points.tabular):  # only its paired part will be read
        paired = watched_for_running(paired, "truth", names_restarts=False)
    elif running := running_in(truth, is_forecast=False):
        logging.getLogger("ppframe").warning("%s", running.warning())
    meeting = Meeting(
        forecast.quantity,
        truth.quantity,
        why_unpaired(forecast, truth),
        (_period_of(forecast.times, by_run=True), _period_of(truth.times, by_run=False)),
        on_zeros,
        1.0 if truth.cut_at is None else float(np.mean(forecast.times.valid <= truth.cut_at)),
    )
    findings = Findings(functools.partial(_warnings, meeting))
    size = max(_SAMPLED_CASES // count_watched_blocks(forecast.values, paired.values), _FEWEST_IN_A_BLOCK)
    look = functools.partial(_looked_at, forecast.form, forecast.quantity.limits, size)
    values = forecast.values if isinstance(forecast.form, Members) else with_whole_cases(forecast.values)
    values, truth_values = watched_together(values, paired.values, look, findings)
    return replace(forecast, values=values), replace(paired, values=truth_values)


def why_unpaired(forecast: Cases, truth: Cases) -> str:
    """The likeliest reason for cases to find no truth."""
    wanted, known = forecast.times.valid, np.unique(truth.times.valid)
    if (lacking := wanted[~np.isin(wanted, known)]).size > len(wanted) / 4:
        within = lacking[(lacking > known[0] - 3600) & (lacking < known[-1] + 3600)]
        if within.size < lacking.size / 2:
            return f"the forecast is valid from {forecast.times.span()}, and the truth from {truth.times.span()}"
        after = np.searchsorted(known, within)
        offsets = known[np.clip([after - 1, after], 0, len(known) - 1)] - within
        nearest = offsets[np.abs(offsets).argmin(axis=0), np.arange(len(within))]
        distinct, counts = np.unique(nearest, return_counts=True)
        step, offset = (
            _period_of(replace(truth.times, period=0 * truth.times.period), by_run=False),
            distinct[counts.argmax()],
        )
        if counts.max() > len(nearest) / 2 or np.median(np.abs(nearest)) < 1800:
            return f"the nearest truth is most often {_length(abs(offset))} {'later' if offset > 0 else 'earlier'}"
        return f"the truth has a time only every {_length(step)}" if step else "the truth has only one time"
    if (
        truth.points.identifiers
        and (absent := (truth.points.locate(forecast.points, quietly=True) < 0).sum()) > len(forecast.points) / 4
    ):
        return f"it lacks {absent} of the forecast's {len(forecast.points)} sites"
    return "its values are missing there"


def _looked_at(form: Form, limits: Limits, size: int, forecast: np.ndarray, truth: np.ndarray) -> tuple[Any, ...]:
    """How many cases have a forecast and how many a truth too; then the mean, spread and truth of some of those."""
    present = np.isfinite(forecast[:, 0])
    if isinstance(form, Members) and not present.all():
        present = np.isfinite(forecast).any(axis=1)
    both = np.isfinite(truth[:, 0])
    both &= present
    count = np.count_nonzero(both)
    # The golden ratio keeps the sample from falling in step with the leads or the points.
    chosen = np.arange(count) if count <= size else (np.arange(size) * 0.6180339887 % 1 * count).astype(int)
    when, where = np.divmod(chosen if count == both.size else np.flatnonzero(both)[chosen], both.shape[1])
    if not count:
        return int(np.count_nonzero(present)), 0, b""
    values = np.ascontiguousarray(forecast[when, :, where].T, np.float64)
    with np.errstate(all="ignore"):
        mean, variance = _moments(form, values, limits)
    return int(np.count_nonzero(present)), int(count), np.stack([mean, variance, truth[when, 0, where]]).tobytes()


def _moments(form: Form, values: np.ndarray, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """Roughly, and without compiling anything for members."""
    if form.kind == "probabilities" and form.size < 2:
        return np.full(values.shape[1], np.nan), np.full(values.shape[1], np.nan)
    if form.kind not in ("members", "percentiles"):
        values = form.quantiles(values, np.array([0.1, 0.3, 0.5, 0.7, 0.9]), limits)
    known = np.isfinite(values)
    mean = np.where(known, values, 0).sum(axis=0) / known.sum(axis=0)
    return mean, (np.where(known, values - mean, 0) ** 2).sum(axis=0) / known.sum(axis=0)


def _warnings(meeting: Meeting, notes: list[Any]) -> Iterator[str]:
    cases, pairs = (sum(note[part] for note in notes) for part in (0, 1))
    if 0 < pairs < (cases := round(cases * meeting.due)) / 2:
        yield f"{cases - pairs:,} of {cases:,} cases find no truth: {meeting.lacking}"
    sample = np.hstack([np.frombuffer(note[2]).reshape(3, -1) for note in notes])
    forecast, variance, truth = sample[:, np.isfinite(sample).all(axis=0)]
    if not truth.size or meeting.quantity.circle:
        return
    mismatch = _of_periods(meeting, forecast, truth) or _of_values(meeting, forecast, variance, truth)
    if mismatch := mismatch or _of_variation(meeting, forecast, truth):
        yield mismatch
    if meeting.on_zeros and truth.size >= _FEWEST_PAIRS and truth.min() == 0 < truth.max():
        known = meeting.quantity.known
        if (known.mass_at_zero if known else True) and (share := np.mean(truth == 0)) >= _OFTEN:
            yield f"{share:.0%} of the truth is 0, and {meeting.on_zeros}"


def _of_periods(meeting: Meeting, forecast: np.ndarray, truth: np.ndarray) -> str | None:
    """Amounts whose times are hours apart may be over a day all the same, so their values have to bear it out."""
    known, (own, theirs) = meeting.quantity.known, meeting.periods
    if not (known and known.accumulates and own and theirs and own != theirs and forecast.mean() > 0 < truth.mean()):
        return None
    if np.log(forecast.mean() / truth.mean()) / np.log(own / theirs) < 0.6 or max(own, theirs) < 2 * min(own, theirs):
        return None
    return (
        f"the forecast's amounts seem to be over {duration_text(own)}, and the truth's over {duration_text(theirs)}: "
        f"{_means(meeting, forecast, truth)}; amounts must be over the same period"
    )


def _of_values(meeting: Meeting, forecast: np.ndarray, variance: np.ndarray, truth: np.ndarray) -> str | None:
    known, cause = meeting.quantity.known, _wrong_units(meeting, forecast, truth)
    gap, spreads = abs(forecast.mean() - truth.mean()), (forecast.std(), truth.std(), variance.mean() ** 0.5)
    remedy = cause or "check the units and the quantity of both" + ", and their periods" * bool(
        known and known.accumulates
    )
    if factor := _factor(forecast, truth):
        is_amount = not known or known.limits[0] == 0
        is_telling = cause and not (known and known.mass_at_zero)
        if is_amount and factor >= (_TELLING_FACTOR if is_telling else _LARGE_FACTOR):
            return (
                f"forecast and truth differ by a factor of about {round(factor, 1 - int(np.log10(factor))):,g}: "
                f"{_means(meeting, forecast, truth)}; {remedy}"
            )
    least = (meeting.quantity.in_own_units((0, known.gross_error)) if known else None) or (0, 0)
    if gap <= least[1] - least[0] or (truth.size < _FEWEST_PAIRS and least[1] == least[0]):
        return None
    if gap > _FAR * max(spreads) or (cause and gap > _TELLING_GAP * min(spreads[:2])):
        return f"forecast and truth lie far apart: {_means(meeting, forecast, truth)}; {remedy}"
    return None


def _of_variation(meeting: Meeting, forecast: np.ndarray, truth: np.ndarray) -> str | None:
    """What the means hide: a factor on a quantity that is near 0 on average, and a part of the data in other units."""
    known, errors = meeting.quantity.known, np.abs(forecast - truth)
    if truth.size < 3 * _FEWEST_PAIRS or (known and known.mass_at_zero) or not forecast.std() > 0 < truth.std():
        return None
    factor = max(ratio := forecast.std() / truth.std(), 1 / ratio)
    if factor >= _VARYING_FACTOR and np.corrcoef(forecast, truth)[0, 1] > _IN_STEP:
        return f"forecast and truth go together, but one varies {factor:.3g} times as much; check the units of both"
    if not (least := known and meeting.quantity.in_own_units((0, known.gross_error))) or least[1] == least[0]:
        return None
    if (
        far := errors > max(least[1] - least[0], _OUTLYING * np.median(errors))
    ).mean() >= _SOME and far.sum() >= _FEWEST_PAIRS:
        return (
            f"{far.mean():.0%} of the pairs differ by about {np.median(errors[far]):.3g} {meeting.quantity.units}, and "
            "the rest agree; some sites or dates may be in other units"
        )
    return None


def _factor(forecast: np.ndarray, truth: np.ndarray) -> float | None:
    """Of the larger mean over the smaller, where both have enough positive values to tell."""
    if min(forecast.min(), truth.min()) < 0 or min(np.count_nonzero(forecast), np.count_nonzero(truth)) < _FEWEST_PAIRS:
        return None
    return float(max(ratio := forecast.mean() / truth.mean(), 1 / ratio))


def _wrong_units(meeting: Meeting, forecast: np.ndarray, truth: np.ndarray) -> str | None:
    """The other usual units for one of them that would close most of the gap, if there are any."""
    own, known = meeting.quantity, meeting.quantity.known
    if not known:
        known_gap = abs(abs(forecast.mean() - truth.mean()) - 273.15) < 15 and max(forecast.mean(), truth.mean()) < 340
        return "one may be in kelvin and the other in Celsius" if known_gap else None
    gaps = {}
    for role, stated, values, other in (
        ("truth", meeting.truth_quantity, truth, forecast),
        ("forecast", own, forecast, truth),
    ):
        for text in (known.units, *known.other_units):
            as_written, meant = own.conversion_from(stated.units), own.conversion_from(parse_units(text))
            if as_written and meant:
                mean = (values.mean() - as_written[1]) / as_written[0] * meant[0] + meant[1]
                # Shrinking the larger side always narrows the gap, so an amount goes by its ratio.
                is_amount = known.limits[0] == 0 and min(mean, other.mean()) > 0
                gaps[role, text] = abs(np.log(mean / other.mean()) if is_amount else mean - other.mean())
    is_amount = known.limits[0] == 0 and min(forecast.mean(), truth.mean()) > 0
    gap = abs(np.log(forecast.mean() / truth.mean()) if is_amount else forecast.mean() - truth.mean())
    if not gaps or min(gaps.values()) > min(gap / 5, 0.7 if is_amount else np.inf):
        return None
    role, text = min(gaps, key=gaps.__getitem__)
    return f"check their units, for they would agree if the {role} were in {'kelvin' if text == 'K' else text}"


def _means(meeting: Meeting, forecast: np.ndarray, truth: np.ndarray) -> str:
    units = f" {meeting.quantity.units}" * meeting.quantity.units.is_udunits()
    return f"in {counted(truth.size, 'pair')} their means are {forecast.mean():.4g} and {truth.mean():.4g}{units}"


def _period_of(times: Times, *, by_run: bool) -> int:
    if (stated := times.period[times.period > 0]).size:
        return int(np.median(stated))
    steps = np.diff(np.unique(times.lead if by_run else times.valid))
    return int(np.median(steps)) if steps.size else 0


def _length(seconds: int) -> str:
    return f"{seconds} s" if seconds < 120 else f"{seconds / 60:g} min" if seconds < 3600 else duration_text(seconds)
