"""Whether the parameters of `fit_regimes` and `fit_days` can be relied on.

    python -m benchmarks.regimes                                 synthetic chains
    python -m benchmarks.regimes --chains FILE ... --days FILE ...

Each part rewrites its table in docs/measurements.md. The real files are not in the repository.
"""

import argparse
import warnings

import numpy as np

import rsjax
from benchmarks.chains import chain_name
from benchmarks.manual import fill, table
from tests.market.synthetic import drawn_market, listed, scores


def distances(fit, other):
    """For each parameter of the regimes, how far another fit has it, in the first one's standard errors."""
    names = [name for name in fit.parameters if "scale" not in name and name != "probability[1]"]
    pairs = ((fit.parameters[name], other.parameters[name]) for name in names)
    return np.array([abs(own.value - moved.value) / own.standard_error for own, moved in pairs])


def chain_row(path):
    quotes = rsjax.read_quotes(path)
    fit, *others = fits = [rsjax.fit_regimes(quotes, seed=seed) for seed in range(5)]
    losses = [each.loss for each in fits]
    parts = [rsjax.select_quotes(quotes, **limit) for limit in ({"min_moneyness": 0.8}, {"max_days": 180})]
    apart = [distances(fit, rsjax.fit_regimes(part)) for part in parts]
    model = fit.model
    return [
        chain_name(path),
        f"{fit.rmse:.2f}",
        ", ".join(f"{each:.0%}" for each in model.volatility),
        ", ".join(f"{365 * each:.0f}" for each in model.mean_stay),
        f"{model.probabilities[0]:.0%}",
        f"{max(losses) / min(losses) - 1:.2%}, {max(distances(fit, other).max() for other in others):.2f}",
        *(f"{np.sum(each < 3)} of {len(each)}" for each in apart),
    ]


def day_row(label, fits):
    values = [[*fit.model.volatility, fit.model.generator[0, 1], fit.model.generator[1, 0]] for fit in fits]
    moves, errors = np.expm1(np.abs(np.diff(np.log(values), axis=0))), [fit.rmse for fit in fits]
    cells = [f"{np.median(each):.0%}, {each.max():.0%}" for each in moves.T]
    return [label, f"{np.median(errors):.2f}, {max(errors):.2f}", *cells]


def recovery(count):
    found, apart, errors = [], [], []
    for seed in range(count):
        model = drawn_market(seed)
        fit = rsjax.fit_regimes(listed(model, seed))
        value, error, _ = fit.parameters[f"volatility[{seed % 2}]"]
        found.append(fit.model.probabilities[seed % 2] > 0.9)
        apart += scores(fit, model).values()
        errors.append([error / value, abs(value / model.volatility[seed % 2] - 1)])
    stated, true = np.max(errors, axis=0)
    return [
        ["Today's regime gets a probability over 0.9", f"In {np.sum(found)} of {count}"],
        ["True parameters within three standard errors", f"{np.sum(np.less(apart, 3))} of {len(apart)}"],
        [
            "Today's volatility, relative to itself",
            f"Its standard error is at most {stated:.1%}, and its error {true:.1%}",
        ],
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--chains", nargs="+", help="quote files, named like source_ticker_date.csv")
    parser.add_argument("--days", nargs="+", help="one underlying's quote files, in order of date")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # the reader's remarks on each file
    if args.days:
        cold = [rsjax.fit_regimes(rsjax.read_quotes(path)) for path in args.days]
        rows = day_row("Each day alone", cold), day_row("`fit_days`", rsjax.fit_days(args.days).fits.values())
        header = ["Fits", "Error", "Calm volatility", "Stressed volatility", "Rate up", "Rate down"]
        fill("regime-days", table(header, rows))
    if args.chains:
        header = ["Chain", "Error", "Volatilities", "Stays in days", "Calm today", "Five seeds"]
        fill("regimes", table([*header, "Strikes from 0.8", "Up to 180 days"], map(chain_row, args.chains)))
    if not args.days and not args.chains:
        fill("regime-recovery", table(["Twenty synthetic chains", "Measured"], recovery(20)))


if __name__ == "__main__":
    main()
