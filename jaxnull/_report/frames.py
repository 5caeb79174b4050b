"""Results as pandas frames and ArviZ data."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._interop import optional
from .comparison import NUMBERS, Comparisons, each_value

if TYPE_CHECKING:
    from arviz import InferenceData
    from pandas import DataFrame


def frame(columns: Mapping[str, object], index: Iterable[Hashable] | None = None) -> "DataFrame":
    return optional("pandas").DataFrame(columns, index=None if index is None else list(index))


def comparison_table(parts: Comparisons, converged: bool) -> dict[str, list]:
    names = [name for name, *_ in each_value(parts)]
    columns = {
        field: np.concatenate([np.ravel(getattr(part, field)) for part in parts.values()]).tolist() for field in NUMBERS
    }
    return {"statistic": names, **columns, "converged": [converged] * len(names)}


def inference_data(parts: Comparisons, monitors: dict[str, np.ndarray]) -> "InferenceData":
    arviz = optional("arviz")
    groups = {
        "posterior": {name: part.traces for name, part in parts.items()},
        "observed_data": {name: np.atleast_1d(part.observed) for name, part in parts.items()},
    }
    if monitors:
        groups["sample_stats"] = {name.replace(" ", "_"): trace for name, trace in monitors.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*[Mm]ore chains|.*chain dimension to be longer")  # as they are meant to be
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
