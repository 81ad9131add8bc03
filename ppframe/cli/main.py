"""Finding a command, running it, and turning bad input into one message."""

import gc
import io
import os
import re
import signal
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from importlib.metadata import version
from typing import Any

from ppframe.cli.command import Command, Group, Outcome, Parser
from ppframe.cli.computing import computing
from ppframe.cli.core_commands import COMMANDS
from ppframe.cli.display import progress_shown
from ppframe.cli.inputs import Inputs
from ppframe.cli.logs import log, log_more, messages_shown
from ppframe.cli.plugin_commands import KINDS, commands_for
from ppframe.errors import InputError, listing, unknown
from ppframe.registry import installed

FAULT, BAD_INPUT, OUT_OF_MEMORY, INTERRUPTED = 1, 2, 3, 130
_SUMMARY = "Calibrate, reorder, update and verify ensemble weather forecasts."
_BRACKETS = """
A command in brackets stands for the file that it would write:
  ppframe convert --forecast [ METHOD apply --forecast a.nc --model m.nc ] --to members --output b.nc"""
DEEPEST = 32
Words = list["str | Words"]


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is not None:
        return _status_of(arguments)
    # A suite stops a task with SIGTERM; this lets a half-written file be removed.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):  # a scheduler's locale may be ASCII, and a station's name not
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(10_000)  # imports and compiling make many objects, and few of them garbage
    status = _status_of(sys.argv[1:])
    gc.freeze()  # or Python would look through all of Iris and Numba for garbage as it exits
    return status


def _status_of(arguments: Sequence[str]) -> int:
    with messages_shown():
        try:
            if text := _prepare(nest(arguments), outermost=True)().text:
                print(text, flush=True)
        except InputError as error:
            log.error("%s", error)
            return BAD_INPUT
        except MemoryError as error:
            log.error("there is not enough memory: %s", str(error) or "the system refused more")
            return OUT_OF_MEMORY
        except BrokenPipeError:  # the reader, such as head, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except KeyboardInterrupt:
            return INTERRUPTED
        except Exception:
            log.exception("this is a fault in ppframe or in a plugin, and not in the input")
            return FAULT
    return 0


def _prepare(words: Words, *, outermost: bool = False) -> Callable[[], Outcome]:
    """Check the words of a command and of those bracketed in it, so that none runs unless all can."""
    name, command, words = _find(words)
    if isinstance(command, str):
        if not outermost:
            raise InputError("a bracketed command must give a forecast or a model")
        return lambda: Outcome(text=command)

    bracketed: dict[str, Callable[[], Any]] = {}
    flat = [word if isinstance(word, str) else _stand_in(word, bracketed) for word in words]
    if not (command.writes or outermost):
        raise InputError(f"{name} writes no file, so it cannot stand in brackets")
    inputs = Inputs(parser_for(name, command, outermost=outermost).parse(_joined(flat)), bracketed)
    output = getattr(inputs.arguments, "output", None)
    if output in bracketed:
        raise InputError("--output needs a file name, not a bracketed command")

    def run() -> Outcome:
        if outermost:
            log_more(verbose=inputs.arguments.verbose, file=inputs.arguments.log)
        start = time.perf_counter()
        log.info("started %s %s", name, " ".join(flat))
        with ExitStack() as stack:
            if outermost and command.slow:
                stack.enter_context(computing(inputs.arguments.workers, inputs.arguments.scheduler))
                stack.enter_context(progress_shown())
            outcome = _run(command, inputs, output)
        log.info(
            "finished %s in %.1f s%s", name, time.perf_counter() - start, f", and wrote {output}" if output else ""
        )
        return outcome

    return run


def parser_for(name: str, command: Command, *, outermost: bool) -> Parser:
    parser = Parser(prog=name, description=command.summary, allow_abbrev=False)
    command.declare(parser)
    if command.writes:
        formats = ".nc" if command.writes == "model" else ".nc, .zarr, .csv, .csv.gz or .parquet"
        required = outermost and not command.prints
        parser.add_argument("--output", required=required, metavar="FILE", help=f"For the {command.writes}: {formats}.")
    if outermost:
        _declare_running(parser, command)
    return parser


def _declare_running(parser: Parser, command: Command) -> None:
    group = parser.add_argument_group("running")
    group.add_argument("--verbose", action="store_true", help="Say what is being done, with the time on each line.")
    group.add_argument("--log", metavar="FILE", help="Add all messages to this file too, with their times.")
    if command.slow:
        where = group.add_mutually_exclusive_group()
        where.add_argument("--workers", type=int, metavar="N", help="Threads to use; one for each core if unset.")
        where.add_argument("--scheduler", metavar="ADDRESS", help="Compute on this dask.distributed cluster.")


def _run(command: Command, inputs: Inputs, output: str | None) -> Outcome:
    if output is not None:
        from ppframe.io.saving import check_output, save

        check_output(output, for_model=command.writes == "model")
    try:
        outcome = command.run(inputs)
        if output is not None:
            as_table = command.writes == "forecast" and not output.rstrip("/").endswith((".nc", ".zarr"))
            save(
                outcome.result,
                output,
                truth=inputs.observations() if as_table and outcome.truth is None else outcome.truth,
            )
        return outcome
    except (InputError, OSError, RuntimeError) as error:
        # Data are read lazily, so a damaged file may come to light only now.
        if isinstance(error, RuntimeError) and not str(error).startswith("NetCDF"):
            raise
        cause = error if isinstance(error, InputError) else f"a file could not be read: {error}"
        files = "; ".join(f"{role}: {listing(names, 2)}" for role, names in inputs.read.items())
        raise InputError(f"{cause} ({files})" if files else cause) from None


def _find(words: Words) -> tuple[str, Command | str, Words]:
    """The command's name, the command (or a text that answers the request), and the words that remain."""
    first, *rest = words or ["--help"]
    if first == "--version":
        return "ppframe", f"ppframe {version('ppframe')}", []
    registry = installed()
    available = COMMANDS | {name: commands_for(p) for name, p in registry.plugins.items() if name not in COMMANDS}
    if first in ("--help", "-h"):
        sections = {"commands": COMMANDS} | {
            f"{kind.__name__.lower()}s": {n: available[n] for n, p in registry.plugins.items() if issubclass(p, kind)}
            for kind in KINDS
        }
        return "ppframe", _menu("ppframe", _SUMMARY, sections) + "\n" + _BRACKETS, []
    if not isinstance(first, str):
        raise InputError("a command must come before the first bracket")
    if first not in available:
        registry.find(first, what="command", others=COMMANDS)
    name, command = f"ppframe {first}", available[first]
    if isinstance(command, Command):
        return name, command, rest
    second, *rest = rest or [""]
    if second in ("--help", "-h"):
        return name, _menu(name, command.summary, {"commands": command.commands}), []
    if not isinstance(second, str) or not second or second.startswith("-"):
        raise InputError(f"{name} must be followed by {' or '.join(command.commands)}")
    if second not in command.commands:
        raise unknown(f"{first} command", second, command.commands)
    return f"{name} {second}", command.commands[second], rest


def _menu(name: str, summary: str, sections: Mapping[str, Mapping[str, Command | Group]]) -> str:
    lines = [f"usage: {name} COMMAND [--help] ...", "", summary]
    for heading, commands in sections.items():
        titles = {f"{word} {'|'.join(c.commands)}" if isinstance(c, Group) else word: c for word, c in commands.items()}
        if titles:
            width = max(map(len, titles)) + 2
            lines += ["", f"{heading}:", *(f"  {title:<{width}}{c.summary}" for title, c in titles.items())]
    return "\n".join(lines)


def _stand_in(words: Words, bracketed: dict[str, Callable[[], Any]]) -> str:
    run = _prepare(words)
    name = f"[ {' '.join(word for word in words if isinstance(word, str))} ]"
    name += "'" * sum(other.startswith(name) for other in bracketed)
    bracketed[name] = lambda: run().result
    return name


def _joined(words: list[str]) -> list[str]:
    """Tie a negative number to its flag, lest it be taken for one, and a bracketed extra to its `NAME=`."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-(\.?\d|inf)", word):
            joined[-1] += f"={word}"
        elif joined and joined[-1].endswith("=") and word.startswith("[ "):
            joined[-1] += word
        else:
            joined.append(word)
    return joined


def nest(words: Sequence[str]) -> Words:
    """The words, with those of each bracketed command in a list of their own."""
    open_commands: list[Words] = [[]]
    for word in words:
        if word == "[":
            if len(open_commands) > DEEPEST:
                raise InputError(f"brackets may be nested {DEEPEST} deep at most")
            open_commands.append([])
        elif word == "]":
            if len(open_commands) == 1:
                raise InputError("a ] has no [ before it; brackets need spaces around them")
            if not (command := open_commands.pop()):
                raise InputError("a pair of brackets is empty")
            open_commands[-1].append(command)
        else:
            open_commands[-1].append(word)
    if len(open_commands) > 1:
        raise InputError("a [ is never closed; brackets need spaces around them")
    return open_commands[0]
