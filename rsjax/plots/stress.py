"""The heat map of a book's stresses."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from rsjax.inputs.messages import counted, listing
from rsjax.plots import style

if TYPE_CHECKING:
    import xarray as xr

# With more cells than these across or up, their numbers would overlap.
_MOST_WRITTEN = 11


def stress(result: "xr.Dataset", *, days: float | None = None, ax: Axes | None = None) -> Axes:
    """The whole book's profit by move of the spot and of the volatility. A loss is red.

    Args:
        result: What `rsjax.stress` returns. Select some positions first to draw only those.
        days: One of the result's; by default the first.
        ax: Where to draw. By default a new figure.
    """
    if not {"profit", "switch_profit"} <= set(getattr(result, "data_vars", ())):
        raise ValueError(f"result is {result!r:.60}; give the dataset that rsjax.stress returns")
    profit = result["profit"]
    for name in {"position", "spot_move", "volatility_move", "days"} - set(profit.dims):
        profit = profit.expand_dims(name)
    known = profit["days"].values.tolist()
    if days is not None and days not in known:
        raise ValueError(
            f"days is {days!r}; give one of the result's: {listing(f'{day:g}' for day in known)}"
        )
    days = known[0] if days is None else days
    profit = profit.sel(days=days).sortby(["spot_move", "volatility_move"])
    total = profit.sum("position", min_count=1).transpose("volatility_move", "spot_move")
    lacking = int(profit.isnull().any(["spot_move", "volatility_move"]).sum())

    ax = style.axes(ax, "move of the spot", "move of the implied volatilities, in points", grid=False)
    image = ax.imshow(total.values, cmap="RdBu", norm=CenteredNorm(), origin="lower", aspect="auto")
    for axis, name, unit in ((ax.xaxis, "spot_move", "%"), (ax.yaxis, "volatility_move", "")):
        ticks = np.arange(0, total.sizes[name], -(-total.sizes[name] // _MOST_WRITTEN))
        axis.set_ticks(ticks, [f"{100 * move:+.3g}{unit}" for move in total[name].values[ticks]])
    largest = float(np.abs(total.fillna(0)).max())
    for (row, column), value in np.ndenumerate(total.values if max(total.shape) <= _MOST_WRITTEN else []):
        text = f"{round(value, 0 if largest >= 100 else 2) + 0.0:,.{0 if largest >= 100 else 2}f}"
        colour = "white" if abs(value) > 0.6 * largest else "black"
        ax.text(column, row, text, ha="center", va="center", color=colour, fontsize="small")
    title = f"Profit after {days:g} days" if days else "Profit now"
    ax.set_title(title + f", without {counted(lacking, 'row')} not valued" * bool(lacking))
    ax.figure.colorbar(image, ax=ax, label="profit")
    return ax
