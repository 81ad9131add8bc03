"""Any family's CRPS or log score, with the derivatives that a fit needs."""

import functools
import math
from typing import NamedTuple

from ppframe.distributions.definition import Family, Shape, Slopes
from ppframe.distributions.pointers import address_of, call_link, call_slopes, call_value
from ppframe.errors import unknown
from ppframe.execution.kernels import inlined_kernel, kernel

# In the kernels below, a derivative is named for its variables: m is the centre μ, s the spread σ, and t the shape θ.

#: The step of finite differences.
H = 1e-4


class Loss(NamedTuple):
    """A family and a score, as a kernel takes them. It holds addresses, so make it in the process that uses it.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.distributions import Loss, family, loss_slopes
    >>> loss = Loss.of(family("normal"), "crps")
    >>> round(loss_slopes(loss, 0.0, 0.0, 1.0, 0.0, (-np.inf, np.inf))[0], 4)
    0.2337
    """

    #: The address of the function that gives the score with its derivatives. An address is 0 if it is not needed.
    slopes: int
    #: The address of the CRPS, or else of the log density, for derivatives by differences.
    value: int
    #: The address of the family's link, likewise.
    link: int
    #: The address of the distribution function, for the log score of a truth on a limit.
    cdf: int
    #: Whether the score is the CRPS, and not the log score.
    by_crps: bool
    #: Whether a fit puts the probability beyond a limit on that limit.
    censored: bool
    #: Whether a fit estimates a shape.
    has_shape: bool
    #: That shape's start and bounds; all 0 if there is none.
    shape: Shape

    @staticmethod
    @functools.cache
    def of(family: Family, score: str) -> "Loss":
        """Make the loss of a family, and compile the functions that a fit will call.

        Parameters
        ----------
        family
            The family to fit.
        score
            "crps" or "log".

        Returns
        -------
        The loss, for `regress` or `loss_slopes`.
        """
        if score not in ("crps", "log"):
            raise unknown("score", score, ("crps", "log"))
        by_crps = score == "crps"
        shape = family.shape or Shape(0.0, 0.0, 0.0)
        slopes = family.crps_slopes if by_crps else family.log_slopes
        censored = family.at_limits.startswith("censored")
        # A function that the fit is sure not to call is not compiled.
        by_differences = slopes is None or family.at_limits == "truncated"
        scores_masses = censored and not by_crps
        return Loss(
            slopes=address_of(slopes, "slopes"),
            value=address_of(family.crps if by_crps else family.log_density) if by_differences else 0,
            link=address_of(family.link, "link") if by_differences else 0,
            cdf=address_of(family.cdf) if by_differences and scores_masses else 0,
            by_crps=by_crps,
            censored=censored,
            has_shape=family.shape is not None,
            shape=shape._replace(start=float(shape.start), lowest=float(shape.lowest), highest=float(shape.highest)),
        )


@inlined_kernel
def loss_slopes(loss: Loss, truth: float, centre: float, spread: float, theta: float, limits: tuple) -> tuple:
    """A kernel: give one pair's loss, with its first and second derivatives.

    Parameters
    ----------
    loss
        The family and the score.
    truth, centre, spread
        The pair's truth, and its forecast's centre μ and spread. ρ is the log of the spread.
    theta
        θ: the shape, or its log if the family is searched so.
    limits
        The lowest and the highest value that the fit heeds.

    Returns
    -------
    The loss L, then Lμ, Lρ, Lθ, Lμμ, Lμρ, Lρρ, Lμθ, Lρθ and Lθθ.

    Examples
    --------
    >>> import numpy as np
    >>> from ppframe.distributions import Loss, family, loss_slopes
    >>> slopes = loss_slopes(Loss.of(family("normal"), "crps"), 1.0, 0.0, 1.0, 0.0, (-np.inf, np.inf))
    >>> [round(each, 3) for each in slopes[:3]]
    [0.602, -0.683, -0.08]
    """
    per = 1 / spread
    z, low, high = (truth - centre) * per, (limits[0] - centre) * per, (limits[1] - centre) * per
    value = m = s = mm = ms = ss = math.nan
    t = tt = mt = st = 0.0
    if loss.has_shape:
        shapes = (theta - H, theta, theta + H)
        if loss.shape.logarithmic:
            shapes = (math.exp(shapes[0]), math.exp(shapes[1]), math.exp(shapes[2]))
        own = (shapes[0] * per, shapes[1] * per, shapes[2] * per) if loss.shape.in_units else shapes
        (value, m, s, mm, ms, ss), (t, tt, mt, st) = _with_shape(loss, z, own, low, high)
    else:
        if loss.slopes:
            value, m, s, mm, ms, ss = call_slopes(loss.slopes, z, 0.0, low, high)
        if value != value and loss.value:
            value, m, s, mm, ms, ss = _by_differences(loss, z, 0.0, low, high, True)
    if not loss.by_crps and (low < z < high or not loss.censored):
        value += math.log(spread)
    # From the standard form: a CRPS grows with the spread, and a density falls with it.
    unit = spread if loss.by_crps else 1.0
    first = value * unit, m * unit * per, s * unit, t * unit
    return (*first, mm * unit * per * per, ms * unit * per, (ss + s) * unit, mt * unit * per, st * unit, tt * unit)


@kernel
def _value(loss: Loss, z: float, shape: float, lower: float, upper: float, centre: float, spread: float) -> float:
    """The loss at a centre and a spread that are near 0 and 1."""
    z, lower, upper = (z - centre) / spread, (lower - centre) / spread, (upper - centre) / spread
    shape = shape / spread if loss.shape.in_units else shape
    if loss.link:
        location, scale, shape = call_link(loss.link, 0.0, shape, lower, upper)
        z, lower, upper, spread = (
            (z - location) / scale,
            (lower - location) / scale,
            (upper - location) / scale,
            spread * scale,
        )
    if loss.by_crps:
        return spread * call_value(loss.value, z, shape, lower, upper)
    if loss.censored and not lower < z < upper:
        below = call_value(loss.cdf, z, shape, lower, upper)
        return -math.log(below if z <= lower else 1 - below)
    return math.log(spread) - call_value(loss.value, z, shape, lower, upper)


@kernel
def _by_differences(loss: Loss, z: float, shape: float, lower: float, upper: float, full: bool) -> Slopes:
    """Unless `full`, only the value and rough first derivatives, which serve for the mixed ones in the shape."""
    at = _value(loss, z, shape, lower, upper, 0.0, 1.0)
    right, wider = _value(loss, z, shape, lower, upper, H, 1.0), _value(loss, z, shape, lower, upper, 0.0, 1 + H)
    if not full:
        return at, (right - at) / H, (wider - at) / H, 0.0, 0.0, 0.0
    left, narrower = _value(loss, z, shape, lower, upper, -H, 1.0), _value(loss, z, shape, lower, upper, 0.0, 1 - H)
    both = _value(loss, z, shape, lower, upper, H, 1 + H)
    mm, ms, ss = (right - 2 * at + left) / H**2, (both - right - wider + at) / H**2, (wider - 2 * at + narrower) / H**2
    return at, (right - left) / (2 * H), (wider - narrower) / (2 * H), mm, ms, ss


@kernel
def _with_shape(loss: Loss, z: float, shapes: tuple[float, float, float], lower: float, upper: float) -> tuple:
    """The slopes at the middle one of three shapes, and then Lθ, Lθθ, Lμθ and Lσθ."""
    if loss.slopes:
        less = call_slopes(loss.slopes, z, shapes[0], lower, upper)[0]
        at, more = (
            call_slopes(loss.slopes, z, shapes[1], lower, upper),
            call_slopes(loss.slopes, z, shapes[2], lower, upper),
        )
        by_centre, by_spread = more[1] - at[1], more[2] - at[2]
    else:
        less = _value(loss, z, shapes[0], lower, upper, 0.0, 1.0)
        at, more = (
            _by_differences(loss, z, shapes[1], lower, upper, True),
            _by_differences(loss, z, shapes[2], lower, upper, False),
        )
        by_centre, by_spread = more[1] - at[1] - at[3] * H / 2, more[2] - at[2] - at[5] * H / 2
    return at, ((more[0] - less) / (2 * H), (more[0] - 2 * at[0] + less) / H**2, by_centre / H, by_spread / H)
