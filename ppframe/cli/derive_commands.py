"""The commands of `ppframe.derive`."""

import re
from contextlib import suppress
from typing import Any

from ppframe.cli.command import Command, Group, Outcome, Parser
from ppframe.cli.inputs import Inputs
from ppframe.errors import InputError

_OTHER_AXIS = str.maketrans("xyuvXYUV", "yxvuYXVU")


def _derive() -> Any:
    """`ppframe.derive`, imported only when a command runs, since it needs Iris."""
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


def _lagged(inputs: Inputs) -> Outcome:
    forecast = inputs.cube("forecast")
    return Outcome(_derive().lagged(forecast, inputs.arguments.hours))


def _declare_interpolate(parser: Parser) -> None:
    parser.forecast("A forecast on a grid, or members at stations.", required=False)
    parser.truth("Gridded analyses or observations at stations, in place of a forecast.", required=False)
    where = parser.add_mutually_exclusive_group(required=True)
    sites = "A list of stations, a table or a NetCDF file of sites, with their positions."
    where.add_argument("--sites", nargs="+", action="extend", metavar="FILE", help=sites)
    where.add_argument("--grid", nargs=1, metavar="LIKE", help="Any file on the grid that is wanted.")
    schemes = ("bilinear", "nearest", "area-weighted")
    parser.add_argument("--scheme", choices=schemes, default="bilinear", help="Default: bilinear.")
    parser.files("orography", "The model's ground, to correct a temperature to each point's altitude.", required=False)
    parser.add_argument(
        "--lapse-rate",
        type=float,
        metavar="K/KM",
        help="For that correction. Default: the quantity's own, such as 6.5.",
    )
    parser.files("background", "For stations: a first guess on a grid, which they correct.", required=False)
    parser.extras()


def _interpolate(inputs: Inputs) -> Outcome:
    arguments = inputs.arguments
    if arguments.lapse_rate is not None and not arguments.orography:
        raise InputError("--lapse-rate needs the model's ground; give it with --orography")
    if arguments.extra and not arguments.grid:
        raise InputError("the extras altitude and land are for a grid; sites state their own")
    cube = _forecast_or_truth(inputs)
    settings = {"scheme": arguments.scheme, "other_component": _other_component(inputs, cube)}
    settings["orography"] = inputs.cube("orography")
    settings["background"] = inputs.cube("background")
    if arguments.lapse_rate is not None:
        settings["lapse_rate"] = arguments.lapse_rate
    if arguments.grid:
        result = _derive().regrid(cube, inputs.cube("grid"), extras=inputs.extras(), **settings)
    else:
        result = _derive().interpolate(cube, inputs.cube("sites"), **settings)
    return Outcome(result, truth=result if arguments.truth else None)


def _other_component(inputs: Inputs, cube: Any) -> Any:
    """For members of a wind along its grid, the other component at that level, if the same files hold it."""
    from ppframe.derive.wind import PAIRS

    others = {}
    for u_name, v_name in PAIRS[1:]:  # the first pair is eastward and northward
        others[u_name] = v_name
        others[v_name] = u_name
    told = _told_quantity(inputs)
    if cube.name() not in others or cube.coords("percentile") or not told:
        return None
    name, at, level = told.partition("@")
    # A variable's own name, such as x_wind_10m or u10, differs from the other's in one letter.
    swapped = re.sub("[xyuv]", lambda letter: letter[0].translate(_OTHER_AXIS), name, count=1, flags=re.IGNORECASE)
    for guess in (swapped, others[cube.name()]):
        with suppress(InputError):
            other = inputs.cube(_role(inputs), quantity=guess + at + level)
            if other.name() == others[cube.name()]:
                return other
    return None


def _told_quantity(inputs: Inputs) -> str:
    own = inputs.arguments.truth_quantity if _role(inputs) == "truth" else None
    return own or inputs.arguments.quantity or ""


def _declare_periods(parser: Parser) -> None:
    parser.forecast("Members: running totals, buckets, shorter periods or instants.", required=False)
    parser.truth(required=False)
    parser.add_argument("--hours", required=True, help="The length of each period, or 'month'.")
    parser.add_argument(
        "--statistic",
        choices=("sum", "mean", "maximum", "minimum", "change"),
        help="If unset, that of its own cell method, or the sum of an amount. A change is a ramp over the period.",
    )
    parser.add_argument("--ending-at", nargs="+", type=float, metavar="HOUR", help="Only at these hours of the day.")
    parser.add_argument("--zone", help="Count days and hours by its clocks: Europe/Berlin, say, or UTC+01:00.")
    parser.add_argument(
        "--times-at",
        choices=("start", "middle", "end"),
        help="Gather nothing: each value is over such a period already, and its time marks this part of it.",
    )
    parser.add_argument(
        "--restarts",
        metavar="WHEN",
        help="The values are running totals or means that restart then: run, never, every 6h, or at 09:00 UTC.",
    )


def _periods(inputs: Inputs) -> Outcome:
    arguments = inputs.arguments
    try:
        hours = arguments.hours if arguments.hours == "month" else float(arguments.hours)
    except ValueError:
        raise InputError(f"--hours takes a number or month, not {arguments.hours!r}") from None
    settings = {name: getattr(arguments, name) for name in ("statistic", "ending_at", "times_at", "restarts", "zone")}
    cube = _forecast_or_truth(inputs)
    if arguments.truth and cube.coords("time"):  # analyses may have runs and leads, which mean nothing here
        cube = cube.copy(cube.core_data())
        for coord in (*cube.coords("forecast_reference_time"), *cube.coords("forecast_period")):
            cube.remove_coord(coord)
    return Outcome(_derive().periods(cube, hours, **settings))


def _declare_aggregate(parser: Parser) -> None:
    parser.forecast("Members that are coherent from point to point.", required=False)
    parser.truth(required=False)
    statistics = ("sum", "mean", "maximum", "minimum")
    parser.add_argument("--statistic", choices=statistics, required=True, help="By default, over all the points.")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--labels", metavar="FILE", help="Over regions: a field or table that numbers them.")
    where.add_argument("--within", metavar="25km", help="Over the points that are so near to each point.")
    parser.add_argument("--weights", metavar="FILE", help="A field or table of weights, or the word area.")


def _aggregate(inputs: Inputs) -> Outcome:
    arguments = inputs.arguments
    files = {"labels": arguments.labels, "weights": None if arguments.weights == "area" else arguments.weights}
    fields = inputs.replaced(extra=[f"{name}={file}" for name, file in files.items() if file]).extras()
    settings = {"within": arguments.within, "weights": arguments.weights} | fields
    result = _derive().aggregate(_forecast_or_truth(inputs), arguments.statistic, **settings)
    return Outcome(result, truth=result if arguments.truth else None)


def _wind(what: str) -> Command:
    def declare(parser: Parser) -> None:
        parser.forecast("The two components: a file of each, or files that hold both.", required=False)
        parser.truth("The same of a truth, in place of a forecast.", required=False)

    def run(inputs: Inputs) -> Outcome:
        derive = getattr(_derive(), f"wind_{what}")
        u, v = _components(inputs)
        return Outcome(derive(u, v))

    return Command(f"The {what} of the wind, member by member.", declare, run, "wind")


def _components(inputs: Inputs) -> list[Any]:
    """The wind's two components. `--quantity` may name both, as in u100,v100, or give their level, as in @10m."""
    from ppframe.derive.wind import PAIRS

    role = _role(inputs)
    told = _told_quantity(inputs)
    files = getattr(inputs.arguments, role)
    if len(files) == 2 and not told:
        with suppress(InputError):
            return [inputs.replaced(**{role: [file]}).cube(role) for file in files]
    if told and not told.startswith("@") and told.count(",") != 1:
        raise InputError(f"--quantity takes both components, as in u10,v10, or a level, as in @10m; not {told!r}")

    candidates = [told.split(",")] if "," in told else [[u + told, v + told] for u, v in PAIRS]
    faults = []
    for pair in candidates:
        try:
            return [inputs.cube(role, quantity=name) for name in pair]
        except InputError as error:
            faults.append(error)
    # Prefer an error that says more than "it holds ..., not x_wind".
    telling = [fault for fault in faults if not str(fault).endswith(f"_wind{told}")]
    raise (telling or faults)[0]


def _declare_anomalies(parser: Parser) -> None:
    parser.forecast(required=False)
    parser.truth(required=False)
    _declare_years(parser)
    parser.add_argument("--days", type=int, default=0, help="Average the climate over this many days on either side.")


def _role(inputs: Inputs) -> str:
    if bool(inputs.arguments.forecast) == bool(inputs.arguments.truth):
        raise InputError("give either --forecast or --truth")
    return "forecast" if inputs.arguments.forecast else "truth"


def _forecast_or_truth(inputs: Inputs) -> Any:
    return inputs.cube(_role(inputs))


def _anomalies(inputs: Inputs) -> Outcome:
    arguments = inputs.arguments
    cube = _forecast_or_truth(inputs)
    return Outcome(_derive().anomalies(cube, years=arguments.years, days=arguments.days))


def _declare_climatology(parser: Parser) -> None:
    parser.forecast("The forecast whose runs, leads and points it is to have.")
    parser.truth()
    _declare_years(parser)


def _climatology(inputs: Inputs) -> Outcome:
    forecast = inputs.cube("forecast")
    truth = inputs.cube("truth")
    return Outcome(_derive().climatology(truth, forecast, years=inputs.arguments.years))


def _declare_regimes(parser: Parser) -> None:
    parser.forecast("Pressure forecasts to label; if there are none, the analyses are labelled.", required=False)
    parser.truth("The pressure analyses that define the regimes.")
    parser.add_argument("--count", type=int, default=4, help="How many regimes. Default: 4.")
    parser.add_argument("--seed", type=int, default=0, help="Seed for the clustering. Default: 0.")


def _regimes(inputs: Inputs) -> Outcome:
    truth = inputs.cube("truth")
    forecast = inputs.cube("forecast")
    return Outcome(_derive().regimes(truth, forecast, count=inputs.arguments.count, seed=inputs.arguments.seed))


DERIVING: dict[str, Command | Group] = {
    "interpolate": Command(
        "Take a field or stations to sites, or to a grid.", _declare_interpolate, _interpolate, "field"
    ),
    "periods": Command(
        "Sum, average or take extremes over periods, or state those that a file leaves out.",
        _declare_periods,
        _periods,
        "amounts",
    ),
    "aggregate": Command(
        "Sum, average or take extremes over points, regions or a radius.", _declare_aggregate, _aggregate, "aggregate"
    ),
    "wind": Group("The speed or the direction of the wind.", {what: _wind(what) for what in ("speed", "direction")}),
    "lagged": Command("Join each run with older ones into one ensemble.", _declare_lagged, _lagged, "forecast"),
    "anomalies": Command(
        "Take a forecast's or a truth's own climate from it.", _declare_anomalies, _anomalies, "anomalies"
    ),
    "climatology": Command(
        "Make a forecast of what the date was like in other years.", _declare_climatology, _climatology, "forecast"
    ),
    "regimes": Command("Label pressure fields by weather regime.", _declare_regimes, _regimes, "labels"),
}
