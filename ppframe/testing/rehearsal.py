"""Running methods on synthetic data, for the sake of the kernels that this compiles."""

import contextlib
from collections.abc import Iterator
from typing import Any, get_args

from ppframe.backtesting import default_scorer
from ppframe.contract.plugins import Plugin
from ppframe.derive.conversion import convert
from ppframe.errors import InputError
from ppframe.interfaces import Scorer
from ppframe.testing.statistics import overlapping, verified
from ppframe.testing.trial import THRESHOLDS, Sample, Trial
from ppframe.verification import verify


def variants(plugin: type[Plugin]) -> Iterator[Plugin]:
    """With its defaults, and with each other choice for one option at a time."""
    choices = [
        {name: word} for name, option in plugin.declared.items() for word in option.choices if word != option.default
    ]
    switches = [{name: not option.default} for name, option in plugin.declared.items() if option.type is bool]
    options: Any
    for options in ({}, *choices, *switches):
        with contextlib.suppress(InputError):
            yield plugin(**options)


def rehearse(method: Any) -> bool:
    """Run the method on each synthetic quantity, and say whether any suited it."""
    suited = False
    for quantity in get_args(Sample):
        # Some kernels are only for many points, and some only for a sample of many pairs.
        for each, points in ((method, 6), (_with_few_pairs(method), 70)):
            with contextlib.suppress(InputError):
                _run(Trial.of(each, quantity, points))
                suited = True
    return suited


def _with_few_pairs(method: Any) -> Any:
    return method.replaced(max_pairs=1000) if "max_pairs" in method.options else method


def _run(trial: Trial) -> None:
    to = ("members", "percentiles:10,50,90", f"probabilities:{THRESHOLDS[trial.quantity]}", "distribution")
    if isinstance(trial.plugin, Scorer):
        verified(overlapping(trial))
        return
    result = trial.run()
    for forecast in (result, *(convert(result, form) for form in to)):
        verify(default_scorer(), forecast, trial.truth)
