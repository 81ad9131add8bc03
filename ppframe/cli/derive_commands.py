"""The commands of `ppframe.derive`."""

from typing import Any

from ppframe.cli.command import Command, Inputs, Outcome, Parser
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
    parser.add_argument("--hours", required=True, nargs="+", type=float, help="How much older each further run is.")


def _declare_anomalies(parser: Parser) -> None:
    parser.forecast(required=False)
    parser.truth(required=False)
    _declare_years(parser)
    parser.add_argument("--days", type=int, default=0, help="Average the climate over this many days on either side.")


def _anomalies(inputs: Inputs) -> Outcome:
    arguments = inputs.arguments
    if bool(arguments.forecast) == bool(arguments.truth):
        raise InputError("give either --forecast or --truth")
    cube = inputs.cube("forecast" if arguments.forecast else "truth")
    return Outcome(_derive().anomalies(cube, years=arguments.years, days=arguments.days))


def _declare_climatology(parser: Parser) -> None:
    parser.forecast("The forecast whose runs, leads and points it is to have.")
    parser.truth()
    _declare_years(parser)


def _declare_regimes(parser: Parser) -> None:
    parser.forecast("Pressure forecasts to label; if there are none, the analyses are labelled.", required=False)
    parser.files("truth", "The pressure analyses that define the regimes.")
    parser.add_argument("--count", type=int, default=4, help="How many regimes. Default: 4.")


DERIVING = {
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
            _derive().regimes(inputs.cube("truth"), inputs.cube("forecast"), count=inputs.arguments.count)
        ),
        "labels",
    ),
}
