//! From a file of vectors to the same file without its duplicates.

use std::fs;

use rangeann_core::Vectors;
use rangeann_formats::big_ann;
use rangeann_testing::cloud;

use crate::{BINARY, Sandbox, repository, stderr, with_fixtures};

#[test]
fn dedup_finds_components_and_takes_copies_in_its_stride() {
    let sandbox = Sandbox::new();
    sandbox.write("chain.csv", "name,x\nfar,50\nc,2\na,0\nb,1\nt1,9\nt2,9\n");
    sandbox.ok("dedup --base chain.csv --id-column name --metric euclidean --radius 1 --grouping components --out groups.csv --pairs pairs.csv");
    assert_eq!(sandbox.text("groups.csv"), "id,group\nc,c\na,c\nb,c\nt1,t1\nt2,t1\n");
    let mut pairs: Vec<String> = sandbox.text("pairs.csv").lines().map(str::to_owned).collect();
    pairs.sort();
    assert_eq!(pairs, ["a,b,1", "a,b,distance", "c,b,1", "t1,t2,0"]);

    let values = [cloud(500, 16, 1), cloud(1, 16, 2).repeat(100_000)].concat();
    big_ann::write(&sandbox.path("copies.fbin"), &Vectors::new(values, 16).unwrap()).unwrap();
    let summary =
        sandbox.ok("dedup --base copies.fbin --metric cosine --min-similarity 0.9999 --out groups.csv");
    assert_eq!((&summary["groups"], &summary["pairs"]), (&1.into(), &4_999_950_000u64.into()));
    assert!(sandbox.text("groups.csv").ends_with("100499,500,0\n"));
}

#[test]
fn keepers_break_a_chain_that_components_warn_of() {
    let sandbox = Sandbox::new();
    let rows = (0..40).map(|row| {
        format!("r{row},{},{},{row}\n", (0.1 * f64::from(row)).cos(), (0.1 * f64::from(row)).sin())
    });
    sandbox.write("chain.csv", format!("name,e0,e1,stars\n{}", String::from_iter(rows)));
    let dedup = "dedup --base chain.csv --column e* --metric euclidean --radius 0.11 --out out.csv";
    let components = &format!("{dedup} --grouping components");
    assert!(sandbox.notes(components).contains("1 of the groups is wider than twice the radius"));
    let summary = sandbox.ok(components);
    assert_eq!((&summary["largest_group"], &summary["kept_rows"]), (&40.into(), &1.into()));
    assert!((summary["widest_group"].as_f64().unwrap() - 2.0 * 1.55f64.sin()).abs() < 1e-6);

    for (flags, parity) in [("", 0), ("--prefer stars", 1), ("--prefer stars --lowest", 0)] {
        assert_eq!(sandbox.notes(&format!("{dedup} --write-kept kept.csv {flags}")), "");
        let kept = Vec::from_iter(sandbox.rows("kept.csv").iter().map(|row| row["name"].clone()));
        assert_eq!(kept, Vec::from_iter((parity..40).step_by(2).map(|row| format!("r{row}"))));
        for row in sandbox.rows("out.csv") {
            let [id, group, distance] =
                ["id", "group", "distance"].map(|name| row[name].parse::<f64>().unwrap());
            assert_eq!(id + if id as u32 % 2 == parity { 0.0 } else { f64::from(2 * parity) - 1.0 }, group);
            assert!((distance - 2.0 * (0.05 * (id - group).abs()).sin()).abs() < 1e-6);
        }
    }
}

#[test]
fn against_a_reference_only_its_duplicates_go() {
    let sandbox = Sandbox::new();
    sandbox.write("new.csv", "id,x\na,7\nb,7\nc,21\nd,19.5\n");
    sandbox.write("old.csv", "id,x\nfar,0\nlow,19\nhigh,20.5\n");
    let dedup = "dedup --base new.csv --id-column id --against old.csv --metric euclidean --radius 1";
    sandbox.ok(&format!("{dedup} --out out.csv --pairs pairs.csv --write-kept kept.csv"));
    assert_eq!(sandbox.text("out.csv"), "id,group,distance\nc,high,0.5\nd,low,0.5\n");
    assert_eq!((sandbox.text("kept.csv"), sandbox.rows("pairs.csv").len()), ("id,x\na,7\nb,7\n".into(), 3));
    sandbox.fails(&format!("{dedup} --write-kept old.csv"), "also an input");
    sandbox.fails(&format!("{dedup} --out same.csv --write-kept ./same.csv"), "different files");
    sandbox.fails(&format!("{dedup} --write-kept kept.parquet"), "must end in .csv");
}

#[test]
fn the_kept_rows_keep_their_format_and_their_other_columns() {
    let sandbox = with_fixtures(&["formats"]);
    // Rows 1 and 4 of the fixtures.
    sandbox.write("known.csv", "7,10,19,11\n5,8,17,9\n");
    let keep = |base: &str, out: &str| {
        sandbox.ok(&format!(
            "dedup --base {base} --against known.csv --metric euclidean --radius 0 --write-kept {out}"
        ))
    };
    let read_back = |name: &str, flags: &str| {
        sandbox.ok(&format!(
            "truth --base f32.parquet --queries {name} {flags} --metric euclidean --radius 0 --out out.csv"
        ));
        Vec::from_iter(sandbox.rows("out.csv").iter().map(|row| format!("{}={}", row["query"], row["id"])))
            .join(" ")
    };
    let tables =
        ["brotli.parquet", "wide.parquet", "struct.parquet", "lz4.feather", "stream.arrow", "nested.jsonl"];
    for name in tables.into_iter().chain(["printed-arrays.csv", "text-columns.tsv.gz"]) {
        assert_eq!(keep(name, &format!("kept-{name}"))["kept_rows"], 4);
        assert_eq!(read_back(&format!("kept-{name}"), "--id-column name"), "a=a '=d='=d é=é f=f", "{name}");
    }
    assert!(
        sandbox
            .text("kept-printed-arrays.csv")
            .starts_with("name,text,day,embedding\na,\"one\r\ntwo\",2026-01-02,\"[ 0.")
    );
    for (name, descr) in
        [("f64-big-endian-fortran.npy", "'>f8'"), ("extra-axis.npy", "(4, 1, 4)"), ("flann.h5", "'|u1'")]
    {
        keep(name, "kept.npy");
        assert!(String::from_utf8_lossy(&sandbox.bytes("kept.npy")).contains(descr), "{name}");
        assert_eq!(read_back("kept.npy", ""), "0=0 1=2 2=3 3=5", "{name}");
    }
    // Shards become one file.
    for name in ["wide.parquet", "text-columns.csv", "lists.jsonl", "stream.arrow"] {
        fs::create_dir(sandbox.path(&format!("{name}.d"))).unwrap();
        (0..2).for_each(|shard| sandbox.write(&format!("{name}.d/{shard}-{name}"), sandbox.bytes(name)));
        keep(&format!("{name}.d"), &format!("kept-{name}"));
        assert_eq!(
            read_back(&format!("kept-{name}"), "--id-column name"),
            ["a=a '=d='=d é=é f=f"; 2].join(" ")
        );
    }
}

#[test]
fn what_a_parquet_file_only_implies_becomes_a_column() {
    let sandbox = with_fixtures(&["formats"]);
    for folder in ["set/lang=a%20b", "set/lang=en"] {
        fs::create_dir_all(sandbox.path(folder)).unwrap();
        sandbox.write(&format!("{folder}/part.parquet"), sandbox.bytes("range-index.parquet"));
    }
    sandbox.write("known.csv", "7,10,19,11\n");
    sandbox
        .ok("dedup --base set --against known.csv --metric euclidean --radius 0 --write-kept kept.parquet");
    let column = |name: &str| {
        sandbox.ok(&format!("truth --base kept.parquet --id-column {name} --queries f32.npy --metric euclidean --radius 0 --out out.csv"));
        Vec::from_iter(sandbox.rows("out.csv").iter().map(|row| row["id"].clone())).join(",")
    };
    assert_eq!(column("doc"), "100,100,120,120,130,130,140,140,150,150");
    assert_eq!(column("lang"), ["a b,en"; 5].join(","));
}

#[test]
fn a_batch_that_loses_all_its_rows_leaves_the_categories_whole() {
    let sandbox = with_fixtures(&["formats"]);
    // The second batch of the fixture.
    sandbox.write("known.csv", "5,8,17,9\n12,15,1,16\n");
    sandbox.ok("dedup --base lz4.feather --against known.csv --metric euclidean --radius 0 --write-kept kept.feather");
    assert_eq!(sandbox.ok("info kept.feather --id-column name")["rows"], 4);
}

#[test]
fn a_date_in_any_table_says_which_row_stays() {
    let sandbox = with_fixtures(&["formats"]);
    sandbox.write("stars.txt", "stars\n1\n2\n3\n9\n5\n0\n");
    let group = |base: &str, flags: &str| {
        sandbox.ok(&format!("dedup --base {base} --metric euclidean --radius 99 --out out.csv {flags}"));
        sandbox.rows("out.csv")[0]["group"].clone()
    };
    for name in ["wide.parquet", "lz4.feather", "lists.jsonl", "text-columns.csv"] {
        assert_eq!([group(name, "--prefer day"), group(name, "--prefer day --lowest")], ["3", "2"], "{name}");
    }
    sandbox.write("ticks.csv", "x,tick\n1,1700000000000000001\n1,1700000000000000002\n");
    assert_eq!(group("ticks.csv", "--prefer tick"), "1");
    assert_eq!(group("f32.npy", "--prefer stars.txt --grouping keepers"), "3");
    sandbox.fails(
        "dedup --base wide.parquet --prefer name --metric ip --radius 0 --out out.csv",
        "cannot be ranked",
    );
    sandbox
        .fails("dedup --base f32.npy --prefer day --metric ip --radius 0 --out out.csv", "also takes a file");
}

#[test]
fn the_worked_example_of_the_manual_runs() {
    let (sandbox, manual) = (Sandbox::new(), fs::read_to_string(repository().join("docs/dedup.md")).unwrap());
    let block = |language: &str| {
        manual.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0
    };
    sandbox.write("posts.parquet", fs::read(repository().join("docs/posts.parquet")).unwrap());
    let script = format!("rangeann() {{ \"$0\" \"$@\"; }}; {}", block("sh"));
    let output = sandbox.program("sh").args(["-ec", &script, BINARY]).output().unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
    assert_eq!(sandbox.text("dropped.csv"), block("csv"));
    sandbox.ok("truth --base clean.parquet --queries clean.parquet --id-column id --metric cosine --radius 0 --out ids.csv");
    assert_eq!(
        Vec::from_iter(sandbox.rows("ids.csv").iter().map(|row| row["id"].clone())),
        ["p2", "p3", "p4"]
    );
}
