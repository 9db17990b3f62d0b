"""Write the same small matrix with numpy, pyarrow, pandas and h5py, for the tests of the readers.

Run it with those four installed, and commit what it writes to crates/cli/tests/fixtures/formats.
"""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

OUT = Path(__file__).parent.parent / "crates/cli/tests/fixtures/formats"
# Exact in every element type, and not symmetric, so that a wrong order shows.
MATRIX = np.array([[(7 * row + 3 * column * column) % 23 for column in range(4)] for row in range(6)])
NAMES = ["a", "b,c", "=d", "é", "e", "f"]


def main() -> None:
    OUT.mkdir(parents=True, exist_ok=True)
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


if __name__ == "__main__":
    main()
