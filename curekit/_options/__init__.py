"""Every option, declared once, in a file for each kind of command.

A command's flags, its config keys, their checks and defaults, the reference page and the Python docstring all
come from these lists. The Python signatures are written out for editors, and a test holds them to the lists.
"""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeVar, get_args

from curekit import _values as values

Function = TypeVar("Function", bound=Callable[..., Any])


class Syntax(NamedTuple):
    """How an option's value is written."""

    flag: Any
    """What the command line makes of it. None if there is no flag."""
    config: tuple[type, ...] = ()
    """The types that a config file may give it. Without any, it is no config key."""
    expected: str = ""
    joined: bool = False
    """Whether `--x a --x b` means `--x a,b`."""


TEXT = Syntax(str, (str,), "text in quotes")
WHOLE = Syntax(int, (int,), "a whole number")
NUMBER = Syntax(float, (int, float), "a number")
SWITCH = Syntax(bool, (bool,), "true or false")
NAMES = Syntax(list[str], (str, list), "a name or a list of names", joined=True)
VALUES = Syntax(list[str], (str, int, float, list, dict), "a value, a list or a table")
PAIRS = Syntax(list[str])
PYTHON_ONLY = Syntax(None)


class Option(NamedTuple):
    name: str
    metavar: str
    help: str
    syntax: Syntax = TEXT
    default: Any = None
    usual: str = ""
    """What happens without it, where no `default` can say so."""
    check: Callable[[Any, str], Any] | None = None
    """Takes a value and what to call it. It returns the value to use, or raises an InputError."""
    python: str | None = ""
    """What else Python takes. None if it is no keyword there."""
    replaces: tuple[str, ...] = ()
    """Given directly, it also overrides these keys of a config file, which say the same in another way."""
    argument: bool = False
    required: bool = False
    section: str | None = None

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def meaning(self) -> str:
        usual = self.usual or self.default
        return self.help if usual is None else f"{self.help} Default: {usual}."

    def settle(self, value: Any, what: str | None = None) -> Any:
        """The value to use. None stands for "not given"."""
        if value is None and not self.required:
            return self.default
        return self.check(value, what or self.flag) if self.check else value


def settle(options: Iterable[Option], given: Mapping[str, Any]) -> dict[str, Any]:
    return {option.name: option.settle(given.get(option.name)) for option in options}


def documented(options: Iterable[Option]) -> Callable[[Function], Function]:
    """Fill in the `Args:` of a function's docstring, and spell out its `**options: Unpack[...]` in its signature."""

    def decorate(function: Function) -> Function:
        before, mark, after = (function.__doc__ or "").partition("Args:")
        indent = before.rpartition("\n")[2] + "    "
        texts = (f"{each.name}: {each.meaning} {each.python}" for each in options if each.python is not None)
        lines = (textwrap.fill(text, 110, initial_indent=indent, subsequent_indent=indent + "    ") for text in texts)
        function.__doc__ = "\n".join([before + mark, *lines]) + after
        signature = inspect.signature(function)
        *own, last = signature.parameters.values()
        if last.kind is last.VAR_KEYWORD:
            [keywords] = get_args(last.annotation)
            for name, annotation in keywords.__annotations__.items():
                own.append(inspect.Parameter(name, last.KEYWORD_ONLY, default=None, annotation=annotation))
            function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
        return function

    return decorate


def section(title: str, *options: Option) -> tuple[Option, ...]:
    return tuple(option._replace(section=title) for option in options)


def one_of(*choices: str) -> Callable[[Any, str], str]:
    return partial(values.choice, choices=choices)


def whole(least: int, most: float) -> Callable[[Any, str], int]:
    return partial(values.whole, least=least, most=most)
