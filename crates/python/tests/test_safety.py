"""What could cost a user rows, or hang a program."""

import os
import signal
import threading

import numpy as np
import pytest
import rangeann

ROWS = np.eye(4, dtype="f4")


def test_a_number_is_never_taken_for_the_other_kind_of_id():
    index = rangeann.Index.build(ROWS, "euclidean", labels=[3, 1, 9, 7])
    for call in [index.remove, lambda ids: index.range_search(ROWS, 0, allow=ids)]:
        for ids in [[3], np.array([0]), index.ids_of([9]) + 1]:
            with pytest.raises(ValueError, match="labels or row numbers"):
                call(ids)
    assert index.range_search(ROWS, 0, allow=index.ids_of([7]))[2].tolist() == [3]
    index.remove(index.ids_of([3]))
    index.remove(rangeann.RowNumbers([3]))
    index.remove(index.range_search(ROWS, 0)[2][:1])
    index.remove(index.add(ROWS[:1], labels=[0]))
    assert index.labels() == ["", "", "9", "", ""]
    for labels in ["abcd", range(4)]:
        index = rangeann.Index.build(ROWS, "euclidean", labels=list(labels))
        index.remove([3])
        assert index.labels()[3] == ""


def test_save_spares_other_files_and_added_rows(tmp_path):
    path, index = tmp_path / "rows.npy", rangeann.Index.build(ROWS, "cosine")
    np.save(path, ROWS)
    with pytest.raises(FileExistsError, match="force=True"):
        index.save(path)
    index.save(path, force=True)
    index.add(ROWS)
    index.save(path)
    with pytest.raises(FileExistsError, match="added"):
        rangeann.Index.build(ROWS, "cosine").save(path)
    assert len(rangeann.Index.open(path)) == 8


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_child_that_is_forked_during_a_change_answers_or_raises():
    rows = np.random.default_rng(0).normal(size=(60_000, 32)).astype("f4")
    index, outcomes = rangeann.Index.build(rows[:10], "euclidean"), set()
    adder = threading.Thread(target=index.add, args=(rows,))
    adder.start()
    while 0 not in outcomes or adder.is_alive():
        child = os.fork()
        if child == 0:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(30)
            try:
                os._exit(0 if 0 in index.range_search(rows[:2], 0)[2] else 1)
            except RuntimeError as error:
                os._exit(2 if "forked" in str(error) else 1)
            finally:
                os._exit(1)
        outcomes.add(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        assert outcomes <= {0, 2}
    assert outcomes == {0, 2}
