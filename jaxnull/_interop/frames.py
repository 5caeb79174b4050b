"""Results as pandas frames and ArviZ data."""

import warnings
from typing import Any

import numpy as np

from .._inference.result import NUMBERS, NullTestResult
from . import optional


def frame(columns: dict[str, Any], index: Any = None) -> Any:
    return optional("pandas").DataFrame(columns, index=None if index is None else list(index))


def result_frame(result: NullTestResult) -> Any:
    parts = result._parts()
    index = [
        name + (str(list(at)) if at else "") for name, part in parts.items() for at in np.ndindex(np.shape(part.ses))
    ]
    columns = {field: np.concatenate([np.ravel(getattr(part, field)) for part in parts.values()]) for field in NUMBERS}
    return frame({**columns, "converged": result.converged}, index).rename_axis("statistic")


def result_arviz(result: NullTestResult) -> Any:
    arviz, parts = optional("arviz"), result._parts()
    groups = {
        "posterior": {name: np.asarray(part.traces) for name, part in parts.items()},
        "observed_data": {name: np.atleast_1d(part.observed) for name, part in parts.items()},
    }
    if result.monitors and not result.exact:
        groups["sample_stats"] = {name.replace(" ", "_"): trace for name, trace in result.monitors.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*[Mm]ore chains|.*chain dimension to be longer")  # as they are meant to be
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)
