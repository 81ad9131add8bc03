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
from typing import Any, NamedTuple

from ppframe.cli.command import Command, Group, Outcome, Parser
from ppframe.cli.computing import computing
from ppframe.cli.core_commands import COMMANDS
from ppframe.cli.display import progress_shown
from ppframe.cli.inputs import Inputs, may_be_table
from ppframe.cli.logs import log, log_more, messages_shown
from ppframe.cli.plugin_commands import KINDS, commands_for
from ppframe.errors import InputError, listing, unknown
from ppframe.registry import installed

# Exit statuses.
FAULT = 1
BAD_INPUT = 2
OUT_OF_MEMORY = 3
INTERRUPTED = 130
_SUMMARY = "Calibrate, reorder, update and verify ensemble weather forecasts."
_BRACKETS = """
A command in brackets stands for the file that it would write:
  ppframe convert --forecast [ METHOD apply --forecast a.nc --model m.nc ] --to members --output b.nc"""
_MOST_NESTED = 32
#: The words of a command. A command in brackets is a list within the list.
Words = list["str | Words"]
#: For the placeholder of each bracketed command, a function that runs it and gives its result.
Bracketed = dict[str, Callable[[], Any]]


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is not None:
        return _exit_status_of(arguments)
    # A suite stops a task with SIGTERM; this lets a half-written file be removed.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    if isinstance(sys.stdout, io.TextIOWrapper):  # a scheduler's ASCII locale cannot print every station's name
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(10_000)  # imports and compiling make many objects, and few of them garbage
    status = _exit_status_of(sys.argv[1:])
    gc.freeze()  # or Python would look through all of Iris and Numba for garbage as it exits
    return status


def _exit_status_of(arguments: Sequence[str]) -> int:
    """Run a command line, and turn any failure into one message."""
    with messages_shown():
        try:
            run = _prepare(nest(arguments), outermost=True)
            outcome = run()
            if outcome.text:
                print(outcome.text, flush=True)
            return outcome.exit_status
        except InputError as error:
            log.error("%s", error)
            return BAD_INPUT
        except MemoryError as error:
            log.error("there is not enough memory: %s", str(error) or "the system refused more")
            return OUT_OF_MEMORY
        except BrokenPipeError:  # the reader, such as head, has closed the pipe
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except KeyboardInterrupt:
            return INTERRUPTED
        except Exception:
            log.exception("this is a fault in ppframe or in a plugin, and not in the input")
            return FAULT
    return 0


def _prepare(words: Words, *, outermost: bool = False) -> Callable[[], Outcome]:
    """Parse a command and those bracketed in it, so that none runs unless all can. Returns what runs it."""
    found = _find_command(words)
    if isinstance(found, str):
        if not outermost:
            raise InputError("a bracketed command must give a forecast or a model")
        return lambda: Outcome(text=found)

    name, command, remaining = found
    bracketed: Bracketed = {}
    flat = [word if isinstance(word, str) else _add_bracketed(word, bracketed) for word in remaining]
    if not (command.writes or outermost):
        raise InputError(f"{name} writes no file, so it cannot stand in brackets")
    parser = parser_for(name, command, outermost=outermost)
    arguments = parser.parse(_attach_values(flat))
    inputs = Inputs(arguments, bracketed)
    output = getattr(arguments, "output", None)
    if output in bracketed:
        raise InputError("--output needs a file name, not a bracketed command")

    def run() -> Outcome:
        if outermost:
            log_more(verbose=arguments.verbose, file=arguments.log)
        start = time.perf_counter()
        log.info("started %s %s", name, " ".join(flat))
        with ExitStack() as stack:
            if outermost and command.slow:
                stack.enter_context(computing(arguments.workers, arguments.scheduler))
                stack.enter_context(progress_shown())
            outcome = _run_and_save(command, inputs, output)
        seconds = time.perf_counter() - start
        written = f", and wrote {output}" if output else ""
        log.info("finished %s in %.1f s%s", name, seconds, written)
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


def _run_and_save(command: Command, inputs: Inputs, output: str | None) -> Outcome:
    if output is not None:
        from ppframe.io.saving import check_output

        check_output(output, for_model=command.writes == "model")
    try:
        outcome = command.run(inputs)
        if output is not None:
            _save(outcome, command, inputs, output)
        return outcome
    except (InputError, OSError, RuntimeError) as error:
        # Data are read lazily, so a damaged file may come to light only now.
        if isinstance(error, RuntimeError) and not str(error).startswith("NetCDF"):
            raise
        cause = error if isinstance(error, InputError) else f"a file could not be read: {error}"
        files = "; ".join(f"{role}: {listing(names, 2)}" for role, names in inputs.files_read.items())
        raise InputError(f"{cause} ({files})" if files else cause) from None


def _save(outcome: Outcome, command: Command, inputs: Inputs, output: str) -> None:
    """A forecast that is saved as a table keeps the observations that came with it."""
    from ppframe.io.saving import save

    truth = outcome.truth
    if truth is None and command.writes == "forecast" and may_be_table(output):
        truth = inputs.observations()
    save(outcome.result, output, truth=truth)


class _Found(NamedTuple):
    #: Such as "ppframe emos fit".
    name: str
    command: Command
    #: The words after the name.
    remaining: Words


def _find_command(words: Words) -> _Found | str:
    """The command that the first words name, or the text that answers --help or --version."""
    first, *rest = words or ["--help"]
    if first == "--version":
        return f"ppframe {version('ppframe')}"
    registry = installed()
    available = dict(COMMANDS)
    for name, plugin in registry.plugins.items():
        if name not in COMMANDS:
            available[name] = commands_for(plugin)
    if first in ("--help", "-h"):
        return _main_help(available)
    if not isinstance(first, str):
        raise InputError("a command must come before the first bracket")
    if first not in available:
        registry.find(first, what="command", others=COMMANDS)  # raises, with the nearest names
    command = available[first]
    if isinstance(command, Group):
        return _find_in_group(first, command, rest)
    return _Found(f"ppframe {first}", command, rest)


def _find_in_group(group_name: str, group: Group, words: Words) -> _Found | str:
    name = f"ppframe {group_name}"
    first, *rest = words or [""]
    if first in ("--help", "-h"):
        return _menu(name, group.summary, {"commands": group.commands})
    if not isinstance(first, str) or not first or first.startswith("-"):
        raise InputError(f"{name} must be followed by {' or '.join(group.commands)}")
    if first not in group.commands:
        raise unknown(f"{group_name} command", first, group.commands)
    return _Found(f"{name} {first}", group.commands[first], rest)


def _main_help(available: Mapping[str, Command | Group]) -> str:
    """The core's commands, and then those of each kind of plugin."""
    sections = {"commands": COMMANDS}
    for kind in KINDS:
        names = [name for name, plugin in installed().plugins.items() if issubclass(plugin, kind)]
        sections[f"{kind.__name__.lower()}s"] = {name: available[name] for name in names}
    return _menu("ppframe", _SUMMARY, sections) + "\n" + _BRACKETS


def _menu(name: str, summary: str, sections: Mapping[str, Mapping[str, Command | Group]]) -> str:
    lines = [f"usage: {name} COMMAND [--help] ...", "", summary]
    for heading, commands in sections.items():
        if not commands:
            continue
        summaries = {}
        for word, command in commands.items():
            title = f"{word} {'|'.join(command.commands)}" if isinstance(command, Group) else word
            summaries[title] = command.summary
        width = max(map(len, summaries)) + 2
        lines += ["", f"{heading}:"]
        lines += [f"  {title:<{width}}{text}" for title, text in summaries.items()]
    return "\n".join(lines)


def _add_bracketed(words: Words, bracketed: Bracketed) -> str:
    """Parse a bracketed command and add it to `bracketed`. Returns the placeholder that is parsed in its place."""
    run = _prepare(words)
    own_words = [word for word in words if isinstance(word, str)]
    placeholder = f"[ {' '.join(own_words)} ]"
    # Commands with the same words are told apart by primes.
    repeats = sum(other.startswith(placeholder) for other in bracketed)
    placeholder += "'" * repeats
    bracketed[placeholder] = lambda: run().result
    return placeholder


def _attach_values(words: list[str]) -> list[str]:
    """Join a negative number to its flag, so that it is not taken for one, and a bracketed extra to its `NAME=`."""
    joined: list[str] = []
    for word in words:
        previous = joined[-1] if joined else ""
        if re.fullmatch(r"--[\w-]+", previous) and re.match(r"-(\.?\d|inf)", word):
            joined[-1] += f"={word}"
        elif previous.endswith("=") and word.startswith("[ "):
            joined[-1] += word
        else:
            joined.append(word)
    return joined


def nest(words: Sequence[str]) -> Words:
    """The words, with those of each bracketed command in a list of their own."""
    open_commands: list[Words] = [[]]
    for word in words:
        if word == "[":
            if len(open_commands) > _MOST_NESTED:
                raise InputError(f"brackets may be nested {_MOST_NESTED} deep at most")
            open_commands.append([])
        elif word == "]":
            if len(open_commands) == 1:
                raise InputError("a ] has no [ before it; brackets need spaces around them")
            command = open_commands.pop()
            if not command:
                raise InputError("a pair of brackets is empty")
            open_commands[-1].append(command)
        else:
            open_commands[-1].append(word)
    if len(open_commands) > 1:
        raise InputError("a [ is never closed; brackets need spaces around them")
    return open_commands[0]
