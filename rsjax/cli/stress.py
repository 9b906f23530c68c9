"""`rsjax stress`."""

import io
from argparse import Namespace
from typing import Any

import numpy as np

import rsjax
from rsjax.cli import account, files, flags, output, values
from rsjax.cli.parser import add_command

_EXAMPLE = """
rsjax stress positions.csv --model model.toml --plot stress.png
rsjax stress positions.csv --model model.toml --spot-moves -10% 0 10% --volatility-moves 0 5% --days 0 7
"""
_AXES = {
    "spot_moves": "moves of the spot, as -10%% (default: -20%% to 20%%)",
    "volatility_moves": "added to each implied volatility, as 5%% (default: -5%% to 10%%)",
    "days": "calendar days that pass (default 0)",
}
_MOST_PANELS = 12


def add_parser(subparsers: Any) -> None:
    """Register the command."""
    summary = "show a book's profit if the spot, the volatility, the date or the regime changes"
    parser = add_command(subparsers, "stress", summary, _EXAMPLE)
    group = parser.add_argument_group("scenarios", "Several values give every combination.")
    for name, text in _AXES.items():
        kind = values.amount if name == "days" else values.numbers
        group.add_argument("--" + name.replace("_", "-"), **flags.SEVERAL, type=kind, metavar="X", help=text)
    account.add_account(parser, "a row for each position and scenario")
    files.add_plot(parser, "the whole book's profit")


def run(args: Namespace) -> None:
    """Print the totals, and write or print each position's profits if they are asked for."""
    axes: dict[str, Any] = {name: np.hstack(getattr(args, name)) for name in _AXES if getattr(args, name)}
    if args.plot and len(axes.get("days", ())) > _MOST_PANELS:
        raise ValueError(f"--plot draws a panel for each of --days; give {_MOST_PANELS} at most")
    result = rsjax.stress(**account.read_account(args), **axes)
    if args.output or args.format != "table":
        files.show_or_save(args, _rows(result), {})
    sound = result.isel(position=result["status"].values == "OK")
    if not sound.sizes["position"]:
        output.tell("warning: nothing is valued, so there are no totals")
        return
    left_out, tickers = result.sizes["position"] - sound.sizes["position"], sound["priced_on"].values
    parts = {ticker: sound.isel(position=tickers == ticker) for ticker in dict.fromkeys(tickers.tolist())}
    blocks = [_ladders(part, ticker, left_out) + _switches(part) for ticker, part in parts.items()]
    if len(parts) > 1:
        blocks.append(_ladders(sound, "all underlyings together", left_out))
    account.show_totals(args, "\n".join(blocks).rstrip(), after_rows=False)
    if args.plot:
        files.save_plot(_heat_maps(result), args.plot)


def _heat_maps(result: Any) -> list[Any]:
    """One for each number of days."""
    from matplotlib import pyplot

    days = result["days"].values
    _, panels = pyplot.subplots(len(days), figsize=(6.4, 4 * len(days)), layout="constrained", squeeze=False)
    return [rsjax.plots.stress(result, days=day, ax=ax) for day, (ax,) in zip(days, panels, strict=True)]


def _rows(result: Any) -> dict[str, list[Any]]:
    """A row for each position and scenario, and then for each position and switch. Positions count from 1."""
    import pandas as pd

    counted = result.assign_coords(position=np.arange(1, result.sizes["position"] + 1))
    moves, switches = (
        counted[name].to_dataframe("profit").reset_index() for name in ("profit", "switch_profit")
    )
    rows = pd.concat([moves, switches.rename(columns={"regime": "switch_to"}).astype({"switch_to": object})])
    names = ["position", "priced_on", "spot_move", "volatility_move", "days", "switch_to", "profit", "status"]
    return output.columns_of(rows[names])


def _ladders(result: Any, ticker: str, left_out: int) -> str:
    text, total = io.StringIO(), result["profit"].sum("position")
    print(account.heading("Profit", result.sizes["position"], ticker, left_out) + ", in money", file=text)
    for days, ladder in zip(total["days"].values, np.moveaxis(total.values, -1, 0), strict=True):
        print(
            f"\nAfter {days:g} days" if days else "\nNow",
            "by the move of the implied volatilities:",
            sep=", ",
            file=text,
        )
        columns = {"spot": [f"{100 * move:+g}%" for move in total["spot_move"].values]}
        for move, profits in zip(total["volatility_move"].values, ladder.T, strict=True):
            columns[f"{100 * move:+g} points"] = [f"{round(profit, 2) + 0.0:.2f}" for profit in profits]
        output.write_table(columns, "table", file=text)
    return text.getvalue()


def _switches(result: Any) -> str:
    totals = result["switch_profit"].sum("position", skipna=False).dropna("regime").values
    lines = [f"  to regime {regime}  {round(total, 2) + 0.0:.2f}\n" for regime, total in enumerate(totals)]
    return "\nAt a switch now, with its jump:\n" + "".join(lines) if len(lines) > 1 else ""
