"""The `simstudy` command. Each command imports what it needs when it runs, so help is quick."""

import atexit
import gc
import importlib
import importlib.metadata
import signal
import sys
import threading
import warnings
from typing import Any

import click

from simstudy._errors import RunError, StudyError, StudyWarning, unknown
from simstudy._version import __version__

__all__ = ["main"]

_BUILT_IN = (
    *("list", "new", "run", "solve", "report", "replay"),
    *("merge", "verify", "prune", "archive", "reproduce", "summarize"),
)
_GROUP = "simstudy.commands"
# Python looks for garbage after every 700 new objects. While libraries load or a large grid is laid
# out it finds none, and takes a fifth of the time. Workers keep the usual rate.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


class _Commands(click.Group):
    """The built-in commands, then those that packages offer as entry points."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        offered = sorted(importlib.metadata.entry_points(group=_GROUP).names)
        return list(dict.fromkeys([*_BUILT_IN, *offered]))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _BUILT_IN:
            return importlib.import_module(f"{__name__}._{cmd_name}").command
        for point in importlib.metadata.entry_points(group=_GROUP, name=cmd_name):
            return point.load()
        if ctx.resilient_parsing:
            return None
        raise unknown("command", cmd_name, self.list_commands(ctx))

    def invoke(self, ctx: click.Context) -> Any:
        if threading.current_thread() is threading.main_thread():
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            ctx.call_on_close(lambda: signal.signal(signal.SIGTERM, before))
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)  # which spares the last search, on the way out
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="replace")
        usual = warnings.formatwarning
        warnings.formatwarning = lambda message, kind, *rest, **named: (
            f"{message}\n" if kind is StudyWarning else usual(message, kind, *rest, **named)
        )
        ctx.call_on_close(lambda: setattr(warnings, "formatwarning", usual))
        try:
            return super().invoke(ctx)
        except (StudyError, RunError) as error:
            message, status = f"error: {error}", 2 if isinstance(error, StudyError) else 1
        except click.UsageError as error:
            message, status = f"error: {error.format_message()}", 2
        except KeyboardInterrupt as stop:
            lines = ["interrupted; the same command goes on from what is stored"]
            message, status = "\n".join([*lines, *getattr(stop, "__notes__", ())]), 130
        except ImportError as error:
            from simstudy._freshness.record.modules import hiding

            if not (cause := hiding(error)):
                raise
            message, status = f"error: {cause}", 2
        except BrokenPipeError:
            raise
        except OSError as error:
            message, status = f"error: {error}", 1
        click.echo(message, err=True)
        raise click.exceptions.Exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="simstudy")
def main() -> None:
    """Monte Carlo studies of statistical methods."""
