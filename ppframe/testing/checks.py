"""Running every check on a plugin."""

from typing import Any

from ppframe.contract.plugins import Plugin
from ppframe.execution.findings import without_warnings
from ppframe.testing import bad_days, contract, extremes, gaps, matching, needs, statistics
from ppframe.testing.trial import Sample, Trial

CHECKS = (*contract.CHECKS, *gaps.CHECKS, *matching.CHECKS, *extremes.CHECKS, *bad_days.CHECKS, *needs.CHECKS)


def check_plugin(plugin: Plugin | type[Plugin], *, quantity: Sample = "temperature") -> None:
    """Raise AssertionError, saying what to mend, unless the plugin keeps the rules that hold for every method.

    Parameters
    ----------
    plugin
        Its class, or an instance to check particular options.
    quantity
        The synthetic data that suit the method: "temperature", "wind" or "rain".

    Examples
    --------
    >>> import ppframe
    >>> from ppframe.testing import check_plugin
    >>> class Unfinished(ppframe.Scorer):
    ...     name = "unfinished"
    ...     def evaluate(self, forecast, truth):
    ...         return forecast.values - truth
    >>> check_plugin(Unfinished)
    Traceback (most recent call last):
    AssertionError: Unfinished() does not run:
    - gives a result: it raised TypeError: unfinished returned an array of shape (10, 1) in place of (1,)
    """
    instance: Any = plugin() if isinstance(plugin, type) else plugin
    checks = statistics.checks_for(instance, CHECKS)
    failures = []
    for check in checks:
        try:
            with without_warnings():
                check(Trial.of(instance, quantity))
        except Exception as error:
            said = error if isinstance(error, AssertionError) else f"it raised {type(error).__name__}: {error}"
            failures.append(f"- {check.__name__.replace('_', ' ')}: {said}")
            if check is checks[0]:  # the others would only repeat it
                raise AssertionError(f"{instance!r} does not run:\n{failures[0]}") from error
    if failures:
        raise AssertionError("\n".join([f"{instance!r} fails {len(failures)} of {len(checks)} checks:", *failures]))
