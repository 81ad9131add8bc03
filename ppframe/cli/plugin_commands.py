"""The commands that each kind of plugin gets."""

import inspect
import json
import math
from typing import Any

from ppframe.cli.command import Command, Group, Inputs, Outcome, Parser
from ppframe.cli.option_flags import create_from, declare_options
from ppframe.errors import InputError
from ppframe.interfaces import Adjuster, Calibrator, Plugin, Reorderer, Scorer

KINDS = (Calibrator, Reorderer, Adjuster, Scorer)


def summary_of(plugin: type[Plugin]) -> str:
    return inspect.cleandoc(plugin.__doc__ or "").partition("\n")[0]


def commands_for(plugin: type[Plugin]) -> Command | Group:
    if issubclass(plugin, Calibrator):
        return Group(summary_of(plugin), {"fit": _fit(plugin), "apply": _apply(plugin)})
    if issubclass(plugin, Adjuster):
        return Group(summary_of(plugin), {"fit": _fit(plugin), "adjust": _adjust(plugin)})
    return _reorder(plugin) if issubclass(plugin, Reorderer) else _score(plugin)


def _fit(plugin: type[Plugin]) -> Command:
    def declare(parser: Parser) -> None:
        parser.forecast("Past forecasts: NetCDF files or tables.")
        parser.truth()
        parser.extras()
        declare_options(parser, plugin)

    def run(inputs: Inputs) -> Outcome:
        method = create_from(inputs.arguments, plugin)
        return Outcome(method.fit(inputs.cube("forecast"), inputs.cube("truth"), extras=inputs.extras()))

    return Command("Learn a model from past forecasts and their truth.", declare, run, "model")


def _apply(plugin: Any) -> Command:
    def declare(parser: Parser) -> None:
        parser.forecast()
        parser.model()
        parser.extras()
        parser.to()

    def run(inputs: Inputs) -> Outcome:
        calibrated = plugin().apply(inputs.cube("forecast"), inputs.model(), extras=inputs.extras())
        return Outcome(inputs.converted(calibrated))

    return Command("Calibrate a forecast, with the options that the model was fitted with.", declare, run, "forecast")


def _adjust(plugin: Any) -> Command:
    def declare(parser: Parser) -> None:
        parser.forecast()
        parser.model()
        parser.truth()
        parser.now()
        parser.extras()
        parser.to()

    def run(inputs: Inputs) -> Outcome:
        given = inputs.cube("forecast"), inputs.model(), inputs.cube("truth")
        return Outcome(inputs.converted(plugin().adjust(*given, now=inputs.arguments.now, extras=inputs.extras())))

    return Command("Update an issued forecast with the truth so far.", declare, run, "forecast")


def _reorder(plugin: type[Plugin]) -> Command:
    def declare(parser: Parser) -> None:
        parser.forecast("The calibrated forecast.")
        parser.files("template", "The members whose order is to be followed.")
        parser.extras()
        declare_options(parser, plugin)

    def run(inputs: Inputs) -> Outcome:
        method = create_from(inputs.arguments, plugin)
        return Outcome(method.reorder(inputs.cube("forecast"), inputs.cube("template"), extras=inputs.extras()))

    return Command(summary_of(plugin), declare, run, "forecast")


def _score(plugin: type[Plugin]) -> Command:
    def declare(parser: Parser) -> None:
        parser.forecast()
        parser.truth()
        parser.extras()
        parser.add_argument("--by", choices=("lead", "run", "site"), help="Also give the mean of each of these.")
        parser.json()
        declare_options(parser, plugin)

    def run(inputs: Inputs) -> Outcome:
        from ppframe.verification.averages import average

        method, by = create_from(inputs.arguments, plugin), inputs.arguments.by
        scores = method.score(inputs.cube("forecast"), inputs.cube("truth"), extras=inputs.extras())
        scores.data  # noqa: B018 (computed once, for both the mean and the file)
        means = average(scores, by)
        if not means[0].cases:
            raise InputError("no case has both a forecast and a truth")
        return Outcome(scores, (_as_json if inputs.arguments.json else _as_table)(plugin.name, by, means))

    return Command(summary_of(plugin), declare, run, "scores", prints=True)


def _as_json(name: str, by: str | None, means: list[Any]) -> str:
    overall, *groups = ({name: None if math.isnan(mean.value) else mean.value, "cases": mean.cases} for mean in means)
    if by:
        overall[f"by_{by}"] = [{by: mean.group, **group} for mean, group in zip(means[1:], groups, strict=True)]
    return json.dumps(overall)


def _as_table(name: str, by: str | None, means: list[Any]) -> str:
    labels = [f"{mean.group:g} h" if by == "lead" else mean.group for mean in means[1:]] + ["all"]
    width = max(map(len, [*labels, by or ""])) + 2
    rows = zip(labels, [*means[1:], means[0]], strict=True)
    lines = [f"{label:<{width}}{mean.value:>10.5g}{mean.cases:>10}" for label, mean in rows]
    return "\n".join([f"{by or '':<{width}}{name:>10}{'cases':>10}", *lines])
