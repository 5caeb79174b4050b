import numpy as np
import pandas as pd
import pytest
from laws import KEY, cells

import jaxnull as jn

MODEL = jn.NullModel(pd.DataFrame(cells("1100/1100/0011/0011"), ["$\\bad$", "b", "c", "d"]))


def test_two_models_overlaid():
    result = jn.null_test(KEY, MODEL)
    (axis,) = jn.plots.histogram({"one": result, "_two": result}).axes
    assert [text.get_text()[:4] for text in axis.get_legend().texts] == ["one:", "_two", "obse"]
    assert [patch.get_data().values.sum() for patch in axis.patches] == pytest.approx([1, 1])
    assert axis.lines[0].get_xdata()[0] == result.observed
    assert len(jn.plots.traces(result).axes) == 1 + len(result.monitors)


def test_labels_are_not_read_as_mathematics(tmp_path):
    figure = jn.plots.matrices(MODEL, np.eye(4), tmp_path / "cells.svg")
    assert (figure.axes[1].images[0].get_array() == np.eye(4)).all()
    jn.pair_test(KEY, MODEL).plot(tmp_path / "pairs.svg")
    assert all("bad" in path.read_text() for path in tmp_path.iterdir())
    with pytest.raises(ValueError, match=r"\.png"):
        jn.plots.matrices(MODEL, np.eye(4), tmp_path / "cells.doc")
    assert len(list(tmp_path.iterdir())) == 2
