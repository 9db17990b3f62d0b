//! Vectors in the files that people have.

use std::fs;
use std::process::Stdio;

use rangeann_core::Vectors;
use rangeann_datasets::cache::children;
use rangeann_formats::big_ann;

use crate::{Sandbox, expect_failure, fixture, stderr, with_fixtures};

#[test]
fn files_from_many_writers_hold_the_same_vectors() {
    let sandbox = Sandbox::new();
    // Products with the axes spell out the coordinates, which are (7 row + 3 column²) mod 23.
    sandbox.write("axes.csv", "-1,0,0,0\n0,-1,0,0\n0,0,-1,0\n0,0,0,-1\n");
    let files = children(&fixture("formats"));
    assert!(files.len() >= 61);
    for path in files {
        let name = path.file_name().unwrap().to_str().unwrap();
        std::fs::copy(&path, sandbox.path(name)).unwrap();
        sandbox.ok(&format!("truth --base {name} --queries axes.csv --metric ip --radius 99 --out out.csv"));
        let rows = sandbox.rows("out.csv");
        assert_eq!(rows.len(), 24, "{name}");
        for row in rows {
            let [column, id, value] =
                ["query", "id", "distance"].map(|column| row[column].parse::<u32>().unwrap());
            assert_eq!(value, (7 * id + 3 * column * column) % 23, "{name}");
        }
        assert_eq!(sandbox.ok(&format!("info {name} --verify"))["dim"], 4);
    }
    assert_eq!(
        sandbox.ok("truth --base gzip.hdf5 --queries gzip.hdf5 --metric euclidean --radius 0 --out out.csv")
            ["matches"],
        2
    );

    sandbox.ok("build --base f32.parquet --column embedding --id-column name --metric euclidean --out index");
    sandbox.ok("search --index index --queries pandas-lists.csv --id-column name --radius 0 --out out.csv");
    assert!(
        sandbox
            .text("out.csv")
            .starts_with("query,id,distance\na,a,0\n\"b,c\",\"b,c\",0\n'=d,'=d,0\né,é,0\n")
    );
    sandbox.fails("info f32.parquet --column embeding", "did you mean `embedding`");
}

#[test]
fn any_format_is_read_from_standard_input() {
    let sandbox = with_fixtures(&["formats"]);
    let search = |base: &str| {
        format!("truth --base {base} --queries f32.npy --metric euclidean --radius 20 --out out.csv")
    };
    sandbox.ok(&search("f32.npy"));
    let expected = sandbox.text("out.csv");
    assert!(expected.lines().count() > 8);
    for path in children(&fixture("formats")) {
        fs::remove_file(sandbox.path("out.csv")).unwrap();
        let output = sandbox.command(&search("-")).stdin(fs::File::open(&path).unwrap()).output().unwrap();
        assert!(output.status.success(), "{path:?}: {}", stderr(&output));
        assert_eq!(sandbox.text("out.csv"), expected, "{path:?}");
    }
    expect_failure(
        &sandbox.command(&search("-")).stdin(Stdio::null()).output().unwrap(),
        "standard input: it is empty",
    );
}

#[test]
fn ids_come_from_any_table_and_from_words() {
    let sandbox = with_fixtures(&["formats"]);
    let ids = |name: &str, column: &str| {
        sandbox.ok(&format!("truth --base {name} --id-column {column} --queries f32.npy --metric euclidean --radius 0 --out out.csv"));
        Vec::from_iter(sandbox.rows("out.csv").into_iter().map(|row| row["id"].clone()))
    };
    for name in [
        "wide.parquet",
        "struct.parquet",
        "lz4.feather",
        "stream.arrow",
        "nested.jsonl",
        "text-columns.tsv.gz",
        "printed-arrays.csv",
    ] {
        assert_eq!(ids(name, "name"), ["a", "b,c", "'=d", "é", "e", "f"], "{name}");
    }
    for name in ["glove.txt", "word2vec.txt", "fasttext.vec"] {
        assert_eq!(ids(name, "word"), ["the", ",", "\"", "of", "#", "1990"], "{name}");
    }
}

#[test]
fn queries_have_their_own_names_and_may_have_one_axis() {
    let sandbox = with_fixtures(&["formats"]);
    for (name, expected) in [("flann.h5", "0,0,0\n1,1,0\n"), ("compressed.npz", "0,0,0\n")] {
        sandbox
            .ok(&format!("truth --base {name} --queries {name} --metric euclidean --radius 0 --out out.csv"));
        assert_eq!(sandbox.text("out.csv"), format!("query,id,distance\n{expected}"));
    }
    sandbox.fails("build --base compressed.npz --column test --metric ip --out index", "reshape(-1, 1)");
}

#[test]
fn shards_are_numbered_in_natural_order_without_their_markers() {
    let sandbox = Sandbox::new();
    fs::create_dir_all(sandbox.path("set/data")).unwrap();
    for shard in 0..300u16 {
        let rows = Vectors::new([0.0, 0.5].map(|half| f32::from(shard) + half).to_vec(), 1).unwrap();
        big_ann::write(&sandbox.path(&format!("set/data/part-{shard}.fbin")), &rows).unwrap();
    }
    for marker in ["_SUCCESS", "README.md", "dataset_info.json", "data/.part-0.fbin.crc", "data/notes.txt"] {
        sandbox.write(&format!("set/{marker}"), "1,2\n");
    }
    sandbox.write("queries.csv", "10.5\n299.5\n");
    let search = |base: &str| {
        format!("truth --base {base} --queries queries.csv --metric euclidean --radius 0 --out out.csv")
    };
    let by_shell =
        Vec::from_iter(children(&sandbox.path("set/data")).iter().map(|path| path.display().to_string()))
            .join(" ");
    for base in ["set", "set/data/part-*", &by_shell] {
        // There are more shards than it may hold open.
        let output = sandbox.limited("ulimit -n 100", &search(base)).output().unwrap();
        assert!(stderr(&output).contains("300 files"), "{}", stderr(&output));
        assert_eq!(sandbox.text("out.csv"), "query,id,distance\n0,21,0\n1,599,0\n");
    }
    sandbox.fails("build --base set --metric ip --out set/data/part-7.fbin", "also an input");
    sandbox.fails(&search("set/absent-*"), "no file is there");
    big_ann::write(&sandbox.path("set/data/part-300.fbin"), &Vectors::new(vec![1f32; 2], 2).unwrap())
        .unwrap();
    sandbox.fails(&search("set"), "part-300.fbin: it has 2-dimensional float vectors, but");
    sandbox.write("set/more.npy", fs::read(fixture("formats/f32.npy")).unwrap());
    sandbox.fails(&search("set"), "choose one with a pattern");
}

#[test]
fn a_misnamed_file_is_read_or_told_what_it_is() {
    let (sandbox, ..) = Sandbox::with_vectors(6, 1);
    sandbox.write("table.csv", fs::read(fixture("formats/f32.parquet")).unwrap());
    assert_eq!(sandbox.ok("info table.csv")["format"], "parquet");
    sandbox.write("base.fvecs", sandbox.bytes("base.fbin"));
    sandbox.fails("info base.fvecs", "the layout of big-ann (.fbin), not of .fvecs; pass --format fbin");
    sandbox.write("one.csv", ["1.5"; 16].join(","));
    let truth =
        "truth --base base.fvecs --format fbin --queries one.csv --metric ip --radius inf --out out.csv";
    assert_eq!(sandbox.ok(truth)["matches"], 6);
    sandbox.write("rows.fbin", [2u32, 0, 0].map(u32::to_le_bytes).concat().repeat(3));
    sandbox.fails("info rows.fbin", "--format fvecs");
    sandbox.write("large.parquet", "version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n");
    sandbox.fails("info large.parquet", "git lfs pull");
}

#[test]
fn a_row_without_a_vector_never_shifts_the_ids() {
    let sandbox = Sandbox::new();
    let dedup = "dedup --base in.csv --metric euclidean --radius 0 --out out.csv";
    for text in [
        "embedding\n\"[1.5, 0.5]\"\n\"\"\n\"[7.5, 7.5]\"\n\"[7.5, 7.5]\"\n",
        "e0,e1\n1.5,0.5\n,\n7.5,7.5\n7.5,7.5\n",
    ] {
        sandbox.write("in.csv", text);
        sandbox.fails(dedup, "line 3: its cells are all empty, so row 1");
        sandbox.ok(&format!("{dedup} --skip-empty-rows"));
        assert_eq!(sandbox.text("out.csv"), "id,group,distance\n1,1,0\n2,1,0\n");
    }
    sandbox.write("in.csv", "1.5,0.5\n7.5,7.5\n");
    for (radii, words) in
        [("n/a\n1\n2\n", "line 1"), ("radius\n#N/A\n1\n2\n", "line 2"), ("1\n\"\"\n2\n", "line 2")]
    {
        sandbox.write("radii.txt", radii);
        sandbox.fails(
            "truth --base in.csv --queries in.csv --metric euclidean --radii radii.txt --out out.csv",
            words,
        );
    }
}

#[test]
fn what_may_be_a_row_without_a_vector_gets_a_note() {
    let sandbox = Sandbox::new();
    for (text, words) in [
        ("embedding\n[1 2]\n\n[3 4]\n", "line 3 is blank"),
        ("1.5 2\n \n3 4\n", "line 2 is blank"),
        ("a\nb 1.5 2\nc 3 4\n", "line 1 is taken for a title"),
    ] {
        sandbox.write("in.txt", text);
        assert!(sandbox.notes("info in.txt").contains(words), "{text}");
    }
    sandbox.write("in.txt", "x,y\n1.5,2\n\n3,4\n\n");
    assert_eq!(sandbox.notes("info in.txt"), "");
}

#[test]
fn loose_columns_go_by_their_names() {
    let sandbox = Sandbox::new();
    sandbox.write("xy.csv", "x,y\n1.5,2\n");
    sandbox.write("yx.csv", "y,x\n2,1.5\n");
    sandbox.write("other.csv", "lat,lon\n2,1.5\n");
    sandbox.ok("add --index index --base xy.csv --metric euclidean");
    for command in ["truth --base xy.csv --metric euclidean", "search --index index"] {
        assert_eq!(sandbox.ok(&format!("{command} --queries yx.csv --radius 0 --out out.csv"))["matches"], 1);
        sandbox.fails(&format!("{command} --queries other.csv --radius 0 --out out.csv"), "\"lat\", \"lon\"");
    }
    sandbox.ok("add --index index --base yx.csv");
    assert_eq!(
        sandbox.ok("search --index index --queries other.csv --column lon,lat --radius 0 --out out.csv")["matches"],
        2
    );
}

#[test]
fn an_older_index_may_hold_numbered_columns_out_of_order() {
    let sandbox = with_fixtures(&["v1"]);
    let dim = sandbox.ok("info index.rangeann")["dim"].as_u64().unwrap() as usize;
    let names = Vec::from_iter((0..dim).rev().map(|at| format!("e{at}"))).join(",");
    sandbox.write("queries.csv", format!("{names}\n{}\n", vec!["0.5"; dim].join(",")));
    let search = "search --index index.rangeann --queries queries.csv --radius 1 --out out.csv";
    sandbox.fails(search, "out of order");
    sandbox.ok(&format!("{search} --column {names}"));
}

#[test]
fn coordinates_that_f32_cannot_hold_are_kept_or_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("base.csv", "500000.0,5400001.6\n500000.6,5399999.74\n500000.0,5400050.0\n");
    sandbox.write("query.csv", "500000.0,5400000.3\n");
    sandbox.ok("build --base base.csv --metric euclidean --out index");
    assert_eq!(sandbox.ok("info index")["element"], "f64");
    // In f32 the first row would be at 1, and the second at 1.18.
    for line in ["truth --base base.csv --metric euclidean", "search --index index"] {
        sandbox.ok(&format!("{line} --queries query.csv --radius 1 --out out.csv"));
        assert!(sandbox.text("out.csv").starts_with("query,id,distance\n0,1,0.8207"), "{line}");
        assert_eq!(sandbox.rows("out.csv").len(), 1);
    }
    sandbox.ok("build --base base.csv --metric euclidean --out rounded --allow-rounding");
    assert_eq!(sandbox.ok("info rounded")["element"], "f32");
    let search = "search --index rounded --queries query.csv --out out.csv";
    sandbox.fails(&format!("{search} --radius 1"), "--allow-rounding");
    sandbox.fails(&format!("{search} --top-k 1"), "could seem the nearest");
    sandbox.ok(&format!("{search} --radius 1 --allow-rounding"));
    sandbox.ok(&format!("{search} --radius 1e6"));
    sandbox.write("base.csv", "0,1.6\n0.6,-0.26\n0,50\n");
    sandbox.write("query.csv", "0,0.3\n");
    sandbox.ok("truth --base base.csv --queries query.csv --metric euclidean --radius 1 --out out.csv");
    assert!(sandbox.text("out.csv").starts_with("query,id,distance\n0,1,0.8207"));
}
