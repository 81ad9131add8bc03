"""The commands of `ppframe.derive`."""

from typing import Any

from ppframe.cli.command import Command, Outcome, Parser
from ppframe.cli.inputs import Inputs
from ppframe.errors import InputError


def _derive() -> Any:
    from ppframe import derive

    return derive


def _declare_years(parser: Parser) -> None:
    parser.add_argument(
        "--years", choices=("earlier", "other"), default="earlier", help="Other years include later ones."
    )


def _declare_lagged(parser: Parser) -> None:
    parser.forecast()
    parser.add_argument(
        "--hours", nargs="+", type=float, help="How much older each further run is. If unset, all join the latest."
    )


def _declare_interpolate(parser: Parser) -> None:
    parser.forecast("A gridded forecast.", required=False)
    parser.files("truth", "Gridded analyses, in place of a forecast.", required=False)
    parser.files("sites", "A list of stations, a table or a NetCDF file of sites, with their positions.")
    parser.add_argument("--scheme", choices=("bilinear", "nearest"), default="bilinear", help="Default: bilinear.")


def _interpolate(inputs: Inputs) -> Outcome:
    sites = inputs.cube("sites")
    result = _derive().interpolate(_forecast_or_truth(inputs), sites, scheme=inputs.arguments.scheme)
    return Outcome(result, truth=result if inputs.arguments.truth else None)


def _declare_periods(parser: Parser) -> None:
    parser.forecast("Members that accumulate from the start of their run, unless --times-at is given.", required=False)
    parser.truth(required=False)
    parser.add_argument("--hours", required=True, help="The length of each period; with --times-at it may be 'month'.")
    parser.add_argument(
        "--times-at",
        choices=("start", "middle", "end"),
        help="The values are over such periods already, and their times mark this part of them.",
    )


def _periods(inputs: Inputs) -> Outcome:
    arguments = inputs.arguments
    if arguments.truth and not arguments.times_at:
        raise InputError("say whether the truth's times mark the start, middle or end of its periods with --times-at")
    try:
        hours = arguments.hours if arguments.hours == "month" else float(arguments.hours)
    except ValueError:
        raise InputError(f"--hours takes a number or month, not {arguments.hours!r}") from None
    return Outcome(_derive().periods(_forecast_or_truth(inputs), hours, times_at=arguments.times_at))


def _declare_anomalies(parser: Parser) -> None:
    parser.forecast(required=False)
    parser.truth(required=False)
    _declare_years(parser)
    parser.add_argument("--days", type=int, default=0, help="Average the climate over this many days on either side.")


def _forecast_or_truth(inputs: Inputs) -> Any:
    arguments = inputs.arguments
    if bool(arguments.forecast) == bool(arguments.truth):
        raise InputError("give either --forecast or --truth")
    return inputs.cube("forecast" if arguments.forecast else "truth")


def _anomalies(inputs: Inputs) -> Outcome:
    arguments, cube = inputs.arguments, _forecast_or_truth(inputs)
    return Outcome(_derive().anomalies(cube, years=arguments.years, days=arguments.days))


def _declare_climatology(parser: Parser) -> None:
    parser.forecast("The forecast whose runs, leads and points it is to have.")
    parser.truth()
    _declare_years(parser)


def _declare_regimes(parser: Parser) -> None:
    parser.forecast("Pressure forecasts to label; if there are none, the analyses are labelled.", required=False)
    parser.files("truth", "The pressure analyses that define the regimes.")
    parser.add_argument("--count", type=int, default=4, help="How many regimes. Default: 4.")
    parser.add_argument("--seed", type=int, default=0, help="Seed for the clustering. Default: 0.")


DERIVING = {
    "interpolate": Command("Take a gridded forecast or truth to sites.", _declare_interpolate, _interpolate, "sites"),
    "periods": Command(
        "Turn accumulations into periods, or state the periods that a file leaves out.",
        _declare_periods,
        _periods,
        "amounts",
    ),
    "lagged": Command(
        "Join each run with older ones into one ensemble.",
        _declare_lagged,
        lambda inputs: Outcome(_derive().lagged(inputs.cube("forecast"), inputs.arguments.hours)),
        "forecast",
    ),
    "anomalies": Command(
        "Take a forecast's or a truth's own climate from it.", _declare_anomalies, _anomalies, "anomalies"
    ),
    "climatology": Command(
        "Make a forecast of what the date was like in other years.",
        _declare_climatology,
        lambda inputs: Outcome(
            _derive().climatology(inputs.cube("truth"), inputs.cube("forecast"), years=inputs.arguments.years)
        ),
        "forecast",
    ),
    "regimes": Command(
        "Label pressure fields by weather regime.",
        _declare_regimes,
        lambda inputs: Outcome(
            _derive().regimes(
                inputs.cube("truth"), inputs.cube("forecast"), count=inputs.arguments.count, seed=inputs.arguments.seed
            )
        ),
        "labels",
    ),
}
