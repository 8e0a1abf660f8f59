"""What ppnb raises and warns with, and the phrases that its messages share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """The input cannot be analysed. The message names the cause and what to do about it."""


class PPNBWarning(UserWarning):
    """Something that a reader of the result should know. Also kept in `Result.warnings`."""


def count(number: int, noun: str) -> str:
    """'1 row' or '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: Any, most: int = 5) -> str:
    """The first few items of a sequence or array, joined by commas."""
    return ", ".join(str(item) for item in items[:most]) + (", ..." if len(items) > most else "")


def quoted(names: Sequence[object], most: int = 5) -> str:
    """The first few names, each in double quotes."""
    return listing([f'"{name}"' for name in names[: most + 1]], most)


def suggestion(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice or, if none is near, the choices."""
    known = {str(choice).casefold(): choice for choice in choices}
    near = get_close_matches(str(word).casefold(), known, n=1)
    if near:
        return f'Did you mean "{known[near[0]]}"?'
    return f"Choose from {quoted(list(known.values()), most=12)}."
