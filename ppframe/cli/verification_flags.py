"""The flags that every command which prints scores has."""

from collections.abc import Container
from typing import Any, get_args

from ppframe.cli.command import Parser
from ppframe.cli.inputs import Inputs
from ppframe.contract.statistics import CLIMATE_HELP, ClimateRule
from ppframe.errors import InputError

#: A scorer's option of one of these names serves the comparison as well, so that there is one flag for both.
_SHARED = ("seed", "climate")
_CLIMATOLOGY = "climatology"


def declare_verification(parser: Parser, own_options: Container[str] = ()) -> None:
    group = parser.add_argument_group("averaging and comparing")
    group.add_argument(
        "--reference",
        nargs="+",
        metavar="FILE",
        help=f"The forecast to measure skill against, or the word {_CLIMATOLOGY}.",
    )
    grouping = group.add_mutually_exclusive_group()
    grouping.add_argument(
        "--by", metavar="GROUP", help="Also for each lead, run, season, site, point, or value of a named coordinate."
    )
    grouping.add_argument("--labels", metavar="FILE", help="Also for each label in this field, such as a regime.")
    group.add_argument("--weights", choices=["area"], help="Weight the cells of a grid by their area.")
    group.add_argument(
        "--block-length", type=int, metavar="N", help="Runs in a block for resampling; from the data if unset."
    )
    if "seed" not in own_options:
        group.add_argument("--seed", type=int, metavar="N", help="Seed for resampling. Default: 0.")
    if "climate" not in own_options:
        group.add_argument("--climate", choices=get_args(ClimateRule), help=f"{CLIMATE_HELP} Default: nearby-days.")
    group.add_argument("--summary", metavar="FILE", help="Save what is printed, in full: .csv, .json or .nc.")
    group.add_argument("--report", metavar="FILE.html", help="Write a page of figures and findings.")
    parser.json()


def check_destinations(inputs: Inputs) -> None:
    """Refuse a bad name before the work, not after."""
    from ppframe.verification.exports import ENDINGS, REPORT_ENDINGS, check_ending

    if inputs.arguments.summary:
        check_ending(inputs.arguments.summary, ENDINGS, "summary")
    if inputs.arguments.report:
        check_ending(inputs.arguments.report, REPORT_ENDINGS, "report")


def verify_settings(inputs: Inputs, own_options: dict[str, Any], *, by_quantity: bool = False) -> dict[str, Any]:
    """The keywords of `verify` that were asked for."""
    arguments = inputs.arguments
    settings = {name: getattr(arguments, name, None) for name in ("by", "weights", "block_length", *_SHARED)}
    settings |= {name: own_options[name] for name in _SHARED if name in own_options}
    if arguments.labels:
        labels_as_extra = inputs.replaced(extra=[f"labels={arguments.labels}"])
        settings["by"] = labels_as_extra.extras()["labels"]
    if arguments.reference == [_CLIMATOLOGY]:
        settings["reference"] = _CLIMATOLOGY
    elif arguments.reference:
        reference_as_forecast = inputs.replaced(forecast=arguments.reference)
        settings["reference"] = cubes_of(reference_as_forecast, "forecast", by_quantity=by_quantity)
        inputs.files_read["reference"] = arguments.reference
    return {name: value for name, value in settings.items() if value is not None}


def cubes_of(inputs: Inputs, role: str, *, by_quantity: bool) -> Any:
    """One cube from all the files of a role, or if `by_quantity` a list with one for each file or pattern."""
    if not by_quantity:
        return inputs.cube(role)
    names = getattr(inputs.arguments, role)
    if len(names) < 2:
        raise InputError(f"--{role} needs a file, or a quoted pattern, for each of several quantities")
    cubes = [inputs.replaced(**{role: [name]}).cube(role) for name in names]
    inputs.files_read[role] = names
    return cubes
