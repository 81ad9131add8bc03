"""`ppframe plot`."""

from typing import Any

from ppframe.cli.command import Command, Outcome, Parser
from ppframe.cli.inputs import Inputs
from ppframe.errors import InputError, error_context

ENDINGS = (".png", ".svg", ".pdf")


def _declare(parser: Parser) -> None:
    parser.forecast(run="The run to draw; the latest if unset. It also states the run of a file that does not.")
    parser.truth(required=False)
    parser.files("raw", "The forecast before calibration, to be drawn beside it.", required=False)
    parser.add_argument(
        "--site", metavar="ID|LAT,LON", help="Draw a plume at this site, or at the point nearest a place."
    )
    parser.add_argument("--lead", type=float, metavar="HOURS", help="Draw maps at this lead.")
    forms = "members, members:N, percentiles:10,50,90 or probabilities:1"
    parser.add_argument("--to", metavar="FORM", help=f"What to show, with a map for each value: {forms}.")
    parser.add_argument(
        "--output", dest="picture", required=True, metavar="FILE", help="For the picture: .png, .svg or .pdf."
    )


def _plot(inputs: Inputs) -> Outcome:
    from ppframe.io.atomic import replacing
    from ppframe.verification.exports import check_ending
    from ppframe.verification.plots.forecasts import plot

    arguments = inputs.arguments
    target = check_ending(arguments.picture, ENDINGS, "picture")
    run = arguments.run
    forecast = _load_forecast(inputs)
    truth = inputs.cube("truth")
    raw = inputs.cube("raw")
    figure = plot(forecast, truth, raw=raw, site=arguments.site, run=run, lead=arguments.lead, to=arguments.to)
    with error_context(arguments.picture), replacing(target) as draft:
        figure.savefig(draft, format=target.suffix[1:].lower(), dpi=110)
    return Outcome()


def _load_forecast(inputs: Inputs) -> Any:
    """Here --run picks a run to draw, so loading is told of it only if the forecast states no runs of its own."""
    run = inputs.arguments.run
    inputs.arguments.run = None
    try:
        forecast = inputs.cube("forecast")
        if _states_runs(forecast):
            return forecast
    except InputError:
        if run is None:
            raise
    inputs.arguments.run = run
    return inputs.cube("forecast")


def _states_runs(forecast: Any) -> bool:
    if forecast.coords("forecast_reference_time"):
        return True
    return bool(forecast.coords("forecast_period") and forecast.coords("time"))


PLOT = Command("Draw a forecast: a plume at a site, or maps.", _declare, _plot)
