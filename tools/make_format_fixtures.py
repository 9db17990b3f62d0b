"""Write the same small matrix with numpy, pyarrow, pandas, h5py and safetensors, to test the readers.

Run it with those five and ml_dtypes installed, and commit what it adds to
crates/cli/tests/fixtures/formats.
"""

import base64
import json
import struct
from pathlib import Path

import h5py
import ml_dtypes
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from safetensors.numpy import save_file

OUT = Path(__file__).parent.parent / "crates/cli/tests/fixtures/formats"
# Exact in every element type, and not symmetric, so that a wrong order shows.
MATRIX = np.array([[(7 * row + 3 * column * column) % 23 for column in range(4)] for row in range(6)])
NAMES = ["a", "b,c", "=d", "é", "e", "f"]


def plain_files() -> None:
    for name, dtype in [("f16", "<f2"), ("f32", "<f4"), ("f64", "<f8"), ("u8", "u1"), ("i8", "i1")]:
        np.save(OUT / f"{name}.npy", MATRIX.astype(dtype))
    np.save(OUT / "f32-big-endian.npy", MATRIX.astype(">f4"))
    np.save(OUT / "f64-big-endian-fortran.npy", np.asfortranarray(MATRIX.astype(">f8")))
    np.save(OUT / "u8-fortran.npy", np.asfortranarray(MATRIX.astype("u1")))

    for name, dtype, codec in [("f16", "f2", "none"), ("f32", "f4", "snappy"), ("u8", "u1", "zstd")]:
        lists = pa.FixedSizeListArray.from_arrays(pa.array(MATRIX.astype(dtype).ravel()), 4)
        table = pa.table({"name": NAMES, "embedding": lists})
        pq.write_table(table, OUT / f"{name}.parquet", compression=codec, row_group_size=4)
    frame = pd.DataFrame({"name": NAMES, "embedding": MATRIX.astype(float).tolist()})
    frame.to_parquet(OUT / "pandas.parquet", compression="gzip")
    frame.to_csv(OUT / "pandas-lists.csv", index=False)
    pd.DataFrame(MATRIX.astype(float)).to_csv(OUT / "pandas.csv")
    pd.DataFrame(MATRIX.astype(float)).to_csv(OUT / "pandas-european.csv", sep=";", decimal=",")
    np.savetxt(OUT / "savetxt.txt", MATRIX, header="six vectors")

    for name, compression in [("plain", None), ("gzip", "gzip")]:
        with h5py.File(OUT / f"{name}.hdf5", "w") as file:
            file.attrs["distance"] = "euclidean"
            file.create_dataset("train", data=MATRIX.astype("f4"), compression=compression)
            file.create_dataset("test", data=MATRIX[:2].astype(">f8"), compression=compression)


def arrays() -> None:
    floats = MATRIX.astype("f4")
    np.save(OUT / "extra-axis.npy", floats[:, None, :])
    np.savez(OUT / "stored.npz", names=NAMES, points=floats)
    np.savez_compressed(OUT / "compressed.npz", train=np.asfortranarray(MATRIX.astype("f8")), test=floats[0])
    for name, dtype in [("f16", np.float16), ("bf16", ml_dtypes.bfloat16), ("f32", np.float32)]:
        save_file({"counts": np.arange(6), "weight": MATRIX.astype(dtype)}, OUT / f"{name}.safetensors")


def tables() -> None:
    floats = MATRIX.astype("f4")
    named = pd.DataFrame(
        {
            "name": NAMES,
            "text": ["one\r\ntwo", None, '"quoted"; 1,2', "1990", "# five", ""],
            "day": pd.to_datetime(
                ["2026-01-02", None, "2026-01-01", "2026-01-05", "2026-01-03", "2026-01-04"]
            ),
        }
    )
    tokens = [[1, 2], [], None, [3], [4, 5, 6], [7]]
    lists = named.assign(tokens=tokens, embedding=list(floats))
    wide = named.join(pd.DataFrame(floats).add_prefix("e"))
    nested = named.assign(embedding=[{"model": "m", "values": row} for row in floats])
    lists.to_parquet(OUT / "brotli.parquet", compression="brotli", row_group_size=4)
    lists.to_parquet(OUT / "lz4.parquet", compression="lz4", data_page_version="2.0")
    wide.set_index("name").to_parquet(OUT / "wide.parquet", row_group_size=4)
    lists.set_axis(pd.RangeIndex(100, 160, 10, name="doc")).to_parquet(OUT / "range-index.parquet")
    nested.to_parquet(OUT / "struct.parquet")
    named.assign(embedding=[str(row.tolist()) for row in floats]).to_parquet(OUT / "printed.parquet")
    lists.astype({"name": "category"}).to_feather(OUT / "lz4.feather", chunksize=4)
    wide.to_feather(OUT / "wide.feather", compression="zstd")
    table = pa.Table.from_pandas(nested)
    with pa.ipc.new_stream(str(OUT / "stream.arrow"), table.schema) as stream:
        stream.write_table(table, max_chunksize=4)
    with np.printoptions(linewidth=12):
        named.assign(embedding=list(floats)).to_csv(OUT / "printed-arrays.csv", index=False)
    wide.to_csv(OUT / "text-columns.csv", index=False)
    wide.to_csv(OUT / "text-columns.tsv.gz", sep="\t", compression={"method": "gzip", "mtime": 0})
    for name, frame in [("lists", lists), ("wide", wide), ("nested", nested)]:
        frame.to_json(OUT / f"{name}.jsonl", orient="records", lines=True, date_format="iso")
    for name, first in [("glove.txt", ""), ("word2vec.txt", "6 4\n"), ("fasttext.vec", "6 4\n")]:
        words = zip(["the", ",", '"', "of", "#", "1990"], floats, strict=True)
        (OUT / name).write_text(first + "".join(f"{word} {' '.join(map(str, row))}\n" for word, row in words))


def services() -> None:
    """What embedding services and databases write, beside numbers that are no coordinates."""
    floats = MATRIX.astype("f4")
    about = {"name": NAMES, "words": [5, 90, 17, 3, 8, 40], "year": [1990, 2020, 2001, 1995, 2010, 2011]}
    packed = [row.tobytes() for row in floats]
    encoded = [base64.b64encode(row).decode() for row in packed]
    sparse = [
        {"type": 0, "size": 4, "indices": np.flatnonzero(row).tolist(), "values": row[row != 0].tolist()}
        for row in floats
    ]
    sparse[2] = {"type": 1, "size": None, "indices": None, "values": floats[2].tolist()}
    replies = [[{"index": 0, "embedding": row}] for row in floats.tolist()]
    columns = {
        "packed": pa.array(packed),
        "fixed-packed": pa.array(packed, pa.binary(16)),
        "base64": pa.array(encoded),
        "spark": pa.array(sparse),
        "wrapped": pa.array(floats[:, None].tolist()),
        "reply": pa.array(replies),
    }
    for name, column in columns.items():
        table = pa.table(about | {"embedding": column})
        pq.write_table(table, OUT / f"{name}.parquet", row_group_size=4)
        with pa.ipc.new_file(str(OUT / f"{name}.arrow"), table.schema) as file:
            file.write_table(table, max_chunksize=4)
    # The rows of a list view may lie in any order.
    views = pa.ListViewArray.from_arrays([20, 16, 12, 8, 4, 0], [4] * 6, floats[::-1].ravel())
    table = pa.table(about | {"embedding": views})
    with pa.ipc.new_file(str(OUT / "list-view.arrow"), table.schema) as file:
        file.write_table(table)

    frame = pd.DataFrame(about)
    frame.assign(embedding=encoded).to_csv(OUT / "base64.csv", index=False)
    frame.assign(embedding=sparse).to_json(OUT / "spark.jsonl", orient="records", lines=True)
    frame.assign(embedding=floats.tolist()).to_json(OUT / "records.json", orient="records", indent=1)
    (OUT / "matrix.json").write_text(json.dumps(floats.tolist()))
    with (OUT / "replies.jsonl").open("w") as lines:
        for three in (encoded[:3], encoded[3:]):
            data = [{"index": at, "embedding": one} for at, one in enumerate(three)]
            print(json.dumps({"status": 200, "body": {"data": data, "usage": {"tokens": 9}}}), file=lines)
    with (OUT / "pgvector.tsv").open("w") as dump:
        for number, row in enumerate(MATRIX):
            entries = ",".join(f"{at + 1}:{value}" for at, value in enumerate(row) if value)
            print(number, 1990 + 7 * number % 5, f"{{{entries}}}/4", sep="\t", file=dump)
        print("\\.", file=dump)


def old_hdf5() -> None:
    """FLANN's names, and the layout message of HDF5 1.6, which no current library writes."""
    path = OUT / "flann.h5"
    with h5py.File(path, "w", libver="earliest") as file:
        members = {"dataset": MATRIX.astype("u1"), "query": MATRIX[:2].astype("u1"), "match": MATRIX[:2]}
        datasets = [file.create_dataset(name, data=values) for name, values in members.items()]
        places = [(one.id.get_offset(), one.nbytes, (*one.shape, one.dtype.itemsize)) for one in datasets]
    data = bytearray(path.read_bytes())
    for address, size, axes in places:
        at = data.index(struct.pack("<BBQQ", 3, 1, address, size)) - 8
        # It is 8 bytes longer, which the padding message after it gives up.
        kind, padding = struct.unpack_from("<HH", data, at + 32)
        assert kind == 0
        data[at : at + 48] = struct.pack(
            "<HH4xBBB5xQ3I4xHH4x", 8, 32, 2, 3, 1, address, *axes, 0, padding - 8
        )
    path.write_bytes(data)
    with h5py.File(path) as file:
        assert (file["dataset"][:] == MATRIX).all()


def manual_example() -> None:
    """For docs/dedup.md. The embeddings are made up."""
    posts = [
        ("p0", "How do I reset my password?", 3, [0.9, 0.1, 0.0, 0.4]),
        ("p1", "Opening hours on Sunday", 1, [0.0, 0.8, 0.6, 0.1]),
        ("p2", "How can I reset my password", 8, [0.9, 0.2, 0.0, 0.4]),
        ("p3", "Where is my parcel?", 2, [0.1, 0.0, 0.3, 0.9]),
        ("p4", "Sunday opening hours?", 5, [0.1, 0.8, 0.6, 0.1]),
        ("p5", "how do i reset my password?", 0, [0.9, 0.1, 0.0, 0.4]),
    ]
    frame = pd.DataFrame(posts, columns=["id", "text", "votes", "embedding"])
    frame.to_parquet(Path(__file__).parent.parent / "docs/posts.parquet")


def main() -> None:
    OUT.mkdir(parents=True, exist_ok=True)
    plain_files()
    arrays()
    tables()
    services()
    old_hdf5()
    manual_example()


if __name__ == "__main__":
    main()
