//! Files that earlier releases stored.

use std::collections::BTreeSet;

use crate::{Sandbox, with_fixtures};

fn unpack(sandbox: &Sandbox, name: &str) {
    let (packed, mut bytes) = (std::fs::File::open(sandbox.path(&format!("{name}.gz"))).unwrap(), Vec::new());
    std::io::copy(&mut flate2::read::GzDecoder::new(packed), &mut bytes).unwrap();
    sandbox.write(name, bytes);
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
    for (flags, version) in [("--recall 1", 2), ("--algorithm greedy", 6)] {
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
fn an_index_of_version_3_and_calibrations_of_versions_2_and_3_still_open() {
    let sandbox = with_fixtures(&["v3"]);
    unpack(&sandbox, "index.rangeann");
    assert_eq!(sandbox.ok("info index.rangeann --verify")["format_version"], 3);
    // Its thresholds are not replayed, so a few queries are scanned exactly until it is calibrated or compacted.
    let given = ["--calibration calibration.json", "--calibration calibration-3.json"];
    for (flags, is_exact) in
        [("--recall 1", true), ("", true), (given[0], true), (given[1], true), ("--recall 0.99", false)]
    {
        if !is_exact {
            sandbox.ok("compact --index index.rangeann");
        }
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
fn an_index_of_version_4_still_opens() {
    // It is that of version 1, to which its first 12 rows were added again. Then three rows were removed.
    let sandbox = with_fixtures(&["v1", "v4"]);
    let pairs = |name| {
        let rows = sandbox.rows(name).into_iter();
        BTreeSet::from_iter(rows.map(|row| ["query", "id"].map(|column| row[column].parse::<u32>().unwrap())))
    };
    let mut expected = pairs("truth.csv");
    expected.extend(
        pairs("truth.csv").into_iter().filter(|[_, id]| *id < 12).map(|[query, id]| [query, 200 + id]),
    );
    expected.retain(|[_, id]| ![3, 150, 205].contains(id));
    let facts = sandbox.ok("info index.rangeann --verify");
    assert!(facts["format_version"] == 4 && facts["rows"] == 209 && facts["has_graph"] == true);
    for flags in ["--recall 1", "--algorithm greedy"] {
        sandbox.ok(&format!(
            "search --index index.rangeann --queries vectors.npy --radius 0.15 --out out.csv {flags}"
        ));
        assert_eq!(pairs("out.csv"), expected);
    }
}

#[test]
fn an_index_of_version_5_still_opens() {
    // Under cosine it was built from a (1, 0), b (0, 0) and c (0, 2). Then d (3, 0) was added, and a was removed.
    let sandbox = with_fixtures(&["v5"]);
    let facts = sandbox.ok("info index.rangeann --verify");
    assert!(facts["format_version"] == 5 && facts["rows"] == 3 && facts["zero_rows"] == 1);
    sandbox.write("queries.csv", "y,x\n0,1\n");
    sandbox.ok("search --index index.rangeann --queries queries.csv --radius 2 --out out.csv");
    assert_eq!(sandbox.text("out.csv"), "query,id,distance\n0,d,0\n0,c,1\n");
    sandbox.fails("build --base queries.csv --metric cosine --out index.rangeann", "--force");
}

#[test]
fn indexes_of_version_6_still_open() {
    let sandbox = with_fixtures(&["v6"]);
    for (name, element, query, expected) in [
        // The id 7 is at (48.8583701, 2.2944813), and -3 at (48.8583711, 2.2944813).
        ("places", "f64", "lat,lon\n48.8583711,2.2944813\n", "0,-3,0\n0,7,0.000001\n"),
        // (1, 0), and twice (0, 0.5).
        ("half", "f16", "[[0, 0.25]]", "0,1,0.25\n0,2,0.25\n"),
        // The bytes (0, 0, 0), (255, 0, 1) and (3, 0, 0).
        ("hashes", "u8", "[[7, 0, 0]]", "0,2,1\n0,0,3\n"),
    ] {
        let facts = sandbox.ok(&format!("info {name}.rangeann --verify"));
        assert!(facts["format_version"] == 6 && facts["element"] == element, "{facts}");
        sandbox.write("queries", query);
        sandbox.ok(&format!("search --index {name}.rangeann --queries queries --top-k 2 --out out.csv"));
        assert_eq!(sandbox.text("out.csv"), format!("query,id,distance\n{expected}"));
    }
    // This one is just large enough to hold a table of widths.
    unpack(&sandbox, "calibrated.rangeann");
    assert_eq!(sandbox.ok("info calibrated.rangeann --verify")["calibrated"], true);
    sandbox.ok("get --index calibrated.rangeann --out rows.npy");
    let found = sandbox.ok("search --index calibrated.rangeann --queries rows.npy --radius 3 --out out.csv");
    assert!((8459..=8544).contains(&found["matches"].as_u64().unwrap()));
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
