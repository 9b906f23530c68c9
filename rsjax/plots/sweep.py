"""The heat map of a sweep."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from rsjax.inputs.checks import check_count, check_names
from rsjax.plots import style

if TYPE_CHECKING:
    import xarray as xr


def heat_map(
    result: "xr.Dataset", name: str = "price", *, regime: int | None = None, ax: Axes | None = None
) -> Axes:
    """One variable of a sweep over its two axes, the first across. A failed scenario is grey.

    Args:
        result: What `rsjax.sweep` returns. Select along any further axes first, with `result.sel`.
        name: The variable, such as `"delta"`.
        regime: The starting regime; by default the first in the result.
        ax: Where to draw. By default a new figure.
    """
    if not hasattr(result, "data_vars"):
        raise ValueError(f"result is a {type(result).__name__}; give the dataset that rsjax.sweep returns")
    check_names("variable", [name], map(str, result.data_vars))
    values = result[name]
    if "regime" in values.dims:
        regime = int(values["regime"][0]) if regime is None else regime
        check_count("regime", regime, int(values["regime"].min()), int(values["regime"].max()))
        values = values.sel(regime=regime)
    elif regime is not None and "regime" in values.coords:
        check_count("regime", regime, int(values["regime"]), int(values["regime"]))
    values = values if values.ndim == 2 else values.squeeze()
    if values.ndim != 2:
        raise ValueError(
            f"{name} has the axes {values.dims}, and a heat map needs two; sweep two, or pick with result.sel"
        )
    across, up = (
        "expiry" if dim == "maturity" and "expiry" in values.coords else str(dim) for dim in values.dims
    )
    ax = style.axes(ax, across, up, grid=False)
    x, y = _positions(ax.xaxis, values[across].values), _positions(ax.yaxis, values[up].values)
    colours = colormaps[style.COLOUR_MAP].with_extremes(bad="0.8")
    mesh = ax.pcolormesh(x, y, values.values.T, cmap=colours, shading="nearest")
    label = f"{name} in regime {int(values['regime'])}" if "regime" in values.coords else name
    ax.figure.colorbar(mesh, ax=ax, label=label)
    return ax


def _positions(axis: Axis, labels: np.ndarray) -> np.ndarray:
    """Evenly spaced numbers keep their scale. Anything else gets equal cells, named by the ticks."""
    numeric = labels.dtype.kind in "fi"
    gaps = np.diff(labels) if numeric and np.isfinite(labels).all() else np.zeros(0)
    if gaps.size > 3 and gaps[0] != 0 and np.allclose(gaps, gaps[0], rtol=1e-6, atol=0):
        return labels
    ticks = np.arange(0, len(labels), -(-len(labels) // 8))
    names = [f"{label:.3g}" if numeric else str(label) for label in labels[ticks]]
    # A label from a user's file is text, even with dollar signs in it.
    axis.set_ticks(ticks, [name.replace("$", r"\$") for name in names])
    if axis is axis.axes.xaxis and sum(map(len, names)) > 48:
        axis.set_tick_params(labelrotation=30)
    return np.arange(len(labels))
