"""The `jaxlife` program: its commands, and what becomes of errors, warnings and Ctrl-C."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any, NoReturn

import typer
import typer.core

from jaxlife._core.errors import DeviceMemoryError, InputError, JaxlifeWarning, OptionError, warn
from jaxlife._core.tables import printable
from jaxlife._version import __version__
from jaxlife.cli import dossiers, fitting, lookup, options, posteriors, studies

_INTERRUPTED = 130
# Importing JAX and tracing make many objects that stay, among which collections find little.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def _warn_if_repeated(flags: list[str], args: list[str]) -> None:
    """A script may override an option on purpose, so this is no error."""
    values = [
        inline if equals else following
        for word, following in zip(args, [*args[1:], ""], strict=True)
        for flag, equals, inline in [word.partition("=")]
        if flag in flags
    ]
    if len(set(values)) > 1:
        warn(f"{flags[0]} takes one value, so only the last, {values[-1]!r}, was used.")


class _Command(typer.core.TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta[options.AS_TYPED] = list(args)
        for option in self.params:
            if isinstance(option, typer.core.TyperOption) and not (
                option.multiple or option.is_flag
            ):
                _warn_if_repeated(option.opts, args)
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Typer would list the hidden arguments too, and put braces round the others."""
        shown = [
            str(p.name).upper() if p.required else f"[{str(p.name).upper()}]"
            for p in self.params
            if p.param_type_name == "argument" and not getattr(p, "hidden", False)
        ]
        return [*shown, "[OPTIONS]"]


app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    fitting.fit,
    fitting.compare,
    posteriors.posterior,
    studies.simulate,
    dossiers.dossier,
    lookup.describe,
    lookup.models,
    lookup.show,
):
    app.command(cls=_Command)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxlife {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Parametric lifetime models: fits, comparisons, simulation studies and dossiers."""


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    _say("Warning", str(message).partition(" (In Python, ")[0])


def run(arguments: Sequence[str] | None = None) -> int:
    """The exit status of one command."""
    try:
        with warnings.catch_warnings(action="always", category=JaxlifeWarning):
            warnings.showwarning = _show_warning
            app(arguments, prog_name="jaxlife")
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except OSError as error:
        _say(
            "Error",
            f"{error.filename}: {error.strerror}" if error.filename else error.strerror or error,
        )
    except OptionError as error:
        _say("Error", error.args[0])
    except (InputError, ImportError, DeviceMemoryError) as error:
        _say("Error", error)
    except MemoryError:
        _say("Error", "There is not enough memory for this. Ask for fewer or smaller samples.")
    return 2


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = run()
    if status == _INTERRUPTED:
        print("Interrupted.", file=sys.stderr, flush=True)
        # A normal exit would wait for threads that are still compiling or fitting.
        os._exit(status)
    # Collecting JAX's objects on the way out would take a fifth of a short command's time.
    gc.freeze()
    sys.exit(status)
