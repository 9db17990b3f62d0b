"""Tables are read by the rule that the command has for files."""

import base64
import logging
import uuid

import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import rangeann

rng = np.random.default_rng(0)
ROWS = rng.normal(size=(200, 32)).astype("f4")
ROWS[180:] = ROWS[:20]
ROWS[:, -1] = 0
ABOUT = {"id": np.arange(200) + 1000, "words": rng.integers(5, 500, 200), "text": ["some words"] * 200}
SPARSE = [{"type": 0, "size": 32, "indices": list(range(31)), "values": row[:31].tolist()} for row in ROWS]
EMBEDDINGS = {
    "arrays": list(ROWS),
    "lists": ROWS.tolist(),
    "wrapped": ROWS[:, None].tolist(),
    "packed": [row.tobytes() for row in ROWS],
    "base64": [base64.b64encode(row).decode() for row in ROWS],
    "printed": [str(row) for row in ROWS.tolist()],
    "sparse": SPARSE,
    "reply": [[{"index": 0, "embedding": row}] for row in ROWS.tolist()],
}


def assert_holds_rows(vectors, rows=ROWS):
    lims, _, ids = rangeann.exact_search(vectors, rows[:180], 0, metric="euclidean")
    assert ids[lims[:-1].astype(int)].tolist() == list(range(180)) and len(ids) == 200


@pytest.mark.parametrize("table", [pd.DataFrame, pa.table, pl.DataFrame])
@pytest.mark.parametrize("kind", EMBEDDINGS)
def test_the_one_column_of_vectors_is_read(table, kind):
    columns = table(ABOUT | {"embedding": EMBEDDINGS[kind]})
    assert_holds_rows(columns)
    assert_holds_rows(columns["embedding"])


@pytest.mark.parametrize("table", [pd.DataFrame, pa.table, pl.DataFrame])
def test_numbered_columns_leave_out_the_id(table):
    wide = table(ABOUT | {f"e{at}": ROWS[:, at] for at in sorted(range(32), key=str)})
    assert_holds_rows(wide)
    assert len(rangeann.dedup(wide, min_similarity=0.99, metric="cosine").kept) == 180


def test_a_table_that_could_be_read_in_two_ways_is_refused():
    for columns, words in [
        (ABOUT, "no column holds vectors"),
        ({"a": list(ROWS), "b": list(ROWS)}, r'table\["a"\]'),
        (ABOUT | {"v": [row.astype("f2").tobytes() for row in ROWS]}, "frombuffer"),
        (ABOUT | {"v": [None, *ROWS[1:]]}, "row 0"),
        ({"v": ROWS.reshape(200, 2, 16).tolist(), "box": [[0.5, 1]] * 200}, '"v" may be the vectors'),
        ({"v": [None] * 200 + list(ROWS), "box": [[0.5, 1]] * 400}, "several columns"),
        (ABOUT | {"v": ROWS.reshape(200, 2, 16).tolist()}, "vectors"),
    ]:
        with pytest.raises(ValueError, match=words):
            rangeann.dedup(pd.DataFrame(columns), 0.1, metric="cosine")


def test_a_sliced_list_view_is_read():
    views = pa.array([[0.0] * 32, *ROWS[::-1].tolist()], pa.list_view(pa.float32()))
    assert_holds_rows(pa.table({"v": views.take([0, *range(200, 0, -1)]).slice(1)}))


def test_loose_columns_go_by_their_names():
    places = pd.DataFrame({"id": [7, 3], "x": [1.0, 9.0], "y": [5.0, 2.0]})
    index = rangeann.Index.build(places, "euclidean")
    assert index.range_search(places[["y", "x"]], 0.1)[2].tolist() == [0, 1]
    assert index.range_search(places[["y", "x"]][1:], 0.1)[2].tolist() == [1]
    assert index.range_search(places[["y", "x"]].iloc[1], 0.1)[2].tolist() == [1]
    with pytest.raises(ValueError, match="lon"):
        index.add(places.rename(columns={"x": "lon"}))


class Tensor:
    """What is used of torch's, whose bfloat16 NumPy cannot convert."""

    def __init__(self, values):
        self.values, self.dtype, self.shape = values, f"torch.{values.dtype.name}", values.shape

    def detach(self):
        return self

    def cpu(self):
        return self

    def float(self):
        return Tensor(self.values.astype("f4"))

    def item(self):
        return self.values.item()

    def __array__(self, dtype=None, copy=None):
        assert "bfloat16" not in self.dtype
        return self.values


def test_bfloat16_is_read_exactly():
    halves = ROWS.astype(ml_dtypes.bfloat16)
    for vectors in [halves, Tensor(halves)]:
        assert_holds_rows(vectors, halves.astype("f4"))


def test_labels_are_their_values():
    key = uuid.UUID(int=5)
    for labels, expected in [
        (Tensor(np.array([7, 3])), ["7", "3"]),
        ([Tensor(np.array(7)), 3.0], ["7", "3"]),
        (pa.array([b"a", b"b"]), ["a", "b"]),
        ([key.bytes, np.bytes_(b"b")], [str(key), "b"]),
    ]:
        assert rangeann.Index.build(ROWS[:2], "cosine", labels=labels).labels() == expected


def test_no_rows_and_zeros_get_an_answer():
    for none in [[], np.empty((0, 32)), pd.DataFrame({"embedding": []})]:
        assert len(rangeann.dedup(none, 0.1, metric="cosine").kept) == 0
        assert len(rangeann.dedup(ROWS, 0.1, metric="cosine", against=none).kept) == 200
        assert rangeann.Index.build(ROWS, "cosine").range_search(none, 0.1)[0].tolist() == [0]
    found = rangeann.dedup(np.r_[np.zeros((3, 32)), ROWS], 0.01, metric="cosine")
    assert found.zero_rows == 3 and found.kept.tolist() == list(range(183))


def test_a_similarity_is_given_as_one_or_gets_a_hint(caplog):
    index = rangeann.Index.build(ROWS, "cosine")
    expected = np.flatnonzero(ROWS @ ROWS[0] >= 0.3 * np.linalg.norm(ROWS, axis=1) * np.linalg.norm(ROWS[0]))
    assert sorted(index.range_search(ROWS[:1], min_similarity=[0.3])[2]) == expected.tolist()
    with pytest.raises(TypeError, match="either"):
        index.range_search(ROWS, 0.1, min_similarity=0.9)
    with pytest.raises(ValueError, match="give a radius"):
        rangeann.dedup(ROWS, min_similarity=0.9, metric="euclidean")
    assert not caplog.records
    with caplog.at_level(logging.WARNING, "rangeann"):
        rangeann.dedup(ROWS, 0.9, metric="cosine")
        rangeann.Index.build(ROWS + 1, "cosine").range_search(ROWS + 1, 0.9)
    assert ["min_similarity=0.9" in record.message for record in caplog.records] == [True, True]
