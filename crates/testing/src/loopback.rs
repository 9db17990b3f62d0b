//! A small HTTP server on 127.0.0.1 that misbehaves on request.

use std::collections::{HashMap, VecDeque};
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use rangeann_core::Element;
use rangeann_datasets::catalog::{Builtin, Catalog, Origin};
use rangeann_formats::big_ann;

/// What to do to one request.
#[derive(Clone, Debug)]
pub enum Fault {
    None,
    /// Close the connection after this many bytes of the body.
    Drop(usize),
    /// Go silent after this many.
    Stall(usize),
    /// Answer with this status and these header lines.
    Status(u16, String),
    Html,
    /// Send only this many bytes of the range, and say so.
    ShortRange(usize),
    /// Send a range that starts later than asked.
    WrongRange,
}

/// A file that starts with `bytes` and goes on with zeros up to `length`.
#[derive(Clone)]
pub struct Served {
    pub bytes: Arc<Vec<u8>>,
    pub length: u64,
    /// A header line such as `ETag: "1"`, or nothing.
    pub validator: String,
}

impl Served {
    pub fn new(bytes: Vec<u8>) -> Self {
        let validator = format!("ETag: \"{:x}\"", xxhash_rust::xxh3::xxh3_64(&bytes));
        Self { length: bytes.len() as u64, bytes: Arc::new(bytes), validator }
    }
}

#[derive(Default)]
pub struct State {
    pub files: HashMap<String, Served>,
    /// One for each coming request.
    pub faults: VecDeque<Fault>,
    pub ignore_range: bool,
    pub ignore_if_range: bool,
    /// Each request's headers by lower-case name, with its target under "path".
    pub requests: Vec<HashMap<String, String>>,
    pub bytes_sent: u64,
}

pub struct Server {
    pub url: String,
    state: Arc<Mutex<State>>,
}

impl Server {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server =
            Self { url: format!("http://{}", listener.local_addr().unwrap()), state: Arc::default() };
        let state = Arc::clone(&server.state);
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let state = Arc::clone(&state);
                std::thread::spawn(move || respond(stream, &state));
            }
        });
        server
    }

    /// The address of a port on which nothing listens.
    pub fn closed() -> String {
        format!("http://{}", TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap())
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// Serves a file where a mirror would have `url`.
    pub fn mirror(&self, url: &str, file: Served) {
        self.state().files.insert(format!("/{}", url.split_once("://").unwrap().1), file);
    }

    /// Mirrors the paper's nine datasets with synthetic vectors in their real layouts and dimensions.
    /// Each base has its real header and length, with `rows` rows that are not zero. Returns a catalog
    /// that differs from the built-in one only in the size and checksum of GIST's archive.
    pub fn mirror_paper_suite(&self, rows: usize, queries: usize) -> String {
        let mut catalog = include_str!("../../datasets/datasets.toml").to_owned();
        for dataset in Catalog::load(&[]).unwrap().suite("paper").unwrap() {
            let (element, dim) = (dataset.element.unwrap(), dataset.dim.unwrap());
            // Scaled so that the catalog's radius gives some matches.
            let unit: f64 = if dataset.radius < 0.0 { -dataset.radius / 6.0 } else { dataset.radius };
            let make = |builtin: Builtin, rows| {
                let mut values = Vec::new();
                builtin.make(Element::F32, rows, dim).unwrap().values().copy_to(&mut values);
                let scaled = values.into_iter().map(|x| x * unit.sqrt() as f32);
                let bytes = |x: f32| {
                    if element == Element::F32 { x.to_le_bytes().to_vec() } else { vec![(x + 128.0) as u8] }
                };
                scaled.flat_map(bytes).collect::<Vec<u8>>()
            };
            let mut tar =
                tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast()));
            let base = (&dataset.base, make(Builtin::ClustersBase, rows), dataset.base.rows.unwrap());
            for (file, values, claimed) in
                [base, (&dataset.queries, make(Builtin::ClustersQueries, queries), queries)]
            {
                if let Origin::Url(url) = &file.origin {
                    let served = Served::new([&big_ann::header(claimed, dim)[..], &values].concat());
                    self.mirror(
                        url,
                        Served { length: 8 + (claimed * dim * element.size()) as u64, ..served },
                    );
                } else if let Origin::Member(member) = &file.origin {
                    let vecs: Vec<u8> = values
                        .chunks(4 * dim)
                        .flat_map(|row| [&(dim as u32).to_le_bytes(), row].concat())
                        .collect();
                    let mut header = tar::Header::new_gnu();
                    header.set_size(vecs.len() as u64);
                    tar.append_data(&mut header, member, &vecs[..]).unwrap();
                }
            }
            if let Some(archive) = &dataset.archive {
                let bytes = tar.into_inner().unwrap().finish().unwrap();
                let sha256 = format!("{:x}", <sha2::Sha256 as sha2::Digest>::digest(&bytes));
                catalog = catalog
                    .replace(archive.sha256.as_ref().unwrap(), &sha256)
                    .replace("2_740_172_684", &bytes.len().to_string());
                self.mirror(&archive.url, Served::new(bytes));
            }
        }
        catalog
    }
}

fn respond(mut stream: TcpStream, state: &Mutex<State>) -> std::io::Result<()> {
    let mut lines =
        BufReader::new(stream.try_clone()?).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let path = lines.next().unwrap_or_default().split(' ').nth(1).unwrap_or_default().to_owned();
    let header =
        |line: String| line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()));
    let mut request: HashMap<_, _> = lines.filter_map(header).collect();
    request.insert("path".into(), path.clone());

    let mut shared = state.lock().unwrap();
    shared.requests.push(request.clone());
    // A proxy is asked for the whole address.
    let file = shared.files.get(path.strip_prefix("http:/").unwrap_or(&path)).cloned();
    let (fault, ignore_range, ignore_if_range) =
        (shared.faults.pop_front(), shared.ignore_range, shared.ignore_if_range);
    drop(shared);
    let mut start = |status: u16, headers: &str, length: u64| {
        let headers: String =
            headers.lines().filter(|line| !line.is_empty()).map(|line| format!("{line}\r\n")).collect();
        write!(
            stream,
            "HTTP/1.1 {status} X\r\nConnection: close\r\nContent-Length: {length}\r\n{headers}\r\n"
        )
    };
    let file = match (&fault, file) {
        (Some(Fault::Status(status, headers)), _) => return start(*status, headers, 0),
        (Some(Fault::Html), _) => {
            return start(200, "Content-Type: text/html", 22)
                .and(stream.write_all(b"<!DOCTYPE html>Sign in"));
        }
        (_, None) => return start(404, "", 0),
        (_, Some(file)) => file,
    };
    let current = ignore_if_range
        || request.get("if-range").is_none_or(|validator| file.validator.ends_with(validator));
    let range = request
        .get("range")
        .filter(|_| current && !ignore_range)
        .and_then(|range| range.strip_prefix("bytes=")?.split_once('-'));
    let (mut at, mut end) = (0, file.length);
    if let Some((first, last)) = range {
        at = first.parse::<u64>().unwrap() + u64::from(matches!(fault, Some(Fault::WrongRange)));
        end = last.parse().map_or(end, |last: u64| end.min(last + 1));
        if let Some(Fault::ShortRange(most)) = fault {
            end = end.min(at + most as u64);
        }
        if at >= end {
            return start(416, "", 0);
        }
        start(
            206,
            &format!("Content-Range: bytes {at}-{}/{}\n{}", end - 1, file.length, file.validator),
            end - at,
        )?;
    } else {
        start(200, &file.validator, end)?;
    }
    if let Some(Fault::Drop(after) | Fault::Stall(after)) = fault {
        end = end.min(at + after as u64);
    }
    while at < end {
        let block = file.bytes.get(at as usize..).filter(|rest| !rest.is_empty()).unwrap_or(&[0; 1 << 16]);
        let block = &block[..block.len().min(1 << 16).min((end - at) as usize)];
        state.lock().unwrap().bytes_sent += block.len() as u64;
        stream.write_all(block)?;
        at += block.len() as u64;
    }
    if matches!(fault, Some(Fault::Stall(_))) {
        std::thread::sleep(Duration::from_secs(20));
    }
    Ok(())
}
