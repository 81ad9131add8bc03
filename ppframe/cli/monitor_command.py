"""`ppframe monitor`."""

from ppframe.cli.command import Command, Outcome, Parser
from ppframe.cli.inputs import Inputs

#: The exit status with --fail-on-alarm.
ALARM = 4


def _declare(parser: Parser) -> None:
    parser.forecast("The forecasts as they were issued, in any form.")
    parser.truth()
    parser.files("raw", "The forecasts before calibration, which the issued ones should beat.", required=False)
    parser.json()
    parser.add_argument("--report", metavar="FILE.html", help="Write a page with the alarms and the time series.")
    parser.add_argument("--fail-on-alarm", action="store_true", help=f"Exit with status {ALARM} if there is an alarm.")


def _monitor(inputs: Inputs) -> Outcome:
    from ppframe.monitoring.checking import monitor

    arguments = inputs.arguments
    forecast = inputs.cube("forecast")
    truth = inputs.cube("truth")
    findings = monitor(forecast, truth, raw=inputs.cube("raw"), report=arguments.report)
    text = findings.to_json() if arguments.json else str(findings)
    return Outcome(text=text, exit_status=ALARM if findings.alarms and arguments.fail_on_alarm else 0)


MONITOR = Command("Raise alarms about issued forecasts and their stations.", _declare, _monitor, prints=True)
