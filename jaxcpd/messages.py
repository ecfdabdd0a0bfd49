"""Errors and notes that name options as data, so that the command can name its flags instead."""

from collections.abc import Callable
from string import Formatter
from typing import Any, NamedTuple, Self

UNSET = ...


class Option(NamedTuple):
    name: str
    value: Any = UNSET
    is_word: bool = False  # whether the value is one of the library's words, not the user's text


def in_python(option: Option) -> str:
    name, value, is_word = option
    if name == "memory":
        return "jaxcpd.memory_budget()"
    if value is UNSET:
        return name
    if name == "method":
        return f"jaxcpd.{value}"
    return f'{name}="{value}"' if is_word else f"{name}={value!r}"


class Message(str):
    """Text that is worded for Python, and that keeps the `Option`s among its `parts`."""

    parts: tuple[str | Option, ...]

    @classmethod
    def of(cls, *pieces: str | Option) -> Self:
        parts = [part for piece in pieces for part in getattr(piece, "parts", [piece])]
        message = cls("".join(in_python(x) if isinstance(x, Option) else x for x in parts))
        message.parts = tuple(parts)
        return message

    def __add__(self, other: str) -> "Message":
        return Message.of(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message.of(other, self)


def worded(template: str, *data: Any, **values: Any) -> Message:
    """Fill in a template as `str.format` does. Its named fields are options.

    >>> worded("{} rows are too few for {min_size=}. Use {missing=drop}, or {grid}.", 3, min_size=5)
    '3 rows are too few for min_size=5. Use missing="drop", or grid.'
    """
    formatter, remaining = Formatter(), iter(data)
    pieces: list[str | Option] = []
    for text, field, spec, conversion in formatter.parse(template):
        pieces.append(text)
        if field == "":
            datum = formatter.convert_field(next(remaining), conversion)
            pieces.append(
                datum if isinstance(datum, Message | Option) else format(datum, spec or "")
            )
        elif field is not None:
            name, has_value, word = field.partition("=")
            value = word or (values[name] if has_value else UNSET)
            pieces.append(Option(name, value, is_word=bool(word)))
    return Message.of(*pieces)


def spelled(text: str, spell: Callable[[Option], str]) -> str:
    """Return the text with each of its options written by `spell`."""
    parts = getattr(text, "parts", [text])
    return "".join(spell(part) if isinstance(part, Option) else part for part in parts)


def printable(text: object) -> str:
    """Show control characters as text, so that a name cannot steer a terminal or break a file."""
    return "".join(x if x.isprintable() or x in "\xa0\u3000" else repr(x)[1:-1] for x in str(text))


def listed(names: Any, most: int = 6) -> str:
    """Write a few names in quotes, and count the rest."""
    names = list(names)
    return ", ".join(map(repr, names[:most])) + f" and {len(names) - most:,} more" * (
        len(names) > most
    )
