"""The five papers' tables: printed, ours and converged. Run `python -m benchmarks.papers`.

It rewrites the tables of docs/papers.md. "Ours" is the paper's method at the paper's settings, and
"converged" an independent reference value if there is one, and otherwise rsjax's default method.
"""

import numpy as np

import rsjax
from benchmarks import printed
from benchmarks.manual import fill, table
from rsjax import CashKarp, CompactCrankNicolson, FrontFixing, PenaltyETD, RungeKutta4
from tests.reference import case

TWO, FOUR = case("papers", "two-regimes"), case("papers", "four-regimes")
CASH_KARP = CashKarp(h=0.01, x_max=3)
CRANK_NICOLSON = CompactCrankNicolson(h=0.01, k=1e-4, x_max=3, interpolation="quintic")
PENALTY = PenaltyETD(h=0.5 / 9, k=0.01, x_max=100 / 9, epsilon=5e-4)


def prices(model, option, spots, method):
    """Reads ten spots whatever their number, so that fewer shapes compile."""
    spots = np.array(list(spots), float)
    return np.asarray(rsjax.price(model, option, np.resize(spots, 10), method=method))[: len(spots)]


def stored(example, spots, field="price"):
    return getattr(example, field)[[example.spot.tolist().index(spot) for spot in spots]]


def side_by_side(label, blocks, regimes=None):
    """A table from (row labels, printed, ours, converged) blocks, with three figures for each regime."""
    rows = [
        [key, *(f"{part[m] + 0.0:.4f}" for m in range(len(parts[0])) for part in parts)]
        for block in blocks
        for key, *parts in zip(*block, strict=True)
    ]
    regimes = regimes or range(len(rows[0]) // 3)
    return table(
        [label, *(title for m in regimes for title in (f"Regime {m}: printed", "ours", "converged"))], rows
    )


def price_table(example, figures, method, regimes=None):
    kept = list(regimes or range(example.model.regimes))
    ours, converged = prices(example.model, example.option, figures, method), stored(example, figures)
    return side_by_side("S", [(figures, figures.values(), ours[:, kept], converged[:, kept])], kept)


def changes(label, figures, settings, method, option=TWO.option, spots=TWO.spot):
    """How regime 0's price changes from each setting to the next, and our error against the converged one."""
    runs = np.array([prices(TWO.model, option, spots, method(value))[:, 0] for value in settings])
    errors = np.abs(runs - prices(TWO.model, option, spots, None)[None, :, 0]).max(axis=1)
    moves = np.abs(np.diff(runs, axis=0)).max(axis=1)
    rows = [
        [value, f"{figures[value]:.2e}", f"{move:.2e}", f"{error:.2e}"]
        for value, move, error in zip(settings[1:], moves, errors[1:], strict=True)
    ]
    return table([label, "Change: printed", "ours", "Ours less converged"], rows)


def switching(example, figures, spot, method, prefix=""):
    """Prices at one spot as the rate from regime 0 to regime 1 varies."""
    models = [example.model.replace(generator=[[-q, q], [9, -9]]) for q in figures]
    ours, converged = ([prices(m, example.option, [spot], how)[0] for m in models] for how in (method, None))
    return [f"{prefix}{q}" for q in figures], figures.values(), ours, converged


def cash_karp():
    yield "cash-karp-1", price_table(TWO, printed.CASH_KARP_1, CASH_KARP)
    yield "cash-karp-4", price_table(FOUR, printed.CASH_KARP_4, CASH_KARP)
    short = TWO.option.replace(maturity=0.2)
    yield (
        "cash-karp-3",
        changes("h", printed.CASH_KARP_3, (0.05, 0.025, 0.0125), lambda h: CashKarp(h=h), short),
    )


def one_regime():
    half, classical = case("papers", "one-regime-half-year"), RungeKutta4(h=0.01, k=1e-4)
    blocks = []
    for figures, method in ((printed.ONE_REGIME_CASH_KARP, CASH_KARP), (printed.ONE_REGIME_RK4, classical)):
        labels = [f"`{type(method).__name__}`, {spot}" for spot in figures]
        ours = prices(half.model, half.option, figures, method)
        blocks.append((labels, figures.values(), ours, stored(half, figures)))
    yield "one-regime-2", side_by_side("Method and S", blocks)
    rows = []
    for name, figure in printed.ONE_REGIME_BOUNDARIES.items():
        example = case("papers", name)
        solutions = (
            rsjax.solve(example.model, example.option, method=m) for m in (CASH_KARP, classical, None)
        )
        rows.append(
            [example.maturity, figure, *(f"{s.boundary(example.maturity)[0]:.4f}" for s in solutions)]
        )
    yield "one-regime-1", table(["Maturity", "Printed", "`CashKarp`", "`RungeKutta4`", "Converged"], rows)


def crank_nicolson():
    yield "crank-nicolson-1", price_table(TWO, printed.CRANK_NICOLSON_1, CRANK_NICOLSON)
    risks = case("risks", "two-regimes")
    greeks = rsjax.greeks(TWO.model, TWO.option, [6.0, 12.0], method=CRANK_NICOLSON)._asdict()
    blocks = [
        (
            [f"{name}, {spot:g}" for spot in figures],
            figures.values(),
            greeks[name],
            stored(risks, figures, name),
        )
        for name, figures in printed.CRANK_NICOLSON_GREEKS.items()
    ]
    yield "crank-nicolson-5", side_by_side("Greek and S", blocks)
    yield (
        "crank-nicolson-9",
        changes(
            "h", printed.CRANK_NICOLSON_9, (0.1, 0.05, 0.025), lambda h: CompactCrankNicolson(h=h, k=h * h)
        ),
    )
    for name, (regimes, figures) in (
        ("eight", printed.CRANK_NICOLSON_EIGHT),
        ("sixteen", printed.CRANK_NICOLSON_SIXTEEN),
    ):
        example = case("papers", f"{name}-regimes")
        yield f"crank-nicolson-{name}", price_table(example, figures, CompactCrankNicolson(h=0.01), regimes)


def front_fixing():
    yield "front-fixing-1", price_table(TWO, printed.FRONT_FIXING_1, FrontFixing(h=0.01, k=1e-4))
    yield "front-fixing-7", price_table(FOUR, printed.FRONT_FIXING_7, FrontFixing(h=0.01, k=1e-4, x_max=4))
    figures = printed.FRONT_FIXING_2
    ours = [
        prices(TWO.model, TWO.option, [9], FrontFixing(h=0.1, k=0.01, theta=theta))[0] for theta in figures
    ]
    yield "front-fixing-2", side_by_side("θ", [(figures, figures.values(), ours, stored(TWO, [9] * 3))])


def penalty():
    yield "penalty-1", price_table(TWO, printed.PENALTY_1, PENALTY)
    yield "penalty-4", price_table(FOUR, printed.PENALTY_4, PenaltyETD(h=0.5 / 9, k=0.01, epsilon=1e-3))
    settings = (0.005, 0.0025, 0.00125)
    yield (
        "penalty-2",
        changes(
            "k", printed.PENALTY_2, settings, lambda k: PenaltyETD(h=0.5 / 9, k=k, epsilon=5e-4), spots=[9]
        ),
    )
    yield "penalty-3", side_by_side("q₁₂", [switching(TWO, printed.PENALTY_3, 9, PENALTY)])
    butterfly, method = case("butterflies", "butterfly-two-regimes"), PenaltyETD(epsilon=3e-3)
    blocks = [
        switching(butterfly, figures, spot, method, f"{spot}, ")
        for spot, figures in printed.PENALTY_5.items()
    ]
    yield "penalty-5", side_by_side("S and q₁₂", blocks)


def main() -> None:
    for paper in (cash_karp, one_regime, crank_nicolson, front_fixing, penalty):
        for name, text in paper():
            fill(name, text, "papers.md")


if __name__ == "__main__":
    main()
