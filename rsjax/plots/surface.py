"""The price of a contract on two assets, over the plane of both spots."""

from typing import Any

import numpy as np
from matplotlib import pyplot

from rsjax.options import MaxButterfly
from rsjax.plots import style
from rsjax.pricing import TwoAssetSolution

_POINTS = 61


def surface(solution: TwoAssetSolution, spots: Any = None, *, regime: int = 0, ax: Any = None) -> Any:
    """One starting regime's price as a surface over the two spots.

    Args:
        solution: What `rsjax.solve` returns for one contract on two assets.
        spots: Two lists of spots, one for each asset. By default a range that shows the payoff's shape.
        regime: The starting regime.
        ax: Where to draw: an Axes made with `projection="3d"`. By default a new figure.
    """
    if not isinstance(solution, TwoAssetSolution):
        raise ValueError(f"solution is a {type(solution).__name__}; give what solve returns for two assets")
    if solution.status.size != 1:
        raise ValueError(f"solution holds {solution.status.size} contracts; solve the one to draw alone")
    if ax is not None and ax.name != "3d":
        raise ValueError("ax is flat; make it with projection='3d', or leave it out")
    spots = _ranges(solution) if spots is None else spots
    if not hasattr(spots, "__len__") or len(spots) != 2 or any(np.ndim(one) != 1 for one in spots):
        raise ValueError(f"spots is {spots!r:.80}; give two lists of spots, one for each asset")
    plane = np.meshgrid(*spots, indexing="ij")
    values = np.reshape(solution.price(np.stack(plane, axis=-1), regime=regime), plane[0].shape)
    if ax is None:
        ax = pyplot.figure(figsize=(6.0, 4.8), layout="constrained").add_subplot(projection="3d")
    ax.plot_surface(*plane, values, cmap=style.COLOUR_MAP, rcount=_POINTS, ccount=_POINTS, linewidth=0)
    ax.set(xlabel="spot 0", ylabel="spot 1", zlabel="price", title=f"regime {regime}")
    ax.locator_params(nbins=5)
    ax.view_init(elev=28, azim=40)
    ax.set_box_aspect(None, zoom=0.88)
    return ax


def _ranges(solution: TwoAssetSolution) -> list[np.ndarray]:
    option: Any = solution.option
    strike = option.strike.item()
    if isinstance(option, MaxButterfly):
        reach = min(4 * option.wing.item(), strike)
        return [np.linspace(strike - reach, strike + reach, _POINTS)] * 2
    return [np.linspace(0, 1.5 * strike / (weight or 1), _POINTS) for weight in option.weights.tolist()]
