import multiprocessing
import re
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import faiss
import numpy as np
import pytest
import rangeann
from scipy.spatial.distance import cdist
from sklearn.cluster import DBSCAN

ROOT = Path(__file__).parents[3]


def cloud(rows, dim=16, seed=0):
    centres = np.random.default_rng(9).normal(size=(20, dim))
    rng = np.random.default_rng(seed)
    return (centres[rng.integers(20, size=rows)] + 0.3 * rng.normal(size=(rows, dim))).astype(np.float32)


def pairs(lims, distances, ids):
    queries = np.repeat(np.arange(len(lims) - 1), np.diff(lims).astype(int))
    return dict(zip(zip(queries.tolist(), ids.tolist(), strict=True), distances.tolist(), strict=True))


@pytest.fixture(scope="module")
def index():
    return rangeann.Index.build(cloud(3000), "euclidean")


@pytest.mark.parametrize(("metric", "radius", "sign"), [("sqeuclidean", 150, 1), ("ip", -500, -1)])
def test_it_equals_faiss_but_for_the_boundary_and_the_sign(metric, radius, sign):
    # Small integers keep FAISS's float32 exact, and put points on the boundary.
    base, queries = np.round(6 * cloud(3000)), np.round(6 * cloud(100, seed=1))
    flat = faiss.IndexFlatL2(16) if sign > 0 else faiss.IndexFlatIP(16)
    flat.add(base)
    ours = rangeann.Index.build(base, metric).range_search(queries, radius, recall=1)
    theirs = flat.range_search(queries, sign * (radius + 0.5))
    assert [(part.dtype, part.shape) for part in ours] == [(part.dtype, part.shape) for part in theirs]
    assert pairs(*ours) == {pair: sign * value for pair, value in pairs(*theirs).items()}
    strictly = pairs(*flat.range_search(queries, sign * radius))
    assert {value for pair, value in pairs(*ours).items() if pair not in strictly} == {radius}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("metric", "eps"), [("euclidean", 1.1), ("cosine", 0.03)])
def test_dbscan_gives_the_labels_that_it_gives_alone(metric, eps):
    # The last five rows are a cluster only if zero distances are kept.
    vectors = np.vstack([cloud(2000), np.tile(np.arange(16, dtype=np.float32), (5, 1))])
    graph = rangeann.radius_neighbors_graph(vectors, eps, metric=metric, recall=1)
    labels = DBSCAN(eps=eps, metric="precomputed").fit_predict(graph)
    assert labels.tolist() == DBSCAN(eps=eps, metric=metric).fit_predict(vectors).tolist()
    assert labels[-1] >= 0 and -1 in labels and labels.max() > 10


def test_a_distance_on_the_boundary_stays_within_eps():
    graph = rangeann.radius_neighbors_graph([[0, 0], [1, 2]], np.sqrt(5))
    assert graph.nnz == 4 and graph.max() <= np.sqrt(5)


@pytest.mark.parametrize("algorithm", ["auto", "greedy", "doubling"])
def test_a_radius_for_each_query_agrees_with_scipy(index, algorithm):
    queries, radii = cloud(50, seed=1), np.linspace(0, 2, 50)
    expected = set(map(tuple, np.argwhere(cdist(queries, cloud(3000)) <= radii[:, None]).tolist()))
    assert set(pairs(*index.range_search(queries, radii, algorithm=algorithm))) == expected
    assert len(expected) > 500


def test_the_paper_s_own_build_and_doubling_search_agree_with_scipy():
    base, queries = (np.round(20 * rows).astype(np.int8) for rows in (cloud(3000), cloud(50, seed=1)))
    index = rangeann.Index.build(base, "euclidean", plain=True)
    expected = set(map(tuple, np.argwhere(cdist(queries, base) <= 40).tolist()))
    assert set(pairs(*index.range_search(queries, 40, algorithm="doubling", restart=True))) == expected
    assert len(expected) > 5000
    with pytest.raises(ValueError, match="restart needs"):
        index.range_search(queries, 2, restart=True)


def test_every_layout_of_the_same_numbers_gives_the_same_answer():
    values = np.random.default_rng(0).integers(100, size=(200, 6))
    spaced = np.repeat(values, 2, axis=1).astype("f4")[:, ::2]
    unaligned = np.frombuffer(b"\0" + values.astype("f4").tobytes(), "f4", offset=1).reshape(200, 6)
    forms = [values.astype(dtype) for dtype in ["u1", "i1", "f2", ">f4", "f8"]]
    forms += [values.tolist(), np.asfortranarray(values, "f4"), spaced, unaligned]
    forms += [values[:, None, :], np.fromiter(values, object)]
    expected = set(map(tuple, np.argwhere(cdist(values, values) <= 50).tolist()))
    for form in forms:
        assert set(pairs(*rangeann.Index.build(form, "euclidean").range_search(form, 50))) == expected


def test_float32_rows_are_not_copied(index):
    queries = cloud(50_000) + 100
    tracemalloc.start()
    index.range_search(queries, 0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < queries.nbytes / 4


def test_a_cut_is_announced(index):
    queries = np.vstack([np.full((1, 16), 99), cloud(1)])
    with pytest.warns(rangeann.TruncatedWarning, match="1 query was cut") as caught:
        lims, _, ids = index.range_search(queries, 3, max_results=4)
    assert caught[0].message.queries == [1] and lims.tolist() == [0, 0, 4]
    assert ids.tolist() == np.argsort(cdist(queries, cloud(3000))[1])[:4].tolist()
    with pytest.warns(rangeann.TruncatedWarning, match="filled the beam"):
        index.range_search(queries, 3, algorithm="beam", beam=2)


def test_lone_queries_keep_the_recall_with_no_calibration_given():
    base, queries = cloud(20_000), cloud(500, seed=1)
    index = rangeann.Index.build(base, "euclidean")
    lims, _, truth = rangeann.exact_search(base, queries, 1.5, metric="euclidean")
    found = 0
    for query in range(len(queries)):
        own, distances, ids = index.range_search(queries[query : query + 1], 1.5)
        assert list(own) == [0, len(ids)] and list(distances) == sorted(distances)
        assert set(ids) <= set(truth[lims[query] : lims[query + 1]])
        found += len(ids)
    assert len(truth) > 1000 and found >= 0.99 * len(truth)
    with pytest.warns(rangeann.TruncatedWarning):
        assert list(index.range_search(base[7:8], 99, max_results=1)[2]) == [7]
    with pytest.raises(ValueError, match="dimension"):
        index.range_search(queries[:1, :3], 1.5)


def test_an_index_and_a_calibration_come_back_from_their_files(index, tmp_path):
    index.save(tmp_path / "index")
    calibration = index.calibrate(1.5, recall=0.9)
    calibration.save(tmp_path / "calibration.json")
    expected = pairs(*index.range_search(cloud(30, seed=1), 1.5, calibration=calibration))
    for again in [rangeann.Index.open(tmp_path / "index"), rangeann.Index.load(str(tmp_path / "index"))]:
        saved = rangeann.Calibration.load(tmp_path / "calibration.json")
        assert (len(again), again.dim, again.metric) == (3000, 16, "euclidean")
        assert pairs(*again.range_search(cloud(30, seed=1), 1.5, calibration=saved)) == expected != {}


def test_the_graph_is_built_when_it_is_first_needed_and_stays_in_the_file(tmp_path, caplog, monkeypatch):
    lazy, eager = (rangeann.Index.build(cloud(900), "ip", with_graph=now) for now in (False, True))
    assert (lazy.has_graph, eager.has_graph) == (False, True)
    assert rangeann.Index.build(cloud(9), "ip", degree=64).has_graph
    lazy.save(tmp_path / "lazy")
    eager.save(tmp_path / "eager")

    def search(index):
        return pairs(*index.range_search(cloud(20, seed=1), -9, algorithm="greedy", beam=2, threads=2))

    monkeypatch.chdir(tmp_path)
    opened = rangeann.Index.open("lazy")
    monkeypatch.chdir("..")
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(search, [opened] * 4)) == [search(eager)] * 4 != [{}] * 4
    assert len(caplog.messages) == 2 and "no graph yet" in caplog.messages[0]
    assert (tmp_path / "lazy").read_bytes() == (tmp_path / "eager").read_bytes()
    lazy.export_graph(tmp_path / "graph")
    assert np.fromfile(tmp_path / "graph", "u4")[0] == 900 and lazy.has_graph


def test_shards_open_as_one_index():
    fixtures = ROOT / "crates/cli/tests/fixtures"
    vectors, files = np.load(fixtures / "v1/vectors.npy"), list((fixtures / "v1-shards").glob("*.rangeann"))
    expected = set(map(tuple, np.argwhere(cdist(vectors, vectors) <= 0.15).tolist()))
    for index in [rangeann.Index.open(files[0].parent), rangeann.Index.load(files, one_at_a_time=True)]:
        assert len(index) == 200 and set(pairs(*index.range_search(vectors, 0.15))) == expected
    even = np.arange(200) % 2 == 0
    each = [pairs(*rangeann.Index.open(file).range_search(vectors, 0.15, allow=even)) for file in files]
    assert set().union(*each) == {(query, row) for query, row in expected if even[row]}
    with pytest.raises(ValueError, match="repeated"):
        rangeann.Index.open([*files, files[0]], verify=True)


def test_exact_search_and_the_suggested_radius_agree_with_scipy():
    base, queries = cloud(2000), cloud(300, seed=1)
    advice = rangeann.suggest_radius(base, metric="euclidean", queries=queries)
    within = cdist(queries, base) <= advice.suggested_radius
    (row,) = [row for row in advice.radii if row.radius == advice.suggested_radius]
    assert row.share_without_match == pytest.approx(1 - within.any(axis=1).mean())
    assert 0.49 < row.share_without_match < 0.96 and advice.sampled_queries == 300
    found = rangeann.exact_search(base, queries, row.radius, metric="euclidean")
    assert set(pairs(*found)) == set(map(tuple, np.argwhere(within).tolist()))
    with pytest.warns(rangeann.TruncatedWarning):
        _, _, ids = rangeann.exact_search(base, queries, np.inf, metric="euclidean", max_results=1)
    assert ids.tolist() == cdist(queries, base).argmin(axis=1).tolist()


def test_dedup_names_each_group_by_its_lowest_row():
    ids, groups = rangeann.dedup(
        [[50], [2], [0], [1], [9], [9]], 1, metric="euclidean", grouping="components"
    )
    assert (ids.tolist(), groups.tolist()) == ([1, 2, 3, 4, 5], [1, 1, 1, 4, 4])


def test_keepers_break_a_chain_that_components_warn_of(caplog):
    angles = np.arange(40) * 0.1
    chain = np.c_[np.cos(angles), np.sin(angles)]
    found = rangeann.dedup(chain, 0.11, metric="euclidean", grouping="components")
    assert (found.kept.tolist(), found.largest_group) == ([0], 40)
    assert found.wide_groups == {0: pytest.approx(cdist(chain, chain).max())}
    assert "wider than twice the radius" in caplog.text
    found = rangeann.dedup(chain, 0.11, metric="euclidean")
    assert found.kept.tolist() == list(range(0, 40, 2)) and not found.wide_groups
    assert found.distances == pytest.approx(cdist(chain, chain)[found.ids, found.groups], abs=1e-6)
    days = np.datetime64("2026-01-01") + np.arange(40)
    days[-1] = np.datetime64("NaT")
    found = rangeann.dedup(chain, 0.11, metric="euclidean", grouping="keepers", prefer=days)
    assert found.kept.tolist() == list(range(0, 39, 2))
    found = rangeann.dedup(chain, 0.11, metric="euclidean", grouping="keepers", prefer=angles)
    assert found.kept.tolist() == list(range(1, 40, 2))


@pytest.mark.parametrize(
    "prefer", [[1, 2**62 + 1, 2**62 + 2], [None, date(2025, 1, 1), date(2026, 1, 1)], [False, None, True]]
)
def test_any_ordered_values_say_which_row_stays(prefer):
    assert rangeann.dedup([[1.0]] * 3, 0, metric="euclidean", prefer=prefer).kept.tolist() == [2]


def test_dedup_against_a_reference_agrees_with_scipy():
    new, old = cloud(500, seed=1), cloud(3000)
    found, between = rangeann.dedup(new, 1, metric="euclidean", against=old), cdist(new, old)
    assert found.ids.tolist() == np.flatnonzero(between.min(axis=1) <= 1).tolist()
    assert found.groups.tolist() == between.argmin(axis=1)[found.ids].tolist()
    assert sorted([*found.kept, *found.ids]) == list(range(500)) and 50 < len(found.ids) < 450


def test_a_reported_distance_finds_its_point_again(index):
    for query in cloud(100, seed=1):
        fifth = index.range_search(query, 9, recall=1)[1][4]
        for radius in [fifth, float(str(fifth))]:
            assert len(index.range_search(query, radius, recall=1)[2]) == 5


def test_coordinates_that_float32_cannot_hold_are_kept(tmp_path):
    base = np.array([[500000.0, 5400001.6], [500000.6, 5399999.74], [500000.0, 5400050.0]])
    query = np.array([[500000.0, 5400000.3]])
    rangeann.Index.build(base, "euclidean").save(tmp_path / "index")
    assert rangeann.Index.open(tmp_path / "index").range_search(query, 1)[2].tolist() == [1]
    # Rounded, the first row is 1.2 from the query, and it would be 1 from the rounded query.
    assert rangeann.exact_search(base[:1].astype("f4"), query, 1, metric="euclidean")[2].size == 0
    # The first two rows are 1.954 apart, and 2.09 in float32.
    assert rangeann.dedup(base, 4, metric="sqeuclidean").kept.tolist() == [0, 2]
    assert rangeann.radius_neighbors_graph(base, 2).nnz == 5
    centre = base.mean(axis=0)
    _, distances, ids = rangeann.Index.build(base - centre, "euclidean").range_search(query - centre, 1)
    assert ids.tolist() == [1] and distances[0] == pytest.approx(0.8207, abs=1e-4)


def test_a_damaged_index_is_refused_when_it_is_verified(index, tmp_path):
    index.save(tmp_path / "index")
    damaged = bytearray((tmp_path / "index").read_bytes())
    damaged[len(damaged) // 2] ^= 1
    (tmp_path / "index").write_bytes(damaged)
    with pytest.raises(ValueError, match="checksum"):
        rangeann.Index.open(tmp_path / "index", verify=True)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda _: rangeann.Index.build([[1.0]], "l2"), ValueError, "sqeuclidean"),
        (lambda _: rangeann.Index.build([[1.0], [1e300]], "ip"), ValueError, "row 1"),
        (lambda _: rangeann.Index.build([[1j]], "ip"), TypeError, "real numbers"),
        (lambda _: rangeann.Index.build([], "ip"), ValueError, "dimension is unknown"),
        (lambda _: rangeann.Index.build(np.empty((4, 0)), "ip"), ValueError, "dimension"),
        (lambda _: rangeann.Index.build([[1.0]], "ip", degree=-1), ValueError, "degree"),
        (lambda _: rangeann.Index.open("absent"), FileNotFoundError, "absent"),
        (lambda _: rangeann.Index.open(__file__), ValueError, "not a rangeann index"),
        (lambda _: rangeann.Index.build(cloud(1)[0], "ip"), ValueError, "a row for each vector"),
        (lambda _: rangeann.Index.build([[1.0], None, [2.0]], "ip"), ValueError, "row 1 .* has no vector"),
        (lambda _: rangeann.Index.build([[1.0], [2.0, 3.0]], "ip"), ValueError, "row 1 has the shape"),
        (lambda _: rangeann.dedup([[1.0]], 1, metric="ip", grouping="first"), ValueError, "or keepers"),
        (lambda _: rangeann.dedup([[1.0]], 1, metric="ip", prefer=[1, 2]), ValueError, "2 preferences"),
        (lambda _: rangeann.dedup([[1.0]], 1, metric="ip", prefer=["a"]), TypeError, "prefer must"),
        (lambda _: rangeann.dedup([[1.0]], 1, metric="ip", against=[1, 2]), ValueError, "dimensions"),
        (lambda index: index.range_search(cloud(1, 8), 1), ValueError, "8 dimensions"),
        (lambda index: index.range_search(cloud(1), -1), ValueError, "negative"),
        (lambda index: index.range_search(cloud(3), [1]), ValueError, "3 queries"),
        (lambda index: index.range_search(cloud(1), 1, beam=9), ValueError, "needs the algorithm"),
    ],
)
def test_a_mistake_is_named(index, call, error, words):
    with pytest.raises(error, match=words):
        call(index)


def test_other_threads_run_during_a_build():
    builder = threading.Thread(target=rangeann.Index.build(cloud(20_000, 64), "euclidean").build_graph)
    builder.start()
    turns = 0
    while builder.is_alive():
        time.sleep(0.001)
        turns += 1
    assert turns > 20


def test_ctrl_c_stops_a_build_that_would_take_hours():
    script = """
import signal, numpy as np, rangeann
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits it as ignored.
vectors = np.random.default_rng(0).random((200_000, 256), np.float32)
print(flush=True)
rangeann.Index.build(vectors, "euclidean", build_beam=100_000)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        child.stdout.readline()
        time.sleep(0.5)
        child.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


def test_a_forked_child_can_search(index):
    child = multiprocessing.get_context("fork").Process(target=index.range_search, args=(cloud(100), 1))
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


def test_the_readme_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("base.npy", cloud(500))
    np.save("queries.npy", cloud(500)[7:9])
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    names = {}
    exec(example, names)
    assert names["ids"][0] == 7 and len(names["labels"]) == 500
