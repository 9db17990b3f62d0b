//! Files of vectors, as they should be and as they really come.
#![allow(clippy::unwrap_used)]

use std::fs;

use bytemuck::cast_slice;
use rangeann_core::{Rows, Vectors};
use rangeann_formats::{ReadOptions, VectorFile, big_ann};

type Read = Result<(Vec<f32>, usize, Option<Vec<String>>), String>;

fn read_with(name: &str, bytes: impl AsRef<[u8]>, options: &ReadOptions) -> Read {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join(name), bytes).unwrap();
    let file = VectorFile::open(&dir.path().join(name), options).map_err(|error| error.to_string())?;
    let mut values = Vec::new();
    file.load().map_err(|error| error.to_string())?.values().copy_to(&mut values);
    Ok((values, file.dim(), file.labels))
}

fn read(name: &str, bytes: impl AsRef<[u8]>) -> Read {
    read_with(name, bytes, &ReadOptions::default())
}

fn with_header(rows: usize, dim: usize, values: &[u8]) -> Vec<u8> {
    [&big_ann::header(rows, dim)[..], values].concat()
}

#[test]
fn binary_layouts_give_their_values() {
    let floats: &[u8] = cast_slice(&[1.5f32, -2.0]);
    let two = 2i32.to_le_bytes();
    for (name, bytes, expected) in [
        ("a.u8bin", with_header(1, 2, &[1, 254]), [1.0, 254.0]),
        ("a.i8bin.crop_nb_1", with_header(1, 2, &[1, 254]), [1.0, -2.0]),
        ("a.FBIN", with_header(1, 2, floats), [1.5, -2.0]),
        ("a.bin", with_header(1, 2, floats), [1.5, -2.0]),
        ("a.fvecs", [&two, floats].concat(), [1.5, -2.0]),
        ("a.bvecs", [&two[..], &[1, 254]].concat(), [1.0, 254.0]),
    ] {
        assert_eq!(read(name, bytes), Ok((expected.to_vec(), 2, None)), "{name}");
    }
    let signed = ReadOptions { number: "i8".parse().ok(), ..ReadOptions::default() };
    assert_eq!(read_with("a.bin", with_header(1, 1, &[255]), &signed).unwrap().0, [-1.0]);
    assert_eq!(read("a.fbin", with_header(0, 3, &[])), Ok((vec![], 3, None)));
}

#[test]
fn bad_files_are_refused_with_their_cause() {
    for (name, bytes, words) in [
        ("a.fbin", vec![], "empty"),
        ("a.fbin", vec![1, 0, 0], "within its header"),
        ("a.u8bin", with_header(3, 2, &[0; 5]), "cut short"),
        ("a.u8bin", with_header(1, 2, &[0; 9]), "check its format"),
        ("a.u8bin", with_header(1, 2, &[0; 8]), "--format fbin"),
        ("a.fbin", vec![255; 16], "the limits are"),
        ("a.fbin", with_header(4_000_000_000, 65_536, &[0; 8]), "cut short"),
        ("a.fbin", with_header(1, 0, &[]), "the limits are"),
        ("a.bin", with_header(1, 2, &[0; 2]), "--type u8"),
        ("a.fbin", with_header(2, 1, cast_slice(&[0.0, f32::INFINITY])), "row 1"),
        ("a.bvecs", vec![1, 0, 0, 0, 7, 2, 0, 0, 0, 7], "row 1 claims 2"),
        ("a.bvecs", vec![1, 0, 0, 0, 7, 1], "cut short"),
        ("a.xyz", vec![1], "no vector format"),
        ("a.csv", b"1,2\n\n3\n".to_vec(), "line 3: it has 1 cells"),
        ("a.csv", b"1,2,3\n4,,6\n".to_vec(), "line 2"),
        ("a.csv", b"1,2\nnan,1\n".to_vec(), "line 2: \"nan\""),
        ("a.csv", b"label,x,y\n1,2,3\n".to_vec(), "--column 'x,y'"),
        ("a.csv", b"0,1,2\n5,6,7\n".to_vec(), "--header"),
        ("a.csv", b"1,234;2\n5,678;3\n".to_vec(), "decimals or thousands"),
        ("a.csv", b"x,y\n,\n1,2\n".to_vec(), "line 2: its cells are all empty"),
        ("a.csv", b",\n1,2\n3,4\n".to_vec(), "line 1: its cells are all empty"),
        ("a.csv", b"NA,NA\n1,2\n3,4\n".to_vec(), "line 1: row 0 (counting from 0) has no vector"),
        ("a.csv", b"x,y\nn/a,n/a\n1,2\n".to_vec(), "line 2: row 0"),
        ("a.csv", b"x,y\n1,2\n#N/A,#N/A\n3,4\n".to_vec(), "line 3: row 1"),
        ("a.csv", b"x,y\nerror,error\n1,2\n3,4\n".to_vec(), "line 2: \"error\""),
        ("a.csv", b"text,embedding\nhello,\nthere,\"[1, 2]\"\n".to_vec(), "line 2: row 0"),
        (
            "a.csv",
            b"text,embedding\nhello,failed\na,\"[1, 2]\"\nb,\"[1, 2]\"\n".to_vec(),
            "line 2: row 0: \"failed\"",
        ),
        ("a.csv", b"text,embedding\na,\"[1, 2]\"\n#hello,\nb,\"[1, 2]\"\n".to_vec(), "line 3: row 1"),
        ("a.csv", b"a,,\nb,1.5,2\nc,3,4\n".to_vec(), "line 1: row 0"),
        ("a.csv", b"embedding\n[]\n[1 2]\n".to_vec(), "line 2: row 0"),
        ("a.csv", b"x,y,z\noops,1,2\n3,4,5\n".to_vec(), "line 2: \"oops\""),
        ("a.csv", b"embedding\n[1. 2. ... 3.]\n".to_vec(), "tolist"),
        ("a.csv", b"name,year,e0,e1\na,1990,1,2\n".to_vec(), "--column 'e[0-9]*'"),
        ("a.csv", b"name,2025,2026\na,1.5,2\n".to_vec(), "--header"),
        ("a.csv", b"1,5 2,5\n3,5 4,5\n".to_vec(), "\"5 2\""),
        ("a.tsv", b"id\tx\ty\n\"a\t1\t2\nb\"\t3\t4\nc\t5\t6\n".to_vec(), "line 2: a quote opens here"),
        ("a.csv.gz", vec![0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3, 1], "damaged or cut short"),
        ("a.jsonl", b"{\"v\": [1, 2]}\n{\"v\": null}\n{\"v\": [3, 4]}\n".to_vec(), "line 2: row 1"),
        ("a.jsonl", b"{\"id\": 1}\n{\"id\": 2, \"v\": [1, 2]}\n".to_vec(), "line 1: row 0"),
        ("a.jsonl", b"{\"v\": [1, 2]}\n{\"v\": [3,".to_vec(), "cut short"),
        ("a.jsonl", b"{\"a\": [1.5], \"b\": [2.5]}".to_vec(), "--column 'a' or --column 'b'"),
        ("a.json", b"[{\"v\": [1, 2]},\n".to_vec(), "cut short"),
        ("a.json", b"{\"v\": {\"0\": [1, 2], \"1\": [3, 4]}}".to_vec(), "lines=True"),
        ("a.csv", b",id,v\n0,a,\n1,b,\"[1, 2]\"\n".to_vec(), "line 2: row 0"),
        ("a.vec", b"2 2\nthe 1 2\nof 3\n".to_vec(), "line 3"),
        ("a.vec", b"the 1 2\nof 3 4 5\n".to_vec(), "line 2"),
        ("a.csv", b"caf\xe9,y\n1,2\n".to_vec(), "line 1 is not UTF-8"),
    ] {
        let error = read(name, bytes).unwrap_err();
        assert!(error.contains(name) && error.contains(words), "{error}");
    }
}

#[test]
fn csv_reads_the_same_however_it_was_saved() {
    let utf16: Vec<u8> = "\u{feff}1.5\t-2\r\n3\t4e-1\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let saved: [&[u8]; 21] = [
        b"id,text,e0,e1,label\n1,\"a; b\nc\",1.5,-2,7\n2,,3,0.4,8\n",
        b"#tag,1.5,-2\n#other,3,0.4\n",
        b"\"V1\" \"V2\"\n\"1\" 1.5 -2\n\"2\" 3 0.4\n",
        b",x,y\n0,1.5,-2\n,,\n1,3,0.4\n",
        b"My vectors,\n,\n1.5,-2\n3,0.4\n",
        b"text;vector\nhello there;1.5 -2\n1990;3 0.4\n",
        b"embedding\n[ 1.5 -2. ]\n[3.  0.4]\n",
        b"[1.5, -2]\n[3, 0.4]\n",
        b"tokens,embedding\n\"[1, 2, 3]\",\"[1.5\n -2]\"\n[4],\"[3\n 0.4]\"\n",
        b"1.5,-2\n3,0.4",
        b"\xef\xbb\xbfx,y\r\n1.5,-2\r\n\r\n3,.4\r\n,\r\n",
        &utf16,
        b"x;y\n1,5;-2\n3;0,4\n",
        b"sep=;\n1.5;-2\n3;0.4\n",
        b"My vectors\n\nx,y\n\"1.5\", -2 ,\n3,0.4,\n",
        b"# made by savetxt\n1.5e+00  -2.0e+00\n3.0e+00 4.0e-01\n",
        b",0,1\n0,1.5,-2\n1,3,0.4\n",
        b"text,embedding\nhello,\"[1.5, -2]\"\n\"a, b\",\"[3, 0.4]\"\n",
        b"1.5,-2\r3,0.4\r",
        "1.5|\u{2212}2\n3|0.4\n".as_bytes(),
        b"1.5, -2\n3, 0.4\n\x1a",
    ];
    for bytes in saved {
        assert_eq!(
            read("a.csv", bytes),
            Ok((vec![1.5, -2.0, 3.0, 0.4], 2, None)),
            "{}",
            bytes.escape_ascii()
        );
    }
    let first = ReadOptions { id_column: Some("0".into()), ..ReadOptions::default() };
    for text in ["0,1,2,3,4\n0,1,2,3,5\n", "0,1,2,3,5\n", "id,1,2,3,5\n"] {
        assert_eq!(read_with("a.csv", text, &first).unwrap().0, [1.0, 2.0, 3.0, 5.0], "{text}");
    }
    let options = ReadOptions { id_column: Some("name".into()), ..ReadOptions::default() };
    let labelled = read_with("a.csv", "x,name,y\n1,\"a,b\",2\n3,007,4\n", &options);
    assert_eq!(labelled, Ok((vec![1.0, 2.0, 3.0, 4.0], 2, Some(vec!["a,b".into(), "007".into()]))));
}

#[test]
fn lines_read_the_same_however_they_were_saved() {
    let json = "{\"text\": \"NaN \\\" \\ud83d\", \"score\": NaN, \"v\": [1.5, -2]}\n\n{\"v\": [3, 0.4]}\n";
    let answers =
        "{\"data\": [{\"index\": 0, \"embedding\": [1.5, -2]}]}\n{\"data\": [{\"embedding\": [3, 0.4]}]}";
    for (name, text) in [
        ("a.jsonl", json),
        ("a.json", answers),
        ("a.jsonl", "[1.5, -2]\n[3, 0.4]\n"),
        ("a.txt", "the 1.5 -2\n. . . 3 0.4\n\n"),
        ("a.txt", "2 2\n1990 1.5 -2 \n\u{a0} 3 0.4 \n"),
    ] {
        let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect();
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        std::io::Write::write_all(&mut gzip, text.as_bytes()).unwrap();
        let saved =
            [format!("\u{feff}{}", text.replace('\n', "\r\n")), text.replace('\n', "\r"), text.into()];
        for bytes in saved.map(String::into_bytes).into_iter().chain([utf16, gzip.finish().unwrap()]) {
            assert_eq!(
                read(name, &bytes),
                Ok((vec![1.5, -2.0, 3.0, 0.4], 2, None)),
                "{}",
                bytes.escape_ascii()
            );
        }
    }
}

#[test]
fn columns_are_named_one_by_one_by_pattern_or_by_span() {
    let named = |column: &str, text: &str| {
        read_with("a.csv", text, &ReadOptions { column: Some(column.into()), ..ReadOptions::default() })
            .unwrap()
            .0
    };
    for column in ["e0,e1", "e*", "e0:e1", "E0, e1"] {
        assert_eq!(named(column, "year,e0,e1,name\n1990,1.5,2,a\n"), [1.5, 2.0], "{column}");
    }
    assert_eq!(named("*", "year,e0,e1,name\n1990,1.5,2,a\n"), [1990.0, 1.5, 2.0]);
    assert_eq!(named("1:2", "1990,1.5,2,7\n"), [1.5, 2.0]);
    assert_eq!(named("e*", "e1,e10,e2\n1.5,3,2\n"), [1.5, 2.0, 3.0]);
    assert_eq!(named("e10,e1", "e1,e10,e2\n1.5,3,2\n"), [3.0, 1.5]);
    assert_eq!(read("a.jsonl", r#"{"e1": 1, "e10": 3, "e2": 2}"#).unwrap().0, [1.0, 2.0, 3.0]);
    assert_eq!(read("a.csv", "e1,e10,e2\n1.5,3,2\n").unwrap().0, [1.5, 2.0, 3.0]);
}

#[test]
fn rows_past_four_gigabytes_are_read_from_the_right_place() {
    use std::os::unix::fs::FileExt;
    let (dir, rows) = (tempfile::tempdir().unwrap(), 1_000_000_000);
    let path = dir.path().join("sparse.u8bin");
    let file = fs::File::create_new(&path).unwrap();
    file.write_all_at(&big_ann::header(rows, 128), 0).unwrap();
    file.write_all_at(&[9; 128], 8 + 128 * (rows as u64 - 1)).unwrap();
    let vectors = VectorFile::open(&path, &ReadOptions::default()).unwrap();
    assert_eq!(
        vectors.read(rows - 2..rows).unwrap(),
        Vectors::new([[0u8; 128], [9; 128]].concat(), 128).unwrap()
    );
}
