"""`ppframe demo`: a whole chain on made-up data, and the commands to do the same with real files."""

import shlex
import shutil
import sys
from pathlib import Path

from ppframe.backtesting import backtest, default_scorer
from ppframe.cli.command import Command, Outcome, Parser
from ppframe.cli.inputs import Inputs
from ppframe.errors import InputError, error_context
from ppframe.interfaces import Adjuster
from ppframe.pipeline import Pipeline
from ppframe.registry import installed

_RUNS, _TEST_FROM, _NOTICE = 120, "2024-03-01", "6h"


def _declare(parser: Parser) -> None:
    parser.add_argument("folder", nargs="?", default="ppframe-demo", help="Where to write; default: ppframe-demo.")


def _run(inputs: Inputs) -> Outcome:
    from ppframe import samples
    from ppframe.io.saving import save

    folder = Path(inputs.arguments.folder)
    if not (text := installed().hook.ppframe_demo_chain()):
        raise InputError("no installed package offers a chain for the demo")
    chain, history, truth, today = (
        folder / name
        for name in ("demo_chain.toml", "synthetic_history.nc", "synthetic_truth.nc", "synthetic_today.nc")
    )
    with error_context(folder):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not chain.exists():  # it is there to be edited
                chain.write_text(text)
        except OSError as error:
            raise InputError(f"cannot be written to: {error.strerror}") from None

    forecasts, observed = samples.ensemble(runs=_RUNS + 1, leads=range(6, 49, 6), points=12, members=10)
    for cube in (forecasts, observed):  # the sample's sites lie on a line, which makes a dull map
        cube.coord("longitude").points = cube.coord("longitude").points[[k * 5 % 12 for k in range(12)]]
    for cube, path in ((forecasts[:-1], history), (observed, truth), (forecasts[-1], today)):
        save(cube, path)
    steps, report = Pipeline.from_file(chain), folder / "report.html"
    notice = _NOTICE if any(isinstance(step, Adjuster) for step in steps.steps) else None
    result = backtest(steps, forecasts[:-1], observed, test_from=_TEST_FROM, notice=notice)
    result.report(report)
    trial = ["--test-from", _TEST_FROM, *(["--notice", notice] if notice else []), "--report", report]

    model, calibrated = folder / "model.nc", folder / "calibrated.nc"
    commands = [
        ["backtest", chain, "--forecast", history, "--truth", truth, *trial],
        ["pipeline", "fit", chain, "--forecast", history, "--truth", truth, "--output", model],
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


def _program() -> str:
    """How to start ppframe from this shell."""
    started = Path(sys.argv[0])
    return str(started) if started.name == "ppframe" and not shutil.which("ppframe") else "ppframe"


DEMO = Command("Run a chain on synthetic data, and write a report.", _declare, _run, prints=True)
