"""The command line. It only parses and prints; each command is a module beside this one."""

import argparse
import importlib
import io
import json
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from cellward.errors import CellwardError, InputError, suggest

COMMANDS = {
    "parts": "list the shipped parts, or show one profile",
    "verify": "compare the RTL with the golden model under cocotb",
    "build": "make a bitstream, and report area and timing",
    "flash": "build, and program the board",
    "export": "write Verilog and a FuseSoC core file",
    "simulate": "run the RTL against a simulated cell, charger and load",
    "characterize": "measure the RTL as a test bench measures a chip",
    "board": "write the front end's schematic, netlist and BOM, and check it in ngspice",
    "prove": "prove the core's properties",
    "replay": "show what would trip on a measured log",
    "monitor": "show a board's live readings",
    "faults": "list and plot the trips that a board recorded",
}
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has Ω
    try:
        return _run(words)
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader has left. Keep the flush at exit from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        return _fail(InputError(f"{where}{error.strerror or error}"), "--json" in words)
    except CellwardError as error:
        return _fail(error, "--json" in words)


def _run(words: list[str]) -> int:
    parser = _parser(next((word for word in words if not word.startswith("-")), None))
    args = parser.parse_args(words)
    if args.command is None:
        parser.print_help()
        return 0
    outcome = args.run(args)
    if args.json:
        print(json.dumps(outcome.data, indent=2, allow_nan=False))
    elif outcome.text:
        print(outcome.text)
    sys.stdout.flush()
    return outcome.exit_status


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from importlib.metadata import version

        print(f"cellward {version('cellward')}")
        parser.exit()


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    if chosen is not None and chosen not in COMMANDS:
        raise InputError(f"unknown command {chosen!r}; {suggest(chosen, COMMANDS)}")
    parser = _Parser(prog="cellward", description="A lithium-ion protection controller.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:  # the others' imports would slow every start
            module = importlib.import_module(f"cellward.cli.{name}")
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print one JSON object")
            command.set_defaults(run=module.run)
    return parser


def _fail(error: CellwardError, as_json: bool) -> int:
    line = "".join(c if c.isprintable() else " " for c in str(error))
    print(f"cellward: {line}", file=sys.stderr)
    if as_json:
        print(json.dumps({"error": line}))
    return error.exit_status
