//! Each parser that this project wrote, as a function of bytes, and some sound bytes for it.
//!
//! None may panic, hang or take much memory. `damage.rs` feeds them seeded mutations, and `fuzz/` libFuzzer's.

use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use rangeann_core::{Metric, RangeResults, Rows, Silent, Vectors};
use rangeann_formats::id_file::IdFile;
use rangeann_formats::results;
use rangeann_formats::{ReadOptions, VectorFile, big_ann, read_radii};
use rangeann_index::{Algorithm, BuildOptions, Calibration, GraphFormat, Index, RadiusHint, SearchOptions};
use rangeann_testing::{cloud, clusters};
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64;

pub struct Parser {
    pub name: &'static str,
    /// Says whether the bytes were accepted.
    pub run: fn(&[u8]) -> bool,
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const PARSERS: [Parser; 10] = [
    Parser { name: "index", run: index, seeds: index_seeds },
    Parser { name: "changed-index", run: changed_index, seeds: changed_index_seeds },
    Parser { name: "calibration", run: calibration, seeds: calibration_seeds },
    Parser { name: "range", run: range, seeds: range_seeds },
    Parser { name: "graph", run: graph, seeds: graph_seeds },
    Parser { name: "delimited", run: delimited, seeds: delimited_seeds },
    Parser { name: "vecs", run: |bytes| vectors(&["fvecs", "bvecs", "ivecs"], bytes), seeds: vecs_seeds },
    Parser { name: "big-ann", run: |bytes| vectors(&["fbin", "u8bin", "bin"], bytes), seeds: big_ann_seeds },
    Parser { name: "json-lines", run: |bytes| vectors(&["jsonl"], bytes), seeds: json_lines_seeds },
    Parser {
        name: "word-vectors",
        run: |bytes| vectors(&["vec", "txt", ""], bytes),
        seeds: word_vector_seeds,
    },
];

thread_local!(static SCRATCH: tempfile::TempDir = tempfile::tempdir().unwrap());

fn scratch(extension: &str) -> PathBuf {
    SCRATCH.with(|dir| dir.path().join("file").with_extension(extension))
}

fn saved(extension: &str, bytes: &[u8]) -> PathBuf {
    let path = scratch(extension);
    // A new file, since a map of the old one must not change.
    let _ = fs::remove_file(&path);
    fs::write(&path, bytes).unwrap();
    path
}

/// What `write` puts in a file.
fn written(extension: &str, write: impl FnOnce(&PathBuf) -> rangeann_core::Result<()>) -> Vec<u8> {
    write(&scratch(extension)).unwrap();
    fs::read(scratch(extension)).unwrap()
}

/// A sound index with its graph, some queries, and a radius at which they have matches.
struct Sample {
    file: Vec<u8>,
    queries: Vectors<'static>,
    radius: f64,
}

/// Small ones of each metric, and two that are large enough to be calibrated, of which one has a flat spectrum.
static SAMPLES: LazyLock<Vec<Sample>> = LazyLock::new(|| {
    let floats = |values, dim| Vectors::new::<f32>(values, dim).unwrap();
    let bytes = |values: Vec<f32>, dim| {
        Vectors::new(Vec::from_iter(values.iter().map(|x| (30.0 * x) as i8)), dim).unwrap()
    };
    let cases = [
        (floats([cloud(200, 12, 1), cloud(100, 12, 1)].concat(), 12), Metric::Cosine, 0.2),
        (floats(cloud(300, 9, 1), 9), Metric::Ip, -4.0),
        (bytes(cloud(300, 20, 1), 20), Metric::Euclidean, 80.0),
        (floats(clusters(4200, 16, (100, 3.0, 0.5), 1), 16), Metric::Euclidean, 0.8),
        (bytes(clusters(4200, 96, (100, 1.5, 0.0), 1), 96), Metric::SqEuclidean, 30_000.0),
    ];
    let sample = |(base, metric, radius): (Vectors<'static>, Metric, f64)| {
        let mut options = BuildOptions::default();
        (options.with_graph, options.degree, options.build_beam) = (true, 4, 8);
        let mut index = Index::build(&base, metric, &options).unwrap();
        index.set_labels(&vec![String::new(); base.len()]).unwrap();
        Sample { file: written("index", |path| index.save(path)), queries: base.select(0..40), radius }
    };
    cases.into_iter().map(sample).collect()
});

/// The end of the header of an index file.
fn header_end(file: &[u8]) -> usize {
    24 + u32::from_le_bytes(file[12..16].try_into().unwrap()) as usize
}

/// The numbers, booleans and nulls of `json`, with those in a calibration's long lists apart.
fn leaves<'a>(json: &'a mut Value, is_rung: bool, all: &mut [Vec<&'a mut Value>; 2]) {
    match json {
        Value::Array(items) => items.iter_mut().for_each(|item| leaves(item, is_rung, all)),
        Value::Object(members) => {
            members.iter_mut().for_each(|(key, member)| leaves(member, key == "rungs", all))
        }
        leaf => all[usize::from(is_rung)].push(leaf),
    }
}

/// Changes one value of `json`, in a way that `edit` chooses.
fn edit_json(json: &mut Value, [kind, high, low, choice, a, b, c, d]: [u8; 8]) {
    let mut all = [Vec::new(), Vec::new()];
    leaves(json, false, &mut all);
    let some = &mut all[usize::from(kind % 8 == 1)];
    let (place, word) =
        (usize::from(u16::from_be_bytes([high, low])) % some.len().max(1), u32::from_le_bytes([a, b, c, d]));
    let Some(leaf) = some.get_mut(place) else { return };
    **leaf = match (choice % 8, leaf.as_u64(), leaf.as_bool()) {
        (_, _, Some(flag)) => (!flag).into(),
        (0, ..) => Value::Null,
        (1, ..) => [0, 1, 2, u32::MAX.into(), 1 << 32, 1 << 62, u64::MAX][usize::from(a) % 7].into(),
        (2, ..) => [0.0, -1.0, 1e-300, 1e300, -1e300, 1e30, 0.5][usize::from(a) % 7].into(),
        (3 | 4, Some(old), _) => old.wrapping_add_signed((a as i8).into()).into(),
        (_, Some(_), _) => (word >> (choice / 8)).into(),
        (3 | 4, ..) => (leaf.as_f64().unwrap_or(1.0) * f64::from(a as i8) / 8.0).into(),
        _ => f32::from_bits(word).into(),
    };
}

/// A sound file is too large to mutate well, and its header has a checksum. So the first byte picks a sample, and
/// each further eight are an edit of its header or its arrays, after which all checksums are made sound.
fn damaged_index(sound: &[u8], lacks: u8, edits: &[u8]) -> Vec<u8> {
    let end = header_end(sound);
    let mut header: Value = serde_json::from_slice(&sound[24..end]).unwrap();
    let mut arrays = sound[end.next_multiple_of(4096)..].to_vec();
    let span = |section: &Value| ["offset", "bytes"].map(|key| section[key].as_u64().unwrap() as usize);
    let sections =
        header["sections"].as_object().unwrap().iter().map(|(name, section)| (name.clone(), span(section)));
    let sections = Vec::from_iter(sections.filter(|(_, [_, bytes])| *bytes >= 4));
    for &edit in edits.as_chunks::<8>().0.iter().take(16) {
        let [kind, high, low, section, word @ ..] = edit;
        let Some(&(ref name, [start, bytes])) = sections.get(usize::from(section) % sections.len().max(1))
        else {
            edit_json(&mut header, edit);
            continue;
        };
        let words = &mut arrays[start..start + bytes].as_chunks_mut::<4>().0;
        let at = (usize::from(u16::from_be_bytes([high, low])) * words.len()) >> 16;
        match kind % 8 {
            0..=2 => edit_json(&mut header, edit),
            3 | 4 => words[at] = word,
            5 => {
                words[at] =
                    u32::from_le_bytes(words[at]).wrapping_add_signed((word[0] as i8).into()).to_le_bytes()
            }
            _ => words[at..].iter_mut().take(1 << (kind / 16)).for_each(|place| *place = word),
        }
        header["sections"][name]["checksum"] =
            xxh3_64(&xxh3_64(&arrays[start..start + bytes]).to_le_bytes()).into();
    }
    // Then a search calibrates it, or builds its graph, from what is left.
    if lacks == 1 {
        header["about"]["table"] = Value::Null;
    } else if lacks == 2 {
        header["sections"]["unread"] = header["sections"].as_object_mut().unwrap().remove("edges").unwrap();
    }
    let header = header.to_string().into_bytes();
    let mut file = [
        &b"RANGEANN\x03\0\0\0"[..],
        &(header.len() as u32).to_le_bytes(),
        &xxh3_64(&header).to_le_bytes(),
        &header,
    ]
    .concat();
    file.resize(file.len().next_multiple_of(4096), 0);
    [file, arrays].concat()
}

/// Every way to search. `choice` picks among the settings.
fn search(index: &Index, sample: &Sample, calibration: Option<Calibration>, choice: u8) -> bool {
    let (mut options, queries, radius) = (SearchOptions::default(), &sample.queries, sample.radius);
    options.max_results = (choice & 1 == 1).then_some(3);
    options.recall =
        calibration.as_ref().map_or(if choice & 2 == 2 { 1.0 } else { 0.9 }, |given| given.recall);
    options.calibration = calibration;
    options.allow = (choice >> 5 == 5).then(|| (0..index.next_id().min(5000)).step_by(9).collect());
    options.inner_radius = (choice >> 5 == 6).then_some(radius - radius.abs() / 2.0);
    let is_searched = index.search(queries, radius, &options).is_ok();
    if let Ok(mut searcher) = index.searcher(radius, &options) {
        (0..4).for_each(|query| {
            drop(rangeann_core::with_row!(queries.row(query), row => searcher.search(row)))
        });
    }
    match choice >> 2 & 7 {
        _ if options.calibration.is_some() => {}
        0 => drop(index.calibrate(Some(queries), radius, &options)),
        1 => drop(index.choose_early_stop(None, radius)),
        2 => drop((index.labels(), index.describe(), RadiusHint::for_index(0, index, queries))),
        3 => drop(index.search(&queries.select((0..400).map(|query| query % 40)), radius, &options)),
        4 => drop(index.calibrate(None, radius, &options)),
        other => {
            (options.beam, options.recall) = (4, SearchOptions::default().recall);
            options.algorithm =
                [Algorithm::Beam, Algorithm::Doubling, Algorithm::Greedy][usize::from(other) - 5];
            drop(index.search(&queries.slice(0..8), radius, &options));
        }
    }
    is_searched
}

fn index(bytes: &[u8]) -> bool {
    let [pick, choice, edits @ ..] = bytes else { return false };
    let Some(sample) = SAMPLES.get(usize::from(pick % 8)) else {
        return Index::open(saved("index", &[b"RANGEANN", edits].concat())).is_ok();
    };
    let Ok(index) = Index::open(saved("index", &damaged_index(&sample.file, pick / 8, edits))) else {
        return false;
    };
    if choice >> 5 == 7 {
        drop(index.export_graph(&scratch("graph"), GraphFormat::DiskAnn));
    }
    search(&index, sample, None, *choice)
}

fn index_seeds() -> Vec<Vec<u8>> {
    let seed = |pick: u8| {
        (0..8).map(move |choice| [vec![pick, 33 * choice + 3 * (choice % 2)], vec![choice; 16]].concat())
    };
    [0, 1, 2, 3, 4, 5, 11, 12, 16, 17].into_iter().flat_map(seed).collect()
}

/// The first and the calibrated sample, with rows added and removed and graphs stored since.
static CHANGED: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
    [0, 3].map(|sample| {
        let (sample, path) = (&SAMPLES[sample], scratch("changed"));
        let mut index = Index::load(saved("index", &sample.file)).unwrap();
        for rows in [0..160, 160..170] {
            let (labels, rows) = (
                Vec::from_iter(rows.clone().map(|row| row.to_string())),
                sample.queries.select(rows.map(|row| row % 40)),
            );
            index.add_with_progress(&rows, Some(&labels), &Silent).unwrap();
        }
        index.remove(&[3, 77, index.next_id() - 2]).and_then(|()| index.overwrite(&path)).unwrap();
        Index::open(&path).unwrap().build_graph(&Silent).unwrap();
        fs::read(path).unwrap()
    })
});

/// As [`index`], where the first byte also picks one of the file's containers.
fn changed_index(bytes: &[u8]) -> bool {
    let [pick, choice, edits @ ..] = bytes else { return false };
    let (file, sample) = (&CHANGED[usize::from(pick % 4 == 3)], &SAMPLES[if pick % 4 == 3 { 3 } else { 0 }]);
    let starts = (4096..=file.len())
        .step_by(4096)
        .filter(|&at| at == file.len() || file[at..].starts_with(b"RANGEANN"));
    let starts = Vec::from_iter(starts);
    let at = (usize::from(pick / 4) % (starts.len() + 3)).min(starts.len() - 2);
    let damaged = damaged_index(&file[starts[at]..starts[at + 1]], 0, edits);
    let path = saved("index", &[&file[..starts[at]], &damaged, &file[starts[at + 1]..]].concat());
    let Ok(mut index) = Index::open(&path) else { return false };
    let labels = Vec::from_iter((0..40).map(|row| format!("new {row}")));
    match choice >> 5 {
        0 | 1 => drop(index.add_with_progress(&sample.queries, Some(&labels), &Silent)),
        2 if pick % 4 < 3 => drop(index.compact()),
        3 => drop(index.remove(&[5]).and_then(|()| index.save(&path))),
        _ => {}
    }
    search(&index, sample, None, *choice)
}

fn changed_index_seeds() -> Vec<Vec<u8>> {
    (0..64u8).map(|pick| [vec![pick, pick.wrapping_mul(37)], vec![pick % 8; 8]].concat()).collect()
}

/// The first calibrated sample, and calibrations of it in both versions.
static CALIBRATED: LazyLock<(Index, [Value; 2])> = LazyLock::new(|| {
    let (sample, options) = (&SAMPLES[3], SearchOptions::default());
    let index = Index::load(saved("index", &sample.file)).unwrap();
    let calibration = index.calibrate(Some(&sample.queries), sample.radius, &options).unwrap();
    let new: Value = serde_json::from_slice(&written("json", |path| calibration.save(path))).unwrap();
    let mut old: Value = serde_json::from_str(include_str!("../fixtures/v1/calibration.json")).unwrap();
    (old["index"], old["radii"]) = (new["index"].clone(), new["radii"].clone());
    (index, [old, new])
});

/// The text of a file, or if the first byte is low, edits of a sound one.
fn calibration(bytes: &[u8]) -> bool {
    let ((index, sound), sample) = (&*CALIBRATED, &SAMPLES[3]);
    let text = match bytes {
        [pick @ 0..2, edits @ ..] => {
            let mut json = sound[usize::from(*pick)].clone();
            edits.as_chunks().0.iter().take(16).for_each(|&edit| edit_json(&mut json, edit));
            json.to_string().into_bytes()
        }
        _ => bytes.to_vec(),
    };
    Calibration::load(saved("json", &text))
        .is_ok_and(|given| !given.to_string().is_empty() && search(index, sample, Some(given), 0))
}

fn calibration_seeds() -> Vec<Vec<u8>> {
    let texts = CALIBRATED.1.iter().map(|json| json.to_string().into_bytes());
    texts.chain((0..2).map(|pick| [vec![pick], vec![3; 24]].concat())).collect()
}

fn range(bytes: &[u8]) -> bool {
    let read = |extension, queries| results::read(&saved(extension, bytes), queries);
    let Ok(found) = read("rangeres", None).or_else(|_| read("csv", Some(1000))) else { return false };
    let again = RangeResults::merge(std::slice::from_ref(&found), Some(2));
    drop((rangeann_core::score(&found, &again), rangeann_core::score_by_distance(&found, &again)));
    rangeann_core::Mismatch::find(&again, &found).map(|mismatch| mismatch.to_string());
    true
}

fn range_seeds() -> Vec<Vec<u8>> {
    let found = RangeResults::from_counts([3, 0, 1].into_iter(), vec![4, 1, 7, 2], vec![0.0, 0.5, 2.0, -1.0])
        .unwrap();
    ["rangeres", "rangeids", "csv"]
        .map(|extension| written(extension, |path| results::write(path, &found)))
        .into()
}

fn graph_base() -> Vectors<'static> {
    Vectors::new(vec![0u8, 9, 3, 3, 7, 1, 20, 5], 1).unwrap()
}

fn graph(bytes: &[u8]) -> bool {
    let (base, mut options) = (graph_base(), SearchOptions::default());
    let Ok(index) = Index::import_graph(&base, Metric::Euclidean, &saved("graph", bytes), &Silent) else {
        return false;
    };
    for algorithm in [Algorithm::Doubling, Algorithm::Greedy] {
        (options.algorithm, options.beam) = (algorithm, 2);
        index.search(&base, 4.0, &options).unwrap();
    }
    true
}

fn graph_seeds() -> Vec<Vec<u8>> {
    let index = Index::build(&graph_base(), Metric::Euclidean, &BuildOptions::default()).unwrap();
    [GraphFormat::ParlayAnn, GraphFormat::DiskAnn]
        .map(|format| written("graph", |path| index.export_graph(path, format)))
        .into()
}

fn vectors(extensions: &[&str], bytes: &[u8]) -> bool {
    let read = |extension: &&str| {
        let id_column = bytes.len().is_multiple_of(3).then(|| "id".to_owned());
        let options = ReadOptions {
            id_column,
            queries: true,
            skip_empty_rows: bytes.len() % 2 == 1,
            ..ReadOptions::default()
        };
        let file = VectorFile::open(&saved(extension, bytes), &options).ok()?;
        assert_eq!(file.load().ok()?.len(), file.count());
        assert!(file.labels.as_ref().is_none_or(|labels| labels.len() == file.count()));
        Some(())
    };
    extensions.iter().filter_map(read).count() > 0
}

fn delimited(bytes: &[u8]) -> bool {
    let _ = IdFile::read(&saved("txt", bytes), None).and_then(|file| file.numbers());
    read_radii(&saved("txt", bytes)).is_ok() | vectors(&["csv"], bytes)
}

fn texts(seeds: &[&str]) -> Vec<Vec<u8>> {
    let utf16 = format!("\u{feff}{}", seeds[0]).encode_utf16().flat_map(u16::to_le_bytes).collect();
    seeds.iter().map(|&seed| seed.into()).chain([utf16]).collect()
}

fn delimited_seeds() -> Vec<Vec<u8>> {
    texts(&[
        "id,text,e0,e1\r\na,\"x\ny\",1.5,-2\r\n#b,,3,4e-1\r\n,,,\r\n",
        "sep=;\nMy vectors\n\n;0;1\n0;1,5;\u{2212}2\n1;3;0,4\n",
        "id\tembedding\na\t\"[ 1.  2.\n 3.]\"\nb\tarray([1, 2, 3], dtype=float32)\n",
        "# made by savetxt\n\"V1\" \"V2\"\n\"1\" 1.5e+00  -2\n\"2\" 3 4\n",
        "radius\n1\n0.5\n\"\"\n",
    ])
}

fn json_lines_seeds() -> Vec<Vec<u8>> {
    texts(&[
        "{\"id\":\"a\\\"\",\"score\":NaN,\"data\":[{\"embedding\":[1.5,-2]}]}\n\n{\"data\":[{\"embedding\":[3,4e-1]}],\"id\":7}\n",
        "{\"id\":1,\"e0\":1,\"e1\":2}\r\n{\"id\":2,\"e1\":3,\"e0\":4}\r\n",
        "[1,2]\n[3,4]",
    ])
}

fn word_vector_seeds() -> Vec<Vec<u8>> {
    texts(&["3 2\nthe 1.5 -2 \n\" 3 4e-1 \n. . . 5 6 \n", "the 1 2 3\n# 4 5 6\r1990 7 8 9\nof 1 1 1"])
}

fn vecs_seeds() -> Vec<Vec<u8>> {
    vec![[2, 0, 0, 0, 7, 9].repeat(3), [2u32, 1 << 30, 5].map(u32::to_le_bytes).concat().repeat(3)]
}

fn big_ann_seeds() -> Vec<Vec<u8>> {
    [6, 24].map(|bytes| [&big_ann::header(3, 2)[..], &vec![60; bytes]].concat()).into()
}
