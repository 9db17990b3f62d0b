use rangeann_datasets::cache::children;

use crate::{Sandbox, fixture, stderr};

/// A later directory's files replace an earlier one's.
fn with_fixtures(directories: &[&str]) -> Sandbox {
    let sandbox = Sandbox::new();
    for path in directories.iter().flat_map(|directory| children(&fixture(directory))) {
        sandbox.write(path.file_name().unwrap().to_str().unwrap(), std::fs::read(&path).unwrap());
    }
    sandbox
}

#[test]
fn files_from_numpy_pyarrow_pandas_and_h5py_hold_the_same_vectors() {
    let sandbox = Sandbox::new();
    // Products with the axes spell out the coordinates, which are (7 row + 3 column²) mod 23.
    sandbox.write("axes.csv", "-1,0,0,0\n0,-1,0,0\n0,0,-1,0\n0,0,0,-1\n");
    let files = children(&fixture("formats"));
    assert!(files.len() >= 18);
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
fn stored_files_of_version_1_still_open() {
    let sandbox = with_fixtures(&["v1"]);
    let expected = sandbox.text("truth.csv");
    assert!(expected.lines().count() > 10);
    for flags in ["--recall 1", "--algorithm greedy"] {
        sandbox.ok(&format!(
            "search --index index.rangeann --queries vectors.npy --radius 0.15 --out out.csv {flags}"
        ));
        assert_eq!(sandbox.text("out.csv"), expected);
    }
    sandbox.ok("search --index index.rangeann --queries vectors.npy --radius 0.15 --out out.csv --calibration calibration.json");
    let precision = sandbox.ok("score --truth truth.csv --results out.csv")["average_precision"].as_f64();
    assert!(precision > Some(0.985));
    sandbox.ok("merge part-0.rangeres part-1.rangeres --out out.csv");
    assert_eq!(sandbox.text("out.csv"), expected);
    assert_eq!(sandbox.ok("score --truth truth.rangeids --results out.csv")["average_precision"], 1.0);
}

#[test]
fn an_index_of_version_2_still_opens_and_gets_its_graph() {
    let sandbox = with_fixtures(&["v1", "v2"]);
    for (flags, version) in [("--recall 1", 2), ("--algorithm greedy", 1)] {
        sandbox.ok(&format!(
            "search --index index.rangeann --queries vectors.npy --radius 0.15 --out out.csv {flags}"
        ));
        assert_eq!(sandbox.text("out.csv"), sandbox.text("truth.csv"));
        assert_eq!(sandbox.ok("info index.rangeann --verify")["format_version"], version);
    }
    let sandbox = with_fixtures(&["v1", "v1-shards", "v2"]);
    let shards = "--index shard-0.rangeann shard-1.rangeann --calibration shards-calibration.json";
    sandbox.ok(&format!("search {shards} --queries vectors.npy --radius 0.15 --out out.csv"));
    assert!(
        sandbox.ok("score --truth truth.csv --results out.csv")["average_precision"].as_f64() > Some(0.985)
    );
}

#[test]
fn an_index_of_version_3_and_a_calibration_of_version_2_still_open() {
    let (sandbox, mut index) = (with_fixtures(&["v3"]), Vec::new());
    let packed = std::fs::File::open(sandbox.path("index.rangeann.gz")).unwrap();
    std::io::copy(&mut flate2::read::GzDecoder::new(packed), &mut index).unwrap();
    sandbox.write("index.rangeann", index);
    assert_eq!(sandbox.ok("info index.rangeann --verify")["format_version"], 3);
    for (flags, is_exact) in [("--recall 1", true), ("", false), ("--calibration calibration.json", false)] {
        let search =
            format!("search --index index.rangeann --queries queries.npy --radius 8 --out out.csv {flags}");
        assert_eq!(sandbox.ok(&search)["exact"], is_exact);
        let score = sandbox.ok("score --truth truth.csv --results out.csv");
        assert!(score["found"].as_u64() >= Some(43) && score["wrong"] == 0, "{score}");
        assert_eq!(
            score["bands"][1],
            serde_json::json!({"from": 0.5, "to": 2.0, "true_matches": 4, "found": 4, "recall": 1.0})
        );
    }
}

#[test]
fn the_part_of_a_search_by_an_earlier_release_merges_with_a_new_one() {
    let sandbox = with_fixtures(&["v1", "v1-shards"]);
    let greedy = "--algorithm greedy --beam 50 --early-stop-radius 9";
    for (name, flags) in [("auto", ""), ("greedy", greedy)] {
        sandbox.ok(&format!(
            "search --index shard-1.rangeann --queries vectors.npy --radius 0.15 {flags} --out new.rangeres"
        ));
        sandbox.ok(&format!("merge {name}-0.rangeres new.rangeres --out out.csv"));
        assert_eq!(sandbox.text("out.csv"), sandbox.text("truth.csv"));
    }
}

#[test]
fn a_mutated_file_gives_a_result_or_a_clear_error() {
    let (sandbox, ..) = Sandbox::with_vectors(30, 5);
    sandbox.ok("build --base base.fbin --metric euclidean --out whole.rangeann");
    sandbox.ok("export --index whole.rangeann --out whole.parlayann");
    sandbox.ok("export --index whole.rangeann --out whole.diskann --format diskann");
    sandbox.ok("search --index whole.rangeann --queries queries.fbin --radius 3 --out whole.rangeres");
    sandbox.write("whole.fvecs", [2i32.to_le_bytes(), [0; 4], [0; 4]].concat().repeat(4));
    sandbox.write(
        "whole.toml",
        "kind = 'lambda'\nsizes = ['1K']\n[[variants]]\nname = 'a'\nalgorithm = 'beam'\nbeams = [1, 20]\n",
    );
    let own = [
        "base.fbin",
        "whole.fvecs",
        "whole.rangeann",
        "whole.rangeres",
        "whole.parlayann",
        "whole.diskann",
        "whole.toml",
    ]
    .map(|name| sandbox.path(name));
    let theirs = [
        "f32.npy",
        "u8-fortran.npy",
        "f16.parquet",
        "u8.parquet",
        "pandas.parquet",
        "plain.hdf5",
        "gzip.hdf5",
        "pandas.csv",
    ]
    .map(|name| fixture("formats").join(name));
    let (mut rng, mut refused) = (fastrand::Rng::with_seed(1), 0);
    for path in own.iter().chain(&theirs) {
        let (whole, extension) = (std::fs::read(path).unwrap(), path.extension().unwrap().to_str().unwrap());
        let line = match extension {
            "toml" => "run bad.toml --suite demo --dry-run".to_owned(),
            "parlayann" | "diskann" => {
                format!("build --base base.fbin --metric ip --graph bad.{extension} --out out")
            }
            _ => format!("info bad.{extension} --verify"),
        };
        for round in 0..80 {
            let mut bytes = whole.clone();
            for _ in 0..rng.usize(1..5) {
                let at = rng.usize(..if round % 2 == 0 { bytes.len() } else { bytes.len().min(160) });
                bytes[at] = [0, 127, 255, rng.u8(..)][rng.usize(..4)];
            }
            bytes.truncate(if round % 8 == 0 { rng.usize(..whole.len()) } else { whole.len() });
            sandbox.write(&format!("bad.{extension}"), bytes);
            let output = sandbox
                .limited("ulimit -v 600000; ulimit -t 20", &format!("{line} --threads 1"))
                .output()
                .unwrap();
            let message = stderr(&output);
            assert!(
                output.status.success() || (output.status.code() == Some(1) && message.contains("bad.")),
                "{path:?}, round {round}: {}: {message}",
                output.status
            );
            assert!(!message.contains("panicked"), "{path:?}, round {round}: {message}");
            refused += usize::from(!output.status.success());
        }
    }
    assert!(refused > 300);
}
