"""Draw the README's figure. Run `python -m docs.make_figure`."""

from pathlib import Path

from matplotlib import pyplot

import rsjax

if __name__ == "__main__":
    docs = Path(__file__).parent
    solution = rsjax.solve(rsjax.Model.load(docs.parent / "examples" / "two_regimes.toml"), rsjax.Put(9, 1))
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    rsjax.plots.prices(solution, ax=left)
    rsjax.plots.boundary(solution, ax=right)
    figure.savefig(docs / "figures" / "two-regimes.png", dpi=110)
