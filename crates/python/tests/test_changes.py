import threading
from concurrent.futures import ThreadPoolExecutor

import faiss
import numpy as np
import pytest
import rangeann


def rows(count, seed):
    return np.random.default_rng(seed).integers(0, 12, size=(count, 8)).astype(np.float32)


def pairs(lims, _, ids):
    return set(zip(np.repeat(np.arange(len(lims) - 1), np.diff(lims).astype(int)), ids, strict=True))


def test_it_agrees_with_faiss_through_changes_and_filters(tmp_path):
    index, peer = (
        rangeann.Index.build(np.empty((0, 8)), "sqeuclidean"),
        faiss.IndexIDMap(faiss.IndexFlatL2(8)),
    )
    queries, rng = rows(40, 99), np.random.default_rng(0)
    assert len(index) == 0 and not index.range_search(queries, 50)[0].any()
    for step, count in enumerate([1, 900, 5, 300, 2000, 40]):
        first, ids = index.next_id, index.add(rows(count, step))
        assert ids.dtype == np.int64 and ids.tolist() == list(range(first, first + count))
        peer.add_with_ids(rows(count, step), ids)
        index.remove(ids[1::7])
        peer.remove_ids(ids[1::7].copy())
        if step == 3:
            index.compact()
        index.save(tmp_path / "index")
        index = rangeann.Index.open(tmp_path / "index", verify=True)
        assert len(index) == peer.ntotal

        mask = rng.random(index.next_id) < 0.3
        selector = faiss.IDSelectorBatch(np.flatnonzero(mask))
        within = [
            pairs(*peer.range_search(queries, radius + 0.5, params=faiss.SearchParameters(sel=selector)))
            for radius in [60, 40]
        ]
        for allow in [mask, np.flatnonzero(mask), set(np.flatnonzero(mask).tolist())]:
            assert (
                pairs(*index.range_search(queries, 60, allow=allow, inner_radius=40, recall=1))
                == within[0] - within[1]
            )
        assert pairs(*index.range_search(queries, 60, recall=1)) == pairs(*peer.range_search(queries, 60.5))
    assert len(within[1]) > 50


def test_labels_name_rows():
    index = rangeann.Index.build([[0.0], [1.0]], "euclidean", labels=["a", 7])
    assert index.add([2.0], labels=np.array([9])).tolist() == [2]
    index.remove(index.ids_of([7]))
    assert index.labels() == ["a", "", "9"]
    assert index.range_search([0.0], 5, allow=index.ids_of(["9"]))[2].tolist() == [2]
    with pytest.raises(KeyError, match='"7"'):
        index.ids_of([7])


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda index: index.remove([1, 50]), ValueError, "the id 50 is unknown"),
        (lambda index: index.remove([-1]), ValueError, "the id -1 is unknown"),
        (lambda index: index.remove([1, 0]), ValueError, "the id 0 has been removed"),
        (lambda index: index.remove(np.arange(50) % 2), ValueError, "as booleans"),
        (lambda index: index.add(rows(2, 0), labels=["a", None]), ValueError, "label 1 .* is missing"),
        (lambda index: index.remove([1.5]), TypeError, "list of ids"),
        (lambda index: index.remove(["a"]), TypeError, "ids_of"),
        (lambda index: index.remove([True]), ValueError, "each of the 50 ids"),
        (lambda index: index.add(np.zeros((2, 3))), ValueError, "3 dimensions"),
        (lambda index: index.add(np.full((2, 8), np.nan)), ValueError, "row 0"),
        (lambda index: index.add(rows(2, 0), labels=["a"]), ValueError, "1 ids for 2 rows"),
        (lambda index: index.range_search(rows(2, 0), 9, allow=[2**40]), ValueError, "unknown"),
        (lambda index: index.range_search(rows(2, 0), 9, inner_radius=9), ValueError, "less than the radius"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(call, error, words):
    index = rangeann.Index.build(rows(50, 0), "euclidean")
    index.remove(0)
    with pytest.raises(error, match=words):
        call(index)
    assert (len(index), index.next_id) == (49, 50)


def test_a_stale_save_is_refused(tmp_path):
    rangeann.Index.build(rows(50, 0), "ip").save(tmp_path / "index")
    first, second = (rangeann.Index.open(tmp_path / "index") for _ in range(2))
    first.add(rows(1, 1))
    second.remove([3])
    first.save(tmp_path / "index")
    with pytest.raises(ValueError, match="another writer"):
        second.save(tmp_path / "index")


def test_threads_search_while_others_add():
    index, done = rangeann.Index.build(np.zeros((10, 8)), "euclidean"), threading.Event()

    def search():
        counts = []
        while not done.is_set():
            counts.append(len(index.range_search(np.zeros((2, 8)), 1)[2]))
        return counts

    with ThreadPoolExecutor(6) as pool:
        searches = [pool.submit(search) for _ in range(3)]
        added = list(pool.map(lambda _: index.add(np.zeros((10, 8))), range(60)))
        done.set()
    assert sorted(np.concatenate(added)) == list(range(10, 610))
    for counts in (search.result() for search in searches):
        assert counts == sorted(counts) and all(count % 20 == 0 for count in counts)


@pytest.mark.parametrize("recall", [0.9, 0.99])
def test_the_estimate_of_a_changed_index_is_near_what_faiss_shows_it_to_find(recall):
    rng = np.random.default_rng(1)
    # The interval is as narrow as the audit is large, and that grows with the batch.
    points = (rng.normal(size=(70_000, 12)) @ rng.normal(size=(12, 48))).round().astype(np.float32)
    base, queries = points[:40_000], points[40_000:]
    index, peer = rangeann.Index.build(base[:35_000], "sqeuclidean"), faiss.IndexIDMap(faiss.IndexFlatL2(48))
    index.add(base[35_000:])
    peer.add_with_ids(base, np.arange(40_000))
    index.remove(np.arange(0, 40_000, 5))
    peer.remove_ids(np.arange(0, 40_000, 5))
    truth = pairs(*peer.range_search(queries, 160.5))

    found, estimate = index.range_search_with_estimate(queries, 160, recall=recall)
    assert pairs(*found) == pairs(*index.range_search(queries, 160, recall=recall)) < truth
    assert not (estimate.exact or estimate.cautious)
    assert estimate.average_precision.value == pytest.approx(len(found[2]) / len(truth), abs=(1 - recall) / 2)
    for share in [estimate.average_precision, estimate.query_recall]:
        assert recall - 0.1 < share.low < share.value < share.high <= 1


def test_an_exact_search_expects_every_match():
    index, whole = rangeann.Index.build(np.empty((0, 1)), "euclidean"), rangeann.Estimate(1, 1, 1)
    assert index.range_search_with_estimate([0.0], 1)[1].average_precision == whole
    index.add([[0.0], [1.0], [2.0], [3.0]])
    with pytest.warns(rangeann.TruncatedWarning):
        (_, _, ids), estimate = index.range_search_with_estimate(
            [0.0], 9, allow=[0, 2, 3], inner_radius=0, max_results=1, recall=1
        )
    assert ids.tolist() == [2]
    assert estimate == rangeann.RecallEstimate(whole, whole, exact=True, cautious=False, widened=False)
