"""What every plugin has, and the kinds that learn no model, as their authors see them.

A plugin's methods take arrays: float64, in the right units, paired by coordinate, with NaN for every gap.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, Self

from ppframe.contract.needs import Needs
from ppframe.options import Options, option

if TYPE_CHECKING:
    from numpy import ndarray

    from ppframe.cubes.block import Block
    from ppframe.forms import Form

#: What to do about a missing model, lead, site or history. If unset, a site is flagged and the rest are refused.
OnMissing = Literal["error", "passthrough"] | None
ON_MISSING = ("error", "passthrough")


class Plugin(Options, ABC):
    """A method and its options. The first line of a subclass's docstring is its summary in the help.

    Examples
    --------
    >>> import ppframe
    >>> emos = ppframe.create("emos", pooling="global")
    >>> emos.name, emos.replaced(min_runs=10)
    ('emos', Emos(pooling='global', min_runs=10))
    """

    #: What commands, chain files and `create` call it.
    name: ClassVar[str]
    #: The forms it accepts. A chain converts any other form to the first, which may give levels: "percentiles:10,90".
    takes: ClassVar[tuple[str, ...]] = ("members", "percentiles", "probabilities", "distribution")

    #: The options that a fit settles if they are unset.
    settles: ClassVar[tuple[str, ...]] = ()

    @property
    def needs(self) -> Needs:
        """All that it asks of the core. Five of the needs may instead be set as attributes of the same names."""
        flags = ("adds_up", "borrows", "shrinks", "mixes_regimes")
        return Needs(joint=self.joint, **{name: getattr(self, name, False) for name in flags})  # type: ignore[arg-type]

    @property
    def gives(self) -> str | None:
        """The form of the result, as `--to` would name it; None if it is that of the input."""
        return None

    @property
    def extras(self) -> tuple[str, ...]:
        """The names of the further inputs that it needs."""
        return ()

    def unused_options(self, form: Form) -> dict[str, str]:
        """Name the options that can have no effect beside the others. A user who sets one is warned.

        Parameters
        ----------
        form
            The form of the forecasts.

        Returns
        -------
        The reason for each, by the option's name.
        """
        return {}

    @property
    def all_extras(self) -> tuple[str, ...]:
        """Those, and the ones that the core needs on its behalf."""
        return self.extras

    @property
    def learns(self) -> bool:
        """Whether it needs a model in a chain."""
        return isinstance(self, Reorderer) and self.past is not None

    @property
    def learns_from_forecasts(self) -> bool:
        return isinstance(self, Reorderer) and bool(self.past and self.past.of != "truth")

    @property
    def joint(self) -> tuple[str, ...]:
        """Short for `Needs.joint`."""
        return ()


class Past(NamedTuple):
    """Values on past dates that a reorderer needs, which it finds in `forecast.extras["past"]` as (date, case).

    Examples
    --------
    >>> import ppframe
    >>> ppframe.create("schaake").past
    Past(of='truth', select='season', dates=None)
    """

    #: The truth; the errors of past forecasts' means; or "scores", where the truth fell in past forecasts, on a
    #: standard normal scale. An update adds to scores, and the extra "past mean" has their mean over each date.
    of: Literal["truth", "errors", "scores"]
    #: Dates near the forecast's in any year, or those whose truth is most like its mean.
    select: Literal["season", "analogues"] = "season"
    #: How many; as many as there are members if None.
    dates: int | None = None


class Reorderer(Plugin):
    """Turns calibrated cases into members that are coherent from point to point and lead to lead."""

    members: int | None = option(
        None, "How many members to make; if unset, as many as the raw ensemble has, or 50 without one.", at_least=2
    )
    sampling: Literal["quantile", "random", "stratified", "transformation"] = option(
        "quantile", "Evenly spaced levels, random ones, one at random in each M-th, or those of the template's members."
    )
    seed: int = option(0, "Seed for everything random.", at_least=0)

    #: Whether, in a chain, a joint forecast is its own template.
    prefers_joint: ClassVar[bool] = False

    @property
    def gives(self) -> str:
        return "members"

    @property
    def takes_template(self) -> bool:
        """If not, the template that `arrange` gets is empty, and only says which members are wanted."""
        return True

    @property
    def needs_template(self) -> bool:
        """If it takes a template but does not need one, it gets an empty one where there is no ensemble."""
        return self.takes_template

    @property
    def past(self) -> Past | None:
        """What it needs of past dates, if anything."""
        return None

    def unused_options(self, form: Form) -> dict[str, str]:
        is_rearranged = form.kind == "members" and self.members in (None, form.size)
        return {"sampling": "members are only rearranged"} if is_rearranged else {}

    def settled(self, scenarios_of: Callable[[Self], ndarray], truth: ndarray) -> Self:
        """Choose those of the options in `settles` that are unset, by trying them on a sample of past runs.

        Parameters
        ----------
        scenarios_of
            Gives the members that a candidate makes, as (run, lead, point, member). Each run sees only earlier dates.
        truth
            As (run, lead, point), with NaN for gaps.

        Returns
        -------
        The method with the options that it is to be applied with.
        """
        return self

    @abstractmethod
    def arrange(self, forecast: Block, template: Block) -> ndarray:
        """Make the members of some cases.

        Parameters
        ----------
        forecast
            The calibrated cases.
        template
            The members whose structure is wanted, for the same cases.

        Returns
        -------
        A value for each member of the template, as (member, case).
        """


class Scorer(Plugin):
    """Measures a forecast against the truth."""

    #: The score is in the quantity's units to this power.
    power_of_units: ClassVar[int] = 1

    @abstractmethod
    def evaluate(self, forecast: Block, truth: ndarray) -> ndarray:
        """Score some cases.

        Parameters
        ----------
        forecast, truth
            The cases, and the truth of each in the same units.

        Returns
        -------
        The score of each case.
        """
