"""Pictures of results. Each function returns a Matplotlib figure, and saves it if given a `path`."""

import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ._files.write import atomic
from ._model.sparse import as_dense
from ._model.weights import expand

if TYPE_CHECKING:
    from ._inference.pair_result import PairTestResult
    from ._inference.result import NullTestResult
    from ._model.model import NullModel

__all__ = ["histogram", "matrices", "pair_map", "traces"]

_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7")  # Okabe and Ito's, for colour-blind readers
_MOST_PANELS, _MOST_LABELS, _MOST_ROWS = 12, 60, 3000


class _Figure(Figure):
    """Shows in a notebook without pyplot, whose global state is the user's."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png")
        return image.getvalue()


def _panels(count: int, size: tuple[float, float], across: int, ax: Any = None) -> tuple[Any, list]:
    if ax is not None:
        if count > 1:
            raise ValueError(f"One ax cannot hold {count} statistics. Plot one, such as result[name].")
        return ax.figure, [ax]
    across = min(count, across)
    down = -(-count // across)
    figure = _Figure((size[0] * across, size[1] * down), dpi=130, layout="constrained")
    FigureCanvasAgg(figure)
    return figure, [figure.add_subplot(down, across, k + 1) for k in range(count)]


def _text(label: Any, most: int = 60) -> str:
    """A user's label, which must not be read as mathematics."""
    label = " ".join(str(label).split())
    return (label if len(label) <= most else label[: most - 1] + "…").replace("$", r"\$")


def _format(path: str | os.PathLike) -> str:
    kind = Path(path).suffix[1:].lower() or "png"
    if kind not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"Cannot draw a .{kind} file. End the name in .png, .svg or .pdf.")
    return kind


def _saved(figure: Any, path: Any) -> Figure:
    if path is not None:
        with atomic(path) as file:
            figure.savefig(file, format=_format(path))
    return figure


def _numbers(result: "NullTestResult") -> dict[str, "NullTestResult"]:
    """The values with the smallest p, if there are too many to draw."""
    return result._scalars(_MOST_PANELS)


def histogram(results: "NullTestResult | Mapping[str, NullTestResult]", path: Any = None, *, ax: Any = None) -> Figure:
    """The null distribution and the observed value. A dict of results, by model name, is overlaid."""
    models = dict(results) if isinstance(results, Mapping) else {"null": results}
    names = list(_numbers(next(iter(models.values()))))
    values = {model: result._scalars() if len(models) > 1 else _numbers(result) for model, result in models.items()}
    figure, axes = _panels(len(names), (6, 3.8), 3, ax)
    for axis, name in zip(axes, names):
        parts = {model: scalars.get(name) or next(iter(scalars.values())) for model, scalars in values.items()}
        edges = _bins(np.concatenate([part.draws for part in parts.values()]).astype(float))
        handles, labels = [], []
        for k, (model, part) in enumerate(parts.items()):
            shares = np.histogram(part.draws.astype(float), edges)[0] / len(part.draws)
            handles.append(
                axis.stairs(shares, edges, fill=True, color=_COLOURS[k % 4], alpha=0.8 if len(parts) == 1 else 0.6)
            )
            side, p = ("greater", part.p_greater) if part.p_greater <= part.p_less else ("less", part.p_less)
            labels.append(f"{_text(model)}: p({side}) = {p:.2g}" + ("" if part.converged else ", NOT converged"))
        for observed in {float(part.observed) for part in parts.values()}:
            handles.append(axis.axvline(observed, color="black", linewidth=1.5))
            labels.append(f"observed: {observed:.6g}")
        axis.set(xlabel=_text(name), ylabel="share of draws", ylim=(0, axis.get_ylim()[1] * (1.1 + 0.08 * len(labels))))
        axis.legend(handles, labels, loc="upper left", framealpha=0.9, edgecolor="none")
        axis.spines[["top", "right"]].set_visible(False)
    return _saved(figure, path)


def _bins(draws: np.ndarray) -> np.ndarray:
    """Statistics of binary matrices often lie on a lattice, and bins that cut across it show false spikes."""
    levels = np.unique(draws)
    span = levels[-1] - levels[0]
    if not span:
        return levels[0] + np.array([-0.01, 0.01]) * max(abs(levels[0]), 1)
    gaps = np.diff(levels)
    step = gaps[gaps > span * 1e-9].min()
    width = step * np.ceil(span / step / 45)
    return levels[0] - step / 2 + width * np.arange(int((span + step / 2) / width) + 2)


def traces(result: "NullTestResult", path: Any = None) -> Figure:
    """The statistic and the monitors along a few chains, with the mean of all chains, which shows any drift."""
    if result.exact or not result.monitors:
        raise ValueError("This result has no chains to trace: its draws are single runs, or nothing can move.")
    series = {name: part.traces for name, part in _numbers(result).items()} | result.monitors
    figure, axes = _panels(len(series), (7, 1.9), 1)
    for axis, (name, trace) in zip(axes, series.items()):
        steps = result.burn_in + result.thin * np.arange(1, trace.shape[1] + 1)
        for chain, colour in zip(trace, _COLOURS):
            axis.plot(steps, chain, color=colour, linewidth=0.7, alpha=0.7)
        axis.plot(steps, trace.mean(0), color="black", linewidth=1.8)
        axis.set_title(_text(name), loc="left", fontsize="medium")
        axis.spines[["top", "right"]].set_visible(False)
    axes[-1].set_xlabel(f"step (colours: single chains; black: the mean of all {result.num_chains:,})")
    return _saved(figure, path)


def _label(axis: Any, rows: Sequence | None, columns: Sequence | None) -> None:
    for side, labels, turn in ((axis.yaxis, rows, 0), (axis.xaxis, columns, 90)):
        if labels is not None and len(labels) <= _MOST_LABELS:
            size = min(9, 260 / len(labels))
            side.set_ticks(range(len(labels)), [_text(label, 28) for label in labels], rotation=turn, fontsize=size)
        else:
            side.set_major_locator(MaxNLocator(6, integer=True))


def matrices(model: "NullModel", draw: Any, path: Any = None) -> Figure:
    """The observed matrix beside one draw, and the log weights if there are any. Missing cells are grey."""
    draw = np.asarray(as_dense(draw))
    if draw.shape != model.shape:
        raise ValueError(f"draw has shape {draw.shape} and the model has shape {model.shape}. Pass draws[0, 0].")
    figure, axes = _panels(2 + (model.log_weights is not None), (4.2, 4.4), 3)
    shades = ListedColormap(np.linspace((1, 1, 1), (0.1, 0.1, 0.1), 64)).with_extremes(bad="0.75")
    for axis, title, cells in zip(axes, ("observed", "one draw"), (as_dense(model.matrix), draw)):
        cells = cells if model.missing is None else np.where(model.missing, np.nan, cells)
        axis.imshow(cells, cmap=shades, vmin=0, vmax=1, aspect="auto")
        axis.set_title(title)
    if model.log_weights is not None:
        logs = np.where(model._allowed(True), expand(model.log_weights), np.nan)
        figure.colorbar(axes[2].imshow(logs, cmap="viridis", aspect="auto"), ax=axes[2], shrink=0.8)
        axes[2].set_title("log weights of the free cells")
    for axis in axes:
        _label(axis, model.row_labels, model.column_labels)
        axis.tick_params(labelleft=axis is axes[0])
    return _saved(figure, path)


def pair_map(result: "PairTestResult", path: Any = None, *, ax: Any = None) -> Figure:
    """The effect size of each tested pair, with rows ordered so that those that co-occur lie together."""
    rows, index = np.unique(result.pairs, return_inverse=True)
    if len(rows) > _MOST_ROWS:
        raise ValueError(f"A heat map cannot show {len(rows):,} rows. Test pairs among {_MOST_ROWS:,} or fewer.")
    first, second = index.reshape(-1, 2).T
    cells = np.full((len(rows), len(rows)), np.nan)
    cells[first, second] = cells[second, first] = result.ses
    order = np.argsort(np.linalg.eigh(np.nan_to_num(cells))[1][:, -1], kind="stable")
    reach = max(np.percentile(np.abs(np.nan_to_num(result.ses)), 99), 2)
    figure, (axis,) = _panels(1, (7.5, 6.3), 1, ax)
    axis.set_facecolor("0.8")
    image = axis.imshow(cells[np.ix_(order, order)], cmap="RdBu_r", vmin=-reach, vmax=reach)
    figure.colorbar(image, ax=axis, shrink=0.8, extend="both", label="effect size (red: shared more than expected)")
    labels = [result.row_labels[row] for row in rows[order]]
    _label(axis, labels, labels)
    if len(labels) > _MOST_LABELS:
        axis.set(xticks=[], yticks=[], xlabel=f"{len(labels):,} rows, ordered by their pattern of effects")
    return _saved(figure, path)
