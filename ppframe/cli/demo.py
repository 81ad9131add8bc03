"""`ppframe demo`: a whole chain on made-up data, and the commands to do the same with real files."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Any

from ppframe.backtesting import backtest, default_scorer
from ppframe.cli.command import Command, Outcome, Parser
from ppframe.cli.inputs import Inputs
from ppframe.errors import InputError, error_context
from ppframe.interfaces import Adjuster
from ppframe.pipeline import Pipeline
from ppframe.registry import installed

_RUNS = 120
_TEST_FROM = "2024-03-01"
_NOTICE = "6h"


def _declare(parser: Parser) -> None:
    parser.add_argument("folder", nargs="?", default="ppframe-demo", help="Where to write; default: ppframe-demo.")


def _run(inputs: Inputs) -> Outcome:
    from ppframe.io.saving import save

    folder = Path(inputs.arguments.folder)
    chain = folder / "demo_chain.toml"
    history = folder / "synthetic_history.nc"
    truth = folder / "synthetic_truth.nc"
    today = folder / "synthetic_today.nc"
    report = folder / "report.html"
    model = folder / "model.nc"
    calibrated = folder / "calibrated.nc"

    _write_chain(chain)
    forecasts, observed = _synthetic_data()
    save(forecasts[:-1], history)
    save(observed, truth)
    save(forecasts[-1], today)

    pipeline = Pipeline.from_file(chain)
    has_adjuster = any(isinstance(step, Adjuster) for step in pipeline.steps)
    notice = _NOTICE if has_adjuster else None
    result = backtest(pipeline, forecasts[:-1], observed, test_from=_TEST_FROM, notice=notice)
    result.report(report)

    notice_flags = ["--notice", notice] if notice else []
    backtest_flags = ["--test-from", _TEST_FROM, *notice_flags]
    commands = [
        ["backtest", chain, "--forecast", history, "--truth", truth, *backtest_flags, "--report", report],
        ["pipeline", "fit", chain, "--forecast", history, "--truth", truth, *notice_flags, "--output", model],
        ["pipeline", "apply", chain, "--forecast", today, "--model", model, "--output", calibrated],
        [default_scorer().name, "--forecast", calibrated, "--truth", truth, "--by", "lead"],
    ]
    lines = "\n".join("  " + shlex.join([_program(), *map(str, command)]) for command in commands)
    return Outcome(
        text=f"SYNTHETIC data, not real weather: {_RUNS} runs of temperature at 12 made-up sites, in {folder}.\n"
        f"Mean score in K of the runs from {_TEST_FROM} on, out of sample; lower is better.\n\n{result}\n\n"
        "The first command repeats this; the others train, calibrate a new run and verify it.\n"
        f"Swap in your own NetCDF files or tables:\n\n{lines}\n\n"
        f"The report, for a browser: {report.resolve().as_uri()}"
    )


def _write_chain(path: Path) -> None:
    """A file that exists is kept, since the user may have edited it."""
    text = installed().hook.ppframe_demo_chain()
    if not text:
        raise InputError("no installed package offers a chain for the demo")
    with error_context(path.parent):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if not path.exists():
                path.write_text(text)
        except OSError as error:
            raise InputError(f"cannot be written to: {error.strerror}") from None


def _synthetic_data() -> tuple[Any, Any]:
    """The forecasts, with one more run to serve as today's, and their truth."""
    from ppframe import samples

    forecasts, observed = samples.ensemble(runs=_RUNS + 1, leads=range(6, 49, 6), points=12, members=10)
    # The sample's sites lie on a line, so shuffle their longitudes to spread them over the map.
    shuffled = [site * 5 % 12 for site in range(12)]
    for cube in (forecasts, observed):
        longitude = cube.coord("longitude")
        longitude.points = longitude.points[shuffled]
    return forecasts, observed


def _program() -> str:
    """How to start ppframe from this shell."""
    started = Path(sys.argv[0])
    return str(started) if started.name == "ppframe" and not shutil.which("ppframe") else "ppframe"


DEMO = Command("Run a chain on synthetic data, and write a report.", _declare, _run, prints=True)
