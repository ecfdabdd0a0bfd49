"""A study's designs and methods by name, each at every point of the grid that concerns it."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any, NamedTuple

Function = Callable[..., Any]
FOR_METHODS = "method."  # before a grid's name that the designs would take too


class Variant(NamedTuple):
    """A design or a method, with some of its arguments set."""

    title: str  # the function's own name
    arguments: dict[str, Any]  # by their columns in the table
    function: Function

    @property
    def name(self) -> str:
        return f"{self.title} at {self.arguments}" if self.arguments else self.title


def on_grid(
    designs: dict[str, Function], methods: dict[str, Function], grid: Any, taken: set[str]
) -> tuple[list[Variant], list[Variant]]:
    """A name goes to the designs if any takes it, and else to each method that does."""
    if not isinstance(grid, Mapping) or not all(map(_is_list, grid.values())):
        raise ValueError(
            f'grid must be a dict of lists, such as {{"n": [50, 99]}}; got {grid!r:.60}.'
        )
    if clashes := taken & grid.keys():
        raise ValueError(f"grid has {min(clashes)!r}, which is a column of the table. Rename it.")
    of_designs, of_methods = {}, {}
    for name, values in grid.items():
        if not name.startswith(FOR_METHODS) and any(_takes(x, name) for x in designs.values()):
            of_designs[name] = list(values)
        elif any(_takes(method, name) for method in methods.values()):
            of_methods[name] = list(values)
        else:
            raise ValueError(f"grid has {name!r}, which no design and no method takes.")

    def for_method(method: Function) -> dict[str, list[Any]]:
        return {name: values for name, values in of_methods.items() if _takes(method, name)}

    return (
        [x for title, f in designs.items() for x in _variants(title, f, of_designs)],
        [x for title, f in methods.items() for x in _variants(title, f, for_method(f))],
    )


def named(argument: str, given: Any) -> dict[str, Function]:
    """From one function, several, or several by name."""
    members = list(given.values()) if isinstance(given, Mapping) else given
    listed = list(members) if isinstance(members, list | tuple) else [members]
    if not listed or not all(map(callable, listed)):
        raise ValueError(
            f"{argument} must be a function, or a list or dict of functions; got {given!r:.60}."
        )
    titles = list(map(str, given)) if isinstance(given, Mapping) else list(map(_title, listed))
    if len(set(titles)) < len(titles):
        raise ValueError(f"{argument} has two functions of one name. Name them in a dict.")
    return dict(zip(titles, listed, strict=True))


def _variants(title: str, function: Function, grid: dict[str, list[Any]]) -> list[Variant]:
    variants = []
    for values in product(*grid.values()):
        arguments = dict(zip(grid, values, strict=True))
        keywords = {name.removeprefix(FOR_METHODS): value for name, value in arguments.items()}
        variants.append(
            Variant(title, arguments, partial(function, **keywords) if grid else function)
        )
    if not variants or len({variant.name for variant in variants}) < len(variants):
        raise ValueError("grid must give each parameter at least one value, and none twice.")
    return variants


def _takes(function: Function, name: str) -> bool:
    try:
        inspect.signature(function).bind_partial(**{name.removeprefix(FOR_METHODS): None})
    except TypeError:
        return False
    except ValueError:  # a built-in, which does not tell
        pass
    return True


def _is_list(values: Any) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str)


def _title(function: Any) -> str:
    if hasattr(function, "func"):
        given = ", ".join(f"{key}={value!r}" for key, value in function.keywords.items())
        return f"{_title(function.func)}({given})"
    return getattr(function, "__name__", type(function).__name__)
