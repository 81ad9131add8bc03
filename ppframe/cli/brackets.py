"""A command in square brackets stands for the file that it would write."""

from collections.abc import Sequence

from ppframe.errors import InputError

DEEPEST = 32
Words = list["str | Words"]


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
