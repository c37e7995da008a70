"""The `curveplan` command. Help and version answer before any library is imported."""

import os
import sys
from collections.abc import Sequence

from ..errors import suggest
from ..version import __version__
from .help import COMMANDS, command_help, overview

_INTERRUPTED = 130  # as a shell reports Ctrl-C


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status: 2 for bad input, 1 for any other failure."""
    command, *rest = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if "--version" in (command, *rest):
        print(f"curveplan {__version__}")
        return 0
    if command in ("--help", "-h", "help"):
        print(command_help(rest[0]) if rest and rest[0] in COMMANDS else overview())
        return 0
    if command not in COMMANDS:
        print(f"curveplan: {command!r} is not a command; {suggest(command, COMMANDS)}", file=sys.stderr)
        return 2
    if {"--help", "-h"} & set(rest):
        print(command_help(command))
        return 0
    try:
        from .launch import launch

        return launch(command, rest)
    except KeyboardInterrupt:
        resumes = " The same command goes on from here." if command in ("train", "run", "validate") else ""
        print(f"\ncurveplan: interrupted.{resumes}", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # the reader has had enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
