"""The `curekit` program: its commands, and how it ends."""

import inspect
import io
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from typing import Annotated, Any

import typer

import curekit
from curekit._cli import commands, plugins, rescore, simulate
from curekit._cli.output import tell, warn
from curekit._errors import CurekitError
from curekit._options import Option, analysis, prediction, simulation, validation
from curekit._report.characters import SPELL_OUT
from curekit._report.streams import TolerantStream

BAD_INPUT, INTERRUPTED = 2, 130

app = typer.Typer(
    name="curekit",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": ["--help", "-h"]},
)


def _add(function: Callable[..., None], declared: Sequence[Option]) -> None:
    """Make a command whose flags are the declared options."""
    options = [option for option in declared if option.syntax.flag]

    def command(**flags: Any) -> None:
        for option in options:
            if flags[option.name] is False or flags[option.name] == []:
                flags[option.name] = None
            elif option.syntax.joined and flags[option.name]:
                flags[option.name] = ",".join(flags[option.name])
        function(**flags)

    parameters = list(map(_parameter, options))
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    app.command(function.__name__, help=function.__doc__)(command)


def _parameter(option: Option) -> inspect.Parameter:
    look: dict[str, Any] = {"metavar": option.metavar or None, "help": option.meaning, "show_default": False}
    how = (
        typer.Argument(**look) if option.argument else typer.Option(option.flag, rich_help_panel=option.section, **look)
    )
    default: Any = inspect.Parameter.empty
    kind = option.syntax.flag
    if kind is bool:
        default = False
    elif not option.required:
        default, kind = None, kind | None
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, how]
    )


_add(commands.compare, analysis.COMPARE)
_add(commands.fit, analysis.FIT)
_add(commands.backtest, prediction.BACKTEST)
_add(commands.show, analysis.SHOW)
_add(commands.report, prediction.REPORT)
_add(commands.predict, prediction.PREDICT)
_add(commands.export, prediction.EXPORT)
_add(commands.residuals, prediction.RESIDUALS)
_add(commands.validate, validation.VALIDATE)
_add(commands.study, simulation.STUDY)
_add(rescore.rescore, simulation.RESCORE)
_add(simulate.simulate, simulation.SIMULATE)
app.add_typer(plugins.app, name="plugins")


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"curekit {curekit.__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", metavar=" ", help="Print the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Test and select parametric survival models with a cure fraction.

    To begin: curekit compare --example gbsg
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 when the work is done, whatever the verdict; 2 for bad input; 130 when interrupted."""
    out, err = _prepared(sys.stdout, results=True), _prepared(sys.stderr, results=False)
    with redirect_stdout(out), redirect_stderr(err), warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            # On Windows, Click would expand the ~ and * of a formula as if it were a path.
            app(arguments, prog_name="curekit", windows_expand_args=False)
        except CurekitError as error:
            _fail(str(error))
        except OSError as error:
            _fail(f"'{error.filename}' cannot be used: {error.strerror}." if error.filename else f"{error}.")
        except MemoryError:
            _fail("There is not enough memory. Use fewer --jobs, or fewer rows or replicates.")
        except KeyboardInterrupt:
            sys.exit(INTERRUPTED)


def _prepared(stream: Any, *, results: bool) -> Any:
    """The stream, made to print any character and to accept text even if it is closed, now or later."""
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors=SPELL_OUT)
    return TolerantStream(stream or io.StringIO(), results=results)


def _fail(message: str) -> None:
    tell(f"Error: {message}")
    sys.exit(BAD_INPUT)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    warn([str(message)])
