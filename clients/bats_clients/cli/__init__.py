"""The `bats-mcp` command. Each subcommand is a module here that defines `command`."""

import io
import os
import sys
from importlib import import_module
from typing import NoReturn

import click

from bats_server import __version__
from bats_server.errors import BatsError, ConfigError, ungrouped
from bats_server.errors.redaction import log_to_stderr, redact

_SECTIONS = {
    "Using it": ("run", "install", "status", "costs", "doctor"),
    "Research": ("ask", "eval", "index"),
    "Servers": ("serve", "proxy", "keys"),
    "Reference": ("sessions", "report", "demo"),
}
_COMMANDS = tuple(name for names in _SECTIONS.values() for name in names)
_HIDDEN = ("plugin-gateway",)
FAILED, MISUSED, INTERRUPTED = 1, 2, 130


class _LazyGroup(click.Group):
    """A group that imports only the command that runs, since a host waits for `serve` at every launch."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        module = f"{__name__}.{cmd_name.replace('-', '_')}"
        return import_module(module).command if cmd_name in (*_COMMANDS, *_HIDDEN) else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _COMMANDS))
        for heading, names in _SECTIONS.items():
            commands = {name: self.get_command(ctx, name) for name in names}
            rows = [
                (name.ljust(width), each.get_short_help_str(200)) for name, each in commands.items() if each
            ]
            with formatter.section(heading):
                formatter.write_dl(rows)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        try:
            return super().resolve_command(ctx, args)
        except click.NoSuchCommand as error:
            raise click.NoSuchCommand(error.command_name, possibilities=_COMMANDS, ctx=ctx) from None


@click.group(
    cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(__version__, prog_name="bats-mcp")
def cli() -> None:
    """Give any agent a budget that it can see, with every cost in a ledger.

    \b
    Examples:
      bats-mcp run --budget usd=2 -- claude
      bats-mcp install claude-desktop --budget search=20,browse=10
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    log_to_stderr()
    try:
        with ungrouped():
            sys.exit(cli.main(prog_name="bats-mcp", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(MISUSED)
    except click.UsageError as error:
        _fail(
            f"{error.format_message()} See `{error.ctx.command_path if error.ctx else 'bats-mcp'} --help`.",
            MISUSED,
        )
    except click.Abort:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(FAILED)
    except BatsError as error:
        _fail(str(error), MISUSED if isinstance(error, ConfigError) else FAILED)


def _fail(message: str, status: int) -> NoReturn:
    click.echo(f"bats-mcp: {' '.join(redact(message).split())}", err=True)
    sys.exit(status)
