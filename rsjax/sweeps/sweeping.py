"""`sweep`: plan the scenarios, restore what is finished, run the rest, and label the result."""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rsjax.inputs.checks import check_memory
from rsjax.inputs.files import PathLike
from rsjax.methods.base import Method
from rsjax.model import Model
from rsjax.options import Option
from rsjax.pricing.tries import Use, choose
from rsjax.runtime import is_traced
from rsjax.sweeps import cluster, result_file, running
from rsjax.sweeps.checkpoint import Checkpoint
from rsjax.sweeps.kernel import Request
from rsjax.sweeps.layout import Layout

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    model: Model,
    option: Option,
    spot: Any,
    *,
    method: Method | None = None,
    accuracy: float | None = None,
    resolution: float = 1,
    scenarios: Any = None,
    greeks: bool = False,
    sensitivities: bool = False,
    output: PathLike | None = None,
    progress: bool | None = None,
    **axes: Any,
) -> "xr.Dataset":
    """Price every combination of the axes, on all cores, devices and `jax.distributed` processes.

    A scenario that fails, or has a value out of range, is NaN with a status, and the rest finish.

    Args:
        model, option: What the axes do not replace. A term that is an array is a dimension, and several
            such terms broadcast into the one dimension `contract`.
        spot: A number, or a list for an axis. None if the scenarios have it.
        method, accuracy, resolution: As for `price`. Stating an accuracy makes a sweep far faster.
        scenarios: A table with a row per scenario, as a CSV or Excel file, a DataFrame or a dict. Its
            columns are named like axes, and one named `scenario` labels the dimension of that name.
        greeks: Add `delta`, `gamma`, `speed`, `theta`, `charm` and `color`.
        sensitivities: Add `d_volatility`, `d_rate`, `d_dividend_yield` and any `d_shock_intensity`,
            `d_shock_mean` and `d_shock_deviation`, with the dimension `of_regime`; and `d_generator` and
            any `d_jumps`, with `from_regime` and `to_regime`.
        output: A CSV file to write, which `read_sweep` opens. Finished chunks are kept beside it, so the
            same call resumes after an interruption. Nothing is ever overwritten.
        progress: Whether to show a bar on standard error. By default, if that is a terminal.
        **axes: A field of the model or the option with a list of whole values, as in
            `volatility=[[0.8, 0.3], [0.9, 0.3]]`; or one entry with a list of numbers, as in
            `**{"generator[0,1]": [3, 6]}`, or as a keyword `generator_0_1=[3, 6]`. A dimension has the name
            that you gave it. With a dated model, maturities may be dates, which stay as `expiry`.

    Returns:
        A dataset with `price`, of dimensions `(scenario, *axes, spot, regime)` as far as they vary, and
        `status`, the `Status` codes, without `regime`.

    Raises:
        ValueError: On a malformed axis, one without any valid value, more than ten million values on an
            axis or a billion scenarios in all, or an output with other contents.
    """
    if is_traced(model, option, spot, axes):
        raise ValueError("sweep got traced values; under jit, grad or vmap, use jax.vmap of rsjax.price")
    cluster.heed_sigterm()
    with cluster.together():
        layout = Layout(model, option, spot, scenarios, axes)
        _check_size(layout, 2)
        # The axes can give the model features, such as jumps, on which the tries depend.
        model, _, _ = layout.inputs(np.array([0]), 1)
        tries = choose(model, Use.NUMBERS, method, accuracy, resolution)
        for each in layout.options:
            tries.able(model.features | each.features)  # refuses a method before any work
        request = Request(tries, bool(greeks), bool(sensitivities))
        return _sweep(layout, request, _settings(method, accuracy, resolution), output, progress)


def _sweep(layout: Layout, request: Request, how: dict, output: Any, progress: bool | None) -> "xr.Dataset":
    (model, _, _), per_style = layout.inputs(np.array([0]), 1), layout.solves // len(layout.options)
    _check_size(layout, request.columns(model))
    digest = layout.digest(how, request.greeks, request.sensitivities)
    attributes = {"base": layout.description(), **how, "inputs": digest}
    cluster.require_same(digest + "01"[output is None])

    results = np.zeros((layout.solves, layout.points, layout.regimes, request.columns(model)))
    done = np.zeros(layout.solves, bool)
    checkpoint = finished = None
    if output is not None:
        if cluster.leads():
            checkpoint = Checkpoint(_output_path(output), digest)
            finished = _finished(output, digest)
            for solves, saved in checkpoint.restore() if finished is None else ():
                results[solves], done[solves] = saved, True
            if finished is not None:
                results[:], done[:] = _packed(layout, finished, request.variables(model)), True
        cluster.follow(done)
        if done.any():
            cluster.follow(results)

    with _progress_bar(progress, int(done.sum()), layout.solves) as advance:
        for first in range(0, layout.solves, per_style):
            pending = first + np.flatnonzero(~done[first : first + per_style])
            with closing(running.run(layout, request, pending)) as chunks:
                for solves, values in chunks:
                    results[solves] = values
                    if checkpoint is not None:
                        with _naming(checkpoint.folder):
                            checkpoint.save(solves, values)
                    advance(len(solves))

    result = _labelled(layout, results, request.variables(model), attributes)
    if output is not None and checkpoint is not None:
        # Asked again, since a file may have appeared during a long run.
        if finished is None and _finished(output, digest) is None:
            with _naming(output):
                result_file.write_sweep(result, output)
        checkpoint.remove()
    return result


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    """Say where a write failed, which the error of a full disk does not."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or os.fspath(path)
        raise


def _check_size(layout: Layout, columns: int) -> None:
    needed = 8 * layout.solves * layout.points * layout.regimes * columns
    sizes = " × ".join(f"{dimension.size:,} {dimension.name}" for dimension in layout.dimensions)
    check_memory(f"the result for {sizes}", needed, "shorten the axes, or sweep in parts")


def _settings(method: Method | None, accuracy: float | None, resolution: float) -> dict[str, Any]:
    from importlib.metadata import version

    how = {
        "method": "default" if method is None else repr(method),
        "resolution": float(resolution),
        "rsjax_version": version("rsjax"),
    }
    return how if accuracy is None else how | {"accuracy": float(accuracy)}


def _output_path(output: PathLike) -> Path:
    path = Path(output)
    if path.suffix.lower() != ".csv":
        raise ValueError(f"output is {str(output)!r}; end it in .csv")
    if not path.parent.is_dir():
        raise ValueError(f"output is {str(output)!r}, whose folder does not exist; create it first")
    return path


def _finished(output: PathLike, digest: str) -> "xr.Dataset | None":
    """The result, if the file holds it already; None if there is no file."""
    if not Path(output).exists():
        return None
    remedy = "choose another output, or delete it"
    try:
        result = result_file.read_sweep(output)
    except ValueError as error:
        reason = str(error).rpartition(";")[0] or error
        raise ValueError(f"{output} exists, and cannot be resumed ({reason}); {remedy}") from None
    if result.attrs.get("inputs") != digest:
        raise ValueError(f"{output} exists, and holds a sweep with other inputs; {remedy}")
    return result


def _labelled(
    layout: Layout, results: np.ndarray, ranks: dict[str, int], attributes: dict[str, Any]
) -> "xr.Dataset":
    """A dataset of views into `results`."""
    worked = [*layout.outer, *layout.inner]
    order = [[other.name for other in worked].index(dimension.name) for dimension in layout.dimensions]
    results = results.reshape(*(dimension.size for dimension in worked), *results.shape[2:])
    results = results.transpose(*order, -2, -1)
    variables, start = {}, 0
    for name, rank in ranks.items():
        moved = (layout.regimes,) * rank
        variables[name] = results[..., start : start + math.prod(moved)].reshape(results.shape[:-1] + moved)
        start += math.prod(moved)
    coordinates = {dimension.name: dimension.coordinates for dimension in layout.dimensions}
    coordinates["regime"] = {"regime": np.arange(layout.regimes)}
    return result_file.make_dataset(coordinates, variables, attributes)


def _packed(layout: Layout, result: "xr.Dataset", ranks: dict[str, int]) -> np.ndarray:
    """The inverse of `_labelled`."""
    worked = [dimension.name for dimension in (*layout.outer, *layout.inner)]
    result = result.assign(status=result["status"].broadcast_like(result["price"]))
    shape = (layout.solves, layout.points, layout.regimes, -1)
    parts = [result[name].transpose(*worked, "regime", ...).values.reshape(shape) for name in ranks]
    return np.concatenate(parts, axis=-1)


@contextmanager
def _progress_bar(shown: bool | None, completed: int, total: int) -> Iterator[Callable[[int], None]]:
    if not (sys.stderr.isatty() if shown is None else shown) or not cluster.leads():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    parts = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*parts, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task("solving", total=total, completed=completed)
        yield lambda count: bar.advance(task, count)
