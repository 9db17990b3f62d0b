"""The k nearest, rows by id, hashes, element types, and Python's habits."""

import copy
import pickle
from pathlib import Path

import faiss
import ml_dtypes
import numpy as np
import pandas as pd
import pytest
import rangeann
import scipy.sparse
from rangeann.sklearn import RadiusNeighborsTransformer
from scipy.spatial import cKDTree
from sklearn import neighbors
from sklearn.cluster import DBSCAN
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator


def rows(count, dim, seed=0):
    return np.random.default_rng(seed).standard_normal((count, dim), np.float32)


def same(a, b):
    return all(np.array_equal(x, y) for x, y in zip(a, b, strict=True))


def test_the_k_nearest_are_those_of_faiss_and_padded_alike():
    base, queries = rows(3000, 24), rows(50, 24, 1)
    index, flat = rangeann.Index.build(base, "sqeuclidean"), faiss.IndexFlatL2(24)
    flat.add(base)
    (distances, ids), expected = index.search(queries, 7, recall=1), flat.search(queries, 7)
    assert np.array_equal(ids, expected[1]) and np.allclose(distances, expected[0], atol=1e-4)
    assert np.array_equal(index.search(queries[3], 1)[1], ids[3:4, :1])
    distances, ids = index.search(queries[:2], 3, allow=[5])
    assert ids.tolist() == [[5, -1, -1]] * 2 and np.isinf(distances[:, 1:]).all()
    assert np.array_equal(index.count(queries, 30, recall=1), np.diff(flat.range_search(queries, 30)[0]))
    with pytest.raises(ValueError, match="k must"):
        index.search(queries, 0)


def test_hashes_match_as_in_faiss():
    base = np.packbits(rows(5000, 32) > 0, axis=1)
    flat = faiss.IndexBinaryFlat(32)
    flat.add(base)
    lims, distances, ids = rangeann.Index.build(base, "hamming").range_search(base[:200], 6)
    expected = flat.range_search(base[:200], 7)
    assert np.array_equal(lims, expected[0]) and sorted(ids) == sorted(expected[2])
    assert distances.sum() == expected[1].sum()
    with pytest.raises(ValueError, match="packbits"):
        rangeann.Index.build(rows(5, 8) > 0, "hamming")


def test_rows_come_back_with_their_type_and_are_replaced_by_label():
    for kind, back in [("f2", "f2"), (ml_dtypes.bfloat16, "f4"), ("f4", "f4"), ("f8", "f4"), ("i1", "i1")]:
        base = (9 * rows(3, 5)).clip(-30, 30).astype(kind)
        found = rangeann.Index.build(base, "euclidean").get([2, 0, 0])
        assert found.dtype == back and np.array_equal(found, base[[2, 0, 0]].astype(back))
    index = rangeann.Index.build([[1.0], [2.0]], "euclidean", labels=["a", "b"])
    index.add([[2.5], [9.0]], labels=["a", "c"], replace=True)
    assert index.get(labels=["a", "b"]).tolist() == [[2.5], [2.0]] and index.ids.tolist() == [1, 2, 3]
    assert index.labels_of(index.search([[2.4]], 4)[1]).tolist() == [["a", "b", "c", ""]]
    found = rangeann.dedup(index, 1, pairs=True)
    assert found.kept.tolist() == [1, 3] and same(found.pairs, [[1], [2], [0.5]])


def test_positions_are_searched_as_float64():
    points = np.array([48.85, 2.35]) + 1e-3 * np.random.default_rng(0).random((3000, 2))
    expected = cKDTree(points).query_ball_point(points[:300], 1e-5, return_length=True)
    for base in [points, pd.DataFrame(points, columns=["lat", "lon"]), scipy.sparse.csr_array(points)]:
        index = rangeann.Index.build(base, "euclidean")
        assert np.array_equal(index.count(points[:300], 1e-5), expected) and index.get().dtype == "f8"
        assert rangeann.exact_search(base, points[:300], 1e-5, metric="euclidean")[0][-1] == expected.sum()
    assert len(index.range_search(points[0], 1e-5)[2]) == expected[0]


def test_groups_are_deduplicated_as_a_loop_would():
    base = rows(4000, 4)
    keys = pd.Series(np.random.default_rng(1).choice(np.array(["en", "de", None, "fr"], object), 4000))
    parts = [np.flatnonzero(keys.fillna("") == key) for key in ["en", "de", "", "fr"]]
    expected = [part[rangeann.dedup(base[part], 0.4, metric="euclidean").kept] for part in parts]
    for within in [keys, keys.tolist(), pd.factorize(keys)[0]]:
        found = rangeann.dedup(base, 0.4, metric="euclidean", within=within)
        assert np.array_equal(found.kept, np.sort(np.concatenate(expected)))


def test_an_index_and_a_calibration_pickle_and_copy():
    base = rows(500, 12)
    index = rangeann.Index.build(base[:400], "cosine", labels=range(1000, 1400))
    index.add(base[400:], labels=range(100))
    index.remove(index.ids_of([1003]))
    calibration = index.calibrate(0.3)
    for own, settings in [
        pickle.loads(pickle.dumps((index, calibration))),
        copy.deepcopy((index, calibration)),
    ]:
        assert same(own.range_search(base, 0.3, calibration=settings), index.range_search(base, 0.3))
        own.remove(own.ids_of([5]))
        assert len(own) == len(index) - 1


def test_sparse_rows_are_searched_as_dense_ones(monkeypatch):
    monkeypatch.setattr("rangeann._arguments.BLOCK_VALUES", 1000)
    sparse = scipy.sparse.random(300, 60, 0.1, "coo", np.float32, rng=0)
    dense, radii = sparse.toarray(), np.linspace(0.3, 0.7, 300)
    expected = rangeann.exact_search(dense, dense, radii, metric="cosine")
    assert same(rangeann.Index.build(sparse, "cosine").range_search(sparse, radii), expected)
    assert same(rangeann.exact_search(sparse, sparse, radii, metric="cosine"), expected)
    assert same(rangeann.dedup(sparse, 0.5, metric="cosine"), rangeann.dedup(dense, 0.5, metric="cosine"))


def test_the_transformer_is_one_of_scikit_learn():
    check_estimator(RadiusNeighborsTransformer())
    points = rows(1500, 2).astype("f8")
    ours, theirs = (
        make_pipeline(own(radius=0.15), DBSCAN(eps=0.15, metric="precomputed")).fit_predict(points)
        for own in (RadiusNeighborsTransformer, neighbors.RadiusNeighborsTransformer)
    )
    assert np.array_equal(ours, theirs) and ours.max() > 2
    assert set(RadiusNeighborsTransformer(mode="connectivity").fit_transform(points).data) == {1}


def test_positions_near_the_origin_keep_their_digits_even_one_at_a_time():
    points = np.array([[-25.0, -25], [25, 25], [20.000001, 0], [20.000012, 0]])
    grown = rangeann.Index.build(np.empty((0, 2)), "euclidean")
    for point in points:
        grown.add(point[None])
    for index in [rangeann.Index.build(points, "euclidean"), grown]:
        assert index.range_search(points[2], 1e-5)[2].tolist() == [2]
        assert np.array_equal(index.get(), points)


def test_a_whole_number_and_its_text_are_one_group():
    base = rows(2, 3)
    found = rangeann.dedup(
        base, 0, metric="euclidean", against=base, within=[1, 2], against_within=["1", "3"]
    )
    assert found.kept.tolist() == [1]


def test_close_rows_of_many_dimensions_keep_their_digits_one_at_a_time():
    points = 20 + 1e-6 * rows(6, 12).astype("f8")
    grown = rangeann.Index.build(np.empty((0, 12)), "euclidean")
    for point in points:
        grown.add(point)
    assert np.array_equal(grown.get(), points)
    assert grown.search(points, 1)[1].ravel().tolist() == list(range(6))


def test_one_list_does_not_widen_an_index_of_float32():
    index = rangeann.Index.build(rows(50, 12), "euclidean")
    index.add([0.1] * 12)
    assert index.get().dtype == np.float32


def test_the_nearest_to_a_query_far_from_the_origin_go_by_all_its_digits():
    # Between these two, float32 holds no other number.
    index = rangeann.Index.build(np.array([[2.0**24], [2.0**24 + 2]], "f4"), "euclidean")
    distances, ids = index.search([[2.0**24 + 0.75]], 2)
    assert (distances.tolist(), ids.tolist()) == ([[0.75, 1.25]], [[0, 1]])


def test_dedup_of_an_index_knows_what_its_rows_lost_to_float32():
    # `build --allow-rounding` made it of three points near (1e6, 1e6), which are 0.028 apart.
    index = rangeann.Index.open(Path(__file__).parents[2] / "cli/tests/fixtures/v6/rounded.rangeann")
    assert len(rangeann.dedup(index, 1000).kept) == 1
    with pytest.raises(ValueError, match="precision"):
        rangeann.dedup(index, 0.01)
