"""The smiles of a chain, as the market quotes them."""

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from rsjax.calibration.survey import Survey, smile_of
from rsjax.inputs.years import DAYS_PER_YEAR
from rsjax.plots import style

# The far wings of the first expiries would flatten all the rest, so strikes end at these shares of the spot.
_LOWEST, _HIGHEST = 0.6, 1.4


def market_smiles(found: Survey) -> Axes:
    """Implied volatility against the strike, with a line for each expiry, from dark for the nearest."""
    ax, spot = style.axes(None, "strike", "implied volatility"), found.table["spot"].iloc[0]
    ax.figure.set_size_inches(8, 4.8)  # pyright: ignore[reportAttributeAccessIssue]
    smiles = [smile for _, rows in found.table.groupby("maturity") if len(smile := smile_of(rows))]
    for place, smile in enumerate(smiles):
        near = smile["strike"].between(_LOWEST * spot, _HIGHEST * spot)
        first, smile = smile.iloc[0], smile[near] if near.any() else smile
        name = (
            f"{first['expiry']:%Y-%m-%d}"
            if "expiry" in first
            else f"{first['maturity'] * DAYS_PER_YEAR:.0f} days"
        )
        colour = colormaps[style.COLOUR_MAP](0.9 * place / max(len(smiles) - 1, 1))
        ax.plot(smile["strike"], smile["implied_volatility"], ".-", ms=2.5, lw=0.9, color=colour, label=name)
    ax.axvline(spot, color=style.NEUTRAL, ls="--", lw=1, label="spot")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.figure.legend(
        loc="outside right upper", frameon=False, fontsize="x-small", ncols=1 + len(smiles) // 24
    )
    return ax
