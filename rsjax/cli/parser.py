"""The argument parser: one message for a mistake, and an example in every help."""

import argparse
import re
import sys
import textwrap
from collections.abc import Iterable
from types import ModuleType
from typing import Any, NoReturn

from rsjax.inputs.messages import suggestion


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)
        # Before Python 3.14, -1% and -6,6 are taken for flags.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:  # pyright: ignore
        words = sys.argv[1:] if args is None else list(args)
        if not {"-h", "--help"} & set(words):
            self._check_flags(words)
        return super().parse_known_args(words, namespace)

    def _check_flags(self, words: list[str]) -> None:
        """Refuse a misspelt flag first. Argparse would say only that the flag that was meant is missing."""
        known = self._option_string_actions
        for word in words:
            # What follows a command's name is for the command's own parser.
            if word == "--" or (self._subparsers and not word.startswith("-")):
                return
            flag = word.partition("=")[0]
            if re.fullmatch(r"--?[a-zA-Z][\w-]+", flag) and flag not in known:
                self.error(f"unrecognized arguments: {flag}{suggestion(flag, known)}")

    def _check_value(self, action: argparse.Action, value: Any) -> None:
        try:
            super()._check_value(action, value)
        except argparse.ArgumentError as error:
            self.error(f"{error}{suggestion(value, action.choices or ())}")

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version  # slow to import

        print("rsjax", version("rsjax"))
        parser.exit()


def make_parser(commands: Iterable[ModuleType]) -> argparse.ArgumentParser:
    """The parser of `rsjax`, whose result holds the chosen command's `run`."""
    parser = _Parser(
        prog="rsjax",
        description="American options under regime switching.",
        epilog=_examples("rsjax price --rate 5% --volatility 30% --put --strike 100 --maturity 1 --spot 100"),
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in commands:
        known = set(subparsers.choices)
        command.add_parser(subparsers)
        for name in subparsers.choices.keys() - known:
            subparsers.choices[name].set_defaults(run=command.run)
    return parser


def add_command(subparsers: Any, name: str, summary: str, example: str) -> argparse.ArgumentParser:
    """The parser of a subcommand. `example` has one command a line."""
    description = f"{summary[0].upper()}{summary[1:]}."
    return subparsers.add_parser(name, help=summary, description=description, epilog=_examples(example))


def _examples(commands: str) -> str:
    return "example:\n" + textwrap.indent(commands.strip(), "  ")
