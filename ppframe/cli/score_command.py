"""The command that each scorer gets."""

from typing import Any

from ppframe.cli.command import Command, Outcome, Parser, summary_of
from ppframe.cli.inputs import Inputs
from ppframe.cli.option_flags import create_from, declare_options
from ppframe.cli.verification_flags import check_destinations, cubes_of, declare_verification, verify_settings
from ppframe.contract.plugins import Plugin
from ppframe.contract.statistics import scores_each_case
from ppframe.errors import InputError
from ppframe.verification.kinds import JointScorer


def score_command(plugin: type[Plugin]) -> Command:
    def declare(parser: Parser) -> None:
        parser.forecast()
        parser.truth()
        parser.extras()
        parser.add_argument("--intervals", action="store_true", help="Add 95%% intervals, and tests of skill.")
        parser.add_argument(
            "--neighbourhood", type=int, metavar="N", help="Score the means over squares of N by N cells of a grid."
        )
        declare_verification(parser, plugin.declared)
        declare_options(parser, plugin)

    def run(inputs: Inputs) -> Outcome:
        from ppframe.verification.comparison import verify
        from ppframe.verification.exports import as_json

        arguments = inputs.arguments
        method = create_from(arguments, plugin)
        if arguments.output and not scores_each_case(method):
            raise InputError(f"{method.name} has no value for a single case to go in --output; use --summary")
        check_destinations(inputs)
        by_quantity = isinstance(method, JointScorer) and method.over == "quantity"
        if by_quantity and arguments.report:
            raise InputError("a report is about one quantity, so it cannot be made of a score over several")
        forecast = cubes_of(inputs, "forecast", by_quantity=by_quantity)
        truth = cubes_of(inputs, "truth", by_quantity=by_quantity)
        settings = verify_settings(inputs, method.options, by_quantity=by_quantity)
        extras = inputs.extras()
        if arguments.neighbourhood is not None:
            forecast = _neighbourhood_means(forecast, arguments.neighbourhood)
            truth = _neighbourhood_means(truth, arguments.neighbourhood)
            reference = settings.get("reference", "")
            if not isinstance(reference, str):
                settings["reference"] = _neighbourhood_means(reference, arguments.neighbourhood)
        result = verify(method, forecast, truth, intervals=arguments.intervals, extras=extras, **settings)
        if arguments.report:
            from ppframe.verification.report.page import write_report  # Matplotlib is slow to import

            write_report(arguments.report, method, forecast, truth, extras=extras, **settings)
        if arguments.summary:
            result.save(arguments.summary)
        scores = method.score(forecast, truth, extras=extras) if scores_each_case(method) else None
        return Outcome(scores, as_json(result) if arguments.json else str(result))

    return Command(summary_of(plugin), declare, run, "scores", prints=True)


def _neighbourhood_means(cubes: Any, size: int) -> Any:
    """Of one cube, or of each in a list."""
    from ppframe.derive import neighbourhood_means

    if isinstance(cubes, list):
        return [neighbourhood_means(cube, size) for cube in cubes]
    return neighbourhood_means(cubes, size)
