//! Which columns of a table are the vectors, and what services and databases put in them.
#![allow(clippy::unwrap_used)]

use std::fs;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use fastrand::Rng;
use rangeann_core::Rows;
use rangeann_formats::id_file::IdFile;
use rangeann_formats::{ReadOptions, VectorFile};

fn open(name: &str, text: &str, options: &ReadOptions) -> Result<VectorFile, String> {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join(name), text).unwrap();
    VectorFile::open(&dir.path().join(name), options).map_err(|error| error.to_string())
}

fn values(file: &VectorFile) -> Vec<f32> {
    let mut values = Vec::new();
    file.read(0..file.count()).unwrap().values().copy_to(&mut values);
    values
}

fn with_id(name: &str) -> ReadOptions {
    ReadOptions { id_column: Some(name.into()), ..ReadOptions::default() }
}

#[test]
fn the_vectors_are_found_beside_other_numbers() {
    for (name, text) in [
        ("a.csv", "id,x,y\n7,1.5,-2\n9,3,0.5\n"),
        ("a.csv", "x,y,docId\n1.5,-2,a\n3,0.5,b\n"),
        ("a.csv", "text,e1,e0,id\na,-2,1.5,4\nb,0.5,3,5\n"),
        ("a.csv", "year,tokens,v\n1990,\"[1,2,3]\",\"[1.5,-2]\"\n1991,[4],\"[3,0.5]\"\n"),
        ("a.csv", "year,v\n1990,AADAPwAAAMA=\n1991,AABAQAAAAD8=\n"),
        ("a.csv", "year,v\n1990,\"(2,[0,1],[1.5,-2.0])\"\n1991,\"(2,[0,1],[3.0,0.5])\"\n"),
        ("a.tsv", "7\t1990\t{1:1.5,2:-2}/2\n9\t\\N\t{1:3,2:0.5}/2\n\\.\n"),
        ("a.tsv", "7\t\\\\x0000c03f000000c0\n9\t\\\\x000040400000003f\n\\.\n\n"),
        (
            "a.tsv",
            "SET x = 0;\n\nCOPY t (id, v) FROM stdin;\n7\t[1.5,-2]\n9\t[3,0.5]\n\\.\n\n-- Done\nALTER TABLE t;\n",
        ),
        ("a.csv", "[1.5,-2]\n[3,0.5]\n\\.\n"),
        ("a.json", "[\n {\"n\": 1, \"v\": [1.5,\n -2]},\n {\"n\": 2, \"v\": [3, 0.5]}\n]"),
        ("a.json", "[[1.5, -2], [3, 0.5]]"),
        (
            "a.json",
            "{\"model\": \"m\", \"texts\": [\"a\", \"b\"], \"embeddings\": [[1.5, -2], [3, 0.5]], \"tokens\": 9}",
        ),
        ("a.json", "{\"embeddings\": {\"base64\": [\"AADAPwAAAMA=\", \"AABAQAAAAD8=\"]}, \"tokens\": 9}"),
        ("a.jsonl", "{\"n\": 1, \"v\": [[1.5, -2]]}\n{\"n\": 2, \"v\": [[3, 0.5]]}\n"),
        (
            "a.jsonl",
            "{\"vector\": [1.5, -2], \"s\": {\"indices\": [4, 8], \"values\": [0.5, 0.5]}}\n{\"vector\": [3, 0.5]}\n",
        ),
        (
            "a.jsonl",
            "{\"md5\": \"9e107d9d372bb6826bd81d3542a419d6\", \"v\": [1.5, -2]}\n{\"md5\": \"e4d909c290d0fb1ca068ffaddf22cbd0\", \"v\": [3, 0.5]}",
        ),
    ] {
        let file =
            open(name, text, &ReadOptions::default()).unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!((values(&file), file.dim()), (vec![1.5, -2.0, 3.0, 0.5], 2), "{text}");
    }
}

#[test]
fn what_could_be_read_in_two_ways_is_refused_with_a_flag() {
    for (name, text, words) in [
        ("a.csv", "text,words,year\na,5,1990\nb,7,1991\n", "--column 'words,year'"),
        ("a.csv", "year,e0,e1\n1990,1.5,2\n", "--column 'e[0-9]*'"),
        ("a.csv", "id,user_id,x,y\n1,2,0.5,1\n", "--column 'x,y'"),
        ("a.csv", "row,col\n1,2\n3,4\n", "\"row\""),
        ("a.csv", "pk,x,y\n1,0.5,1.5\n2,0.5,0.5\n5,1.5,0.5\n", "--id-column"),
        ("a.csv", "1,0.5,1.5\n2,0.5,0.5\n5,1.5,0.5\n", "--id-column"),
        ("a.tsv", "a\t5\t1990\tsome text\nb\t7\t1991\tmore text\n", "--column '1,2'"),
        ("a.csv", "it's,v\n\"[1.5,1]\",\"[2.5,1]\"\n", r"--column 'it'\''s'"),
        ("a.tsv", "1\t[1.5,2]\n\\.\n2\t[3,4]\n", "more follows"),
        ("a.jsonl", r#"{"status": 200, "tokens": 9, "embedding": null}"#, "\"embedding\""),
        (
            "a.jsonl",
            r#"{"n": 9, "v": {"indices": [4, 8], "values": [0.5, 0.5]}}"#,
            "is sparse and has no size",
        ),
        (
            "a.jsonl",
            r#"{"id": 9, "v": [{"at": 4, "weight": 0.5}, {"at": 8, "weight": 0.5}]}"#,
            "may be the vectors",
        ),
        ("a.jsonl", r#"{"box": [0.5, 0.5], "bytes": [1, -7, 90, 4]}"#, "--column 'box' or --column 'bytes'"),
        ("a.jsonl", r#"{"top1": 0.5, "top2": 0.4, "v": "{'the': 0.5}"}"#, "--column 'top[0-9]*'"),
        ("a.json", r#"{"columns": ["id", "x"], "data": [[1, 0.5], [2, 0.5]]}"#, "lines=True"),
        (
            "a.jsonl",
            r#"{"v": {"indices": [4], "values": [0.5]}, "box": [0.5, 1]}"#,
            "is sparse and has no size",
        ),
        (
            "a.jsonl",
            r#"{"embedding": "f4J/AAEC", "scores": [0.5, 1, 1, 1, 1, 1, 1, 1, 1]}"#,
            "\"embedding\" may be",
        ),
        ("a.csv", "id,tokens\na,12\nb,400\n", "--column 'tokens'"),
        ("a.csv", "2,0.5,0.1\n0,0.5,0.2\n3,0.1,0.6\n1,0.3,0.3\n9,0.2,0.4\n", "--column '1,2'"),
        ("a.json", "[[[1.5, 2], [3, 4]], [[5, 6], [7, 8]]]", "three axes"),
        (
            "a.jsonl",
            r#"{"data": [{"embedding": [1.5, 2]}, {"error": 1}]}"#,
            "row 1 (counting from 0) has no vector",
        ),
        ("a.jsonl", "[]\n[1.5, 2]\n", "row 0 (counting from 0) has no vector"),
    ] {
        let error = open(name, text, &ReadOptions::default()).map(|file| values(&file)).unwrap_err();
        assert!(error.contains(words), "{text}: {error}");
    }
}

#[test]
fn vectors_that_start_late_do_not_lose_to_other_numbers() {
    let line = |row| {
        format!("{{\"a\": {}, \"b\": 0.5{}}}\n", row % 7, if row < 250 { "" } else { ", \"v\": [1.5, 2]" })
    };
    let text = String::from_iter((0..300).map(line));
    for column in [None, Some("v".to_owned())] {
        let error = open("a.jsonl", &text, &ReadOptions { column, ..ReadOptions::default() }).err().unwrap();
        assert!(error.contains("row 0 (counting from 0) has no vector"), "{error}");
    }
}

#[test]
fn packed_values_are_read_as_f32_only_if_they_are() {
    let mut rng = Rng::with_seed(1);
    for round in 0..60 {
        let (rows, dim, scale) = (rng.usize(4..40), 2 * rng.usize(8..200), 10f32.powi(rng.i32(-2..2)));
        // Each value is exact in every type.
        let all = Vec::from_iter((0..rows * dim).map(|_| {
            half::bf16::from_f32((rng.f32() + 0.1) * scale * if rng.bool() { 1.0 } else { -1.0 }).to_f32()
        }));
        let full = Vec::from_iter(all.iter().map(|value| value * (1.0 + rng.f32() / 100.0)));
        type Pack = fn(f32) -> Vec<u8>;
        let types: [(&str, &[f32], Pack); 5] = [
            ("f32", &full, |x| x.to_le_bytes().into()),
            ("f32", &all, |x| x.to_le_bytes().into()),
            ("f64", &full, |x| f64::from(x).to_le_bytes().into()),
            ("f16", &all, |x| half::f16::from_f32(x).to_le_bytes().into()),
            ("bf16", &all, |x| half::bf16::from_f32(x).to_le_bytes().into()),
        ];
        for (name, expected, pack) in types {
            let line = |row: &[f32]| {
                let bytes = Vec::from_iter(row.iter().flat_map(|&value| pack(value)));
                format!(
                    "{{\"tokens\": 9, \"box\": [0.5, 1], \"v\": \"{}\"}}\n",
                    BASE64_STANDARD.encode(bytes)
                )
            };
            let text = String::from_iter(expected.chunks(dim).map(line));
            let named = ReadOptions { column: Some("v".into()), ..ReadOptions::default() };
            let given = ReadOptions { number: name.parse().ok(), ..named.clone() };
            assert_eq!(values(&open("a.jsonl", &text, &given).unwrap()), expected, "{round} {name}");
            match open("a.jsonl", &text, &named) {
                Ok(file) => assert!(name == "f32" && values(&file) == expected, "{round} {name}"),
                Err(error) => assert!(name != "f32" && error.contains("--type"), "{round} {name}: {error}"),
            }
            assert!(open("a.jsonl", &text, &ReadOptions::default()).is_err(), "{round} {name}");
        }
    }
}

#[test]
fn each_of_several_vectors_needs_an_id_of_its_own() {
    for (text, id) in [
        (r#"{"points": [{"id": "a", "v": [1.5]}, {"id": "b", "v": [2]}]}"#, "points.id"),
        (r#"{"ids": ["a", "b"], "embeddings": [[1.5], [2]]}"#, "ids"),
    ] {
        assert_eq!(open("a.json", text, &with_id(id)).unwrap().labels.unwrap(), ["a", "b"]);
    }
    let shared = open("a.json", r#"{"id": "a", "embeddings": [[1.5], [2]]}"#, &with_id("id"));
    assert!(shared.err().unwrap().contains("share one id"));
}

#[test]
fn blanks_are_part_of_an_id_unless_they_align_the_file() {
    for (text, expected) in
        [("id,x\n pad ,1\n\" a \",2\n", [" pad ", " a "]), ("id , x\npad , 1\n\" a \", 2\n", ["pad", " a "])]
    {
        assert_eq!(open("a.csv", text, &with_id("id")).unwrap().labels.unwrap(), expected);
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(file.path(), format!("To go, by id\n\n{text}")).unwrap();
        let ids = IdFile::read(file.path(), None).unwrap();
        assert_eq!([ids.cell(0), ids.cell(1)], expected);
    }
}

#[test]
fn a_table_without_rows_opens() {
    for (name, text) in [("a.csv", "id,x,y\n"), ("a.jsonl", ""), ("a.jsonl", "\n"), ("a.json", " [ ]\n")] {
        let file = open(name, text, &with_id("id")).unwrap();
        assert!(file.count() == 0 && !file.has_shape, "{text:?}");
    }
}

#[test]
fn a_folder_is_read_by_its_manifest() {
    let dir = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| rangeann_core::files::write(&dir.path().join(name), text).unwrap();
    let read = |name: &str| {
        VectorFile::open(&dir.path().join(name), &ReadOptions::default()).map(|file| values(&file))
    };
    for (name, text) in
        [("train/1.csv", "1"), ("train/2.csv", "2"), ("train/old.csv", "9"), ("test/1.csv", "3")]
    {
        write(&format!("set/{name}"), text);
    }
    write("set/train/state.json", r#"{"_data_files": [{"filename": "2.csv"}, {"filename": "1.csv"}]}"#);
    write("set/test/cache-5b1f.arrow", "not data");
    write("set/dataset_dict.json", r#"{"splits": ["train", "test"]}"#);
    assert_eq!(read("set").unwrap(), [2.0, 1.0, 3.0]);
    for (files, words) in [("../test/1.csv", "names no file of its folder"), ("gone.csv", "gone.csv")] {
        write("set/train/state.json", &format!(r#"{{"_data_files": [{{"filename": "{files}"}}]}}"#));
        assert!(read("set").unwrap_err().to_string().contains(words));
    }
    write("delta/day=1/part-0.csv", "1");
    write("delta/_delta_log/0.json", "{}");
    for name in ["delta", "delta/day=1", "delta/*/*.csv"] {
        assert!(read(name).unwrap_err().to_string().contains("a Delta table"), "{name}");
    }
}
