"""The command that each scorer gets."""

import json
import math
from typing import Any

from ppframe.cli.command import Command, Inputs, Outcome, Parser, summary_of
from ppframe.cli.option_flags import create_from, declare_options
from ppframe.errors import InputError
from ppframe.interfaces import Plugin


def score_command(plugin: type[Plugin]) -> Command:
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
