"""The flags of the commands that value a book."""

import datetime as dt
import os
from argparse import Action, ArgumentError, ArgumentParser, Namespace
from collections.abc import Callable
from typing import Any

from rsjax.cli import files, flags, output, reading, values
from rsjax.inputs.messages import counted


def _by_ticker(convert: Callable[[str], Any]) -> dict[str, Any]:
    """The settings of a flag whose TICKER=VALUE goes into a dictionary, under the flag's name with an s."""

    class ByTicker(Action):
        def __call__(
            self, parser: ArgumentParser, namespace: Namespace, values: Any, flag: Any = None
        ) -> None:
            ticker, equals, text = (part.strip() for part in values.partition("="))
            named = getattr(namespace, f"{self.dest}s")
            try:
                if not equals or os.path.exists(values):
                    setattr(namespace, self.dest, convert(values))
                elif not (ticker and text) or ticker in named:
                    raise ValueError(f"got {values!r}; give each ticker once, as TICKER=VALUE")
                else:
                    setattr(namespace, f"{self.dest}s", named | {ticker: convert(os.path.expanduser(text))})
            except ValueError as error:
                raise ArgumentError(self, str(error)) from None
            if getattr(namespace, f"{self.dest}s") and getattr(namespace, self.dest) is not None:
                raise ArgumentError(self, "give each one a ticker, as TICKER=VALUE, or give only one")

    return {"action": ByTicker}


def add_account(parser: ArgumentParser, writes: str) -> None:
    """The book, its models and its spots, and the output."""
    parser.set_defaults(models={}, spots={})
    text = "the underlying's price; or TICKER=S, repeated for each"
    group = reading.add_reading(parser, chain=False, spot={**_by_ticker(values.amount), "help": text})
    text = "the shares in a contract, where the book states none (default 1)"
    group.add_argument("--multiplier", type=values.amount, metavar="N", help=text)
    model = {**_by_ticker(str), "help": "a TOML or JSON model file; or TICKER=FILE, repeated for each"}
    date = {"type": values.valuation_time, "help": "the valuation date, or a time such as '2025-01-17 10:30'"}
    flags.add_model(parser, model=model, date=date)
    flags.add_method(parser, resolution=False)
    flags.add_regime(parser, "today")
    files.add_output(parser, f"write {writes} as CSV, JSON or xlsx, and print only the totals")
    output.add_format(parser)


def read_account(args: Namespace) -> dict[str, Any]:
    """The arguments of `risk` and `stress`."""
    files.protect(args, args.file, "the book")
    day = args.date.date() if isinstance(args.date, dt.datetime) else args.date
    models, regimes = {}, {}
    for ticker, path in (args.models or {"": args.model}).items():
        files.protect(args, path, "the model")
        # Reading a model fills in its date, which must not overrule the book's.
        own = Namespace(**vars(args) | {"model": path, "date": day})
        model = flags.read_model(own)
        # The flags' times count from that day.
        is_timed = day and model.date is None and (model.dividends is not None or model.term_structure)
        models[ticker], regimes[ticker] = model.replace(date=day) if is_timed else model, own.regime
    how = {name: value for name, value in flags.read_method(args).items() if value is not None}
    how |= {"accuracy": None} if args.setting else {}
    how |= reading.given(args, *reading.HINTS, "multiplier", "date") | (
        {"spot": args.spots} if args.spots else {}
    )
    return {"model": models.get("", models), "book": args.file, "regime": regimes.get("", regimes), **how}


def show_totals(args: Namespace, text: str, after_rows: bool) -> None:
    """On standard output, unless that holds the rows as CSV or JSON."""
    if args.output or args.format == "table":
        print("\n" * after_rows + "\n".join(map(output.printable, text.split("\n"))))
    else:
        output.tell(text)


def heading(what: str, count: int, ticker: str, left_out: int) -> str:
    """Such as "Totals of 3 positions on AMD, without 1 row that is not valued"."""
    rows = f"{counted(left_out, 'row')} that {'is' if left_out == 1 else 'are'}"
    on, without = f" on {ticker}" * bool(ticker), f", without {rows} not valued" * bool(left_out)
    return f"{what} of {counted(count, 'position')}{on}{without}"
