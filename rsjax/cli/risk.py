"""`rsjax risk`."""

from argparse import Namespace
from typing import Any

import rsjax
from rsjax.books.risks import IMPLIED, RISKS
from rsjax.cli import account, files, output
from rsjax.cli.parser import add_command
from rsjax.inputs.messages import counted, listing

_EXAMPLE = """
rsjax risk book.csv --model model.toml --spot 105.6
rsjax risk positions.csv --model AMD=amd.toml --model SPY=spy.toml --multiplier 100
rsjax risk book.xlsx --rate 5% --volatility 30% --spot 105.6 --date 2025-01-17 --output risks.xlsx
"""
_UNITS = {
    "value": "money, in the strikes' currency",
    "delta": "shares: money per 1 of the spot",
    "gamma": "shares per 1 of the spot",
    "theta": "money per year; divide by 365 for a day",
    "vega": "money per 1.00 of each regime's volatility; divide by 100 for a point",
    "rho": "money per 1.00 of the rate; divide by 100 for a point",
    "bs_delta": "shares, at the implied volatilities",
    "bs_gamma": "shares per 1 of the spot, likewise",
    "bs_vega": "money per 1.00 of implied volatility",
}
_FORMATS = {prefix + name: "#.6g" for name in (*_UNITS, "bs_volatility") for prefix in ("", "position_")}


def add_parser(subparsers: Any) -> None:
    """Register the command."""
    summary = "list the value and the risks of a book of options and shares"
    account.add_account(add_command(subparsers, "risk", summary, _EXAMPLE), "the rows")


def run(args: Namespace) -> None:
    """Print or write the rows, and then print their totals."""
    table = rsjax.risk(**account.read_account(args))
    files.show_or_save(args, output.columns_of(table), _FORMATS)
    sound = table[table["status"] == "OK"]
    if sound.empty:
        output.tell("warning: nothing is valued, so there are no totals")
        return
    if failed := [row for row, status in enumerate(table["status"], 1) if status != "OK"]:
        rows = f"{counted(len(failed), 'row')} ({listing(failed)})"
        output.tell(f"warning: the totals lack {rows}; the status says why")
    blocks = (
        _totals(rows, str(ticker), len(failed)) for ticker, rows in sound.groupby("priced_on", sort=False)
    )
    account.show_totals(args, "\n\n".join(blocks), after_rows=not args.output)


def _totals(rows: Any, ticker: str, left_out: int) -> str:
    # The book's own columns may have any names, but ours end the table.
    has_quantity = rows.columns[-4] == "position_bs_vega"
    columns = {name: rows["position_" * has_quantity + name] for name in (*RISKS, *IMPLIED)}
    # Most often such a position is to be exercised, and has a delta of 1 or −1 that must not go missing.
    columns |= {name: columns[name].fillna(columns[name.removeprefix("bs_")]) for name in IMPLIED}
    totals = {name: f"{column.sum():.8g}" for name, column in columns.items()}
    width = max(map(len, totals.values()))
    lines = [
        account.heading("Totals", len(rows), ticker, left_out) + ", with one option each" * (not has_quantity)
    ]
    lines += [f"  {name:8}  {total:>{width}}  {_UNITS[name]}" for name, total in totals.items()]
    if lacking := int(rows["bs_delta"].isna().sum()):
        lines.append(
            f"  The last three take the model's own for {counted(lacking, 'position')} with no volatility."
        )
    return "\n".join(lines)
