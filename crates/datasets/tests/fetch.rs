//! Downloads from a loopback server. Whatever it does, the outcome is the clean bytes or a clear error.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use rangeann_core::{Rows, Silent};
use rangeann_datasets::catalog::Catalog;
use rangeann_datasets::fetch::{Data, FetchOptions, Fetcher};
use rangeann_formats::big_ann;
use rangeann_testing::loopback::{Fault, Served, Server};
use sha2::{Digest, Sha256};

const BASE: &str = "https://data.test/set/base.u8bin";
const ROWS: usize = 500_000;
const DIM: usize = 100;

fn file(rows: usize, seed: u64) -> Vec<u8> {
    let mut values = vec![0; rows * DIM];
    fastrand::Rng::with_seed(seed).fill(&mut values);
    [&big_ann::header(rows, DIM)[..], &values].concat()
}

/// A long file of which only the first 5,000 rows are not zero.
fn base(seed: u64) -> Served {
    let mut bytes = file(5000, seed);
    bytes[..8].copy_from_slice(&big_ann::header(ROWS, DIM));
    Served { length: (8 + ROWS * DIM) as u64, ..Served::new(bytes) }
}

struct Fixture {
    server: Server,
    dir: tempfile::TempDir,
    options: FetchOptions,
}

impl Fixture {
    fn new() -> Self {
        let (server, dir) = (Server::start(), tempfile::tempdir().unwrap());
        server.mirror(BASE, base(1));
        server.mirror("https://data.test/set/query.u8bin", Served::new(file(10, 9)));
        let options = FetchOptions {
            mirror: Some(server.url.clone()),
            stall_timeout: Duration::from_secs(1),
            back_off: Duration::from_millis(1),
            thorough: true,
            ..FetchOptions::new(dir.path())
        };
        let fixture = Self { server, dir, options };
        fixture.describe(&format!(
            "base = {{ url = '{BASE}', rows = {ROWS} }}\nqueries = {{ url = 'https://data.test/set/query.u8bin', rows = 10 }}"
        ));
        fixture
    }

    fn describe(&self, files: &str) {
        let entry = format!("[set]\nelement = 'u8'\ndim = {DIM}\nmetric = 'euclidean'\nradius = 1\n{files}");
        fs::write(self.dir.path().join("catalog.toml"), entry).unwrap();
    }

    fn with(self, faults: impl IntoIterator<Item = Fault>) -> Self {
        self.server.state().faults.extend(faults);
        self
    }

    fn fetch(&self, rows: usize) -> Result<Data, String> {
        let catalog = Catalog::load(&[&self.dir.path().join("catalog.toml")]).unwrap();
        let fetcher = Fetcher::new(catalog.get("set").unwrap(), Some(rows), &self.options).unwrap();
        fetcher.fetch(&Silent).map_err(|error| error.to_string())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join("set").join(name)
    }

    fn expect_clean(&self, rows: usize, seed: u64) {
        let path = self.fetch(rows).unwrap().base.path;
        assert_eq!(path, self.path(&format!("base.u8bin.crop_nb_{rows}")));
        assert!(fs::read(path).unwrap() == file(rows, seed));
    }

    fn expect_error(&self, words: &str) {
        let error = self.fetch(2000).err().unwrap();
        assert!(error.contains(words), "{error}");
        assert!(!self.path("base.u8bin.crop_nb_2000").exists());
    }

    /// Leaves a partial file, as a kill would.
    fn interrupt(&self) {
        self.server.state().faults.extend([Fault::Drop(50_000), Fault::Status(404, String::new())]);
        self.expect_error("404");
        self.server.state().requests.clear();
    }

    fn header(&self, request: usize, name: &str) -> Option<String> {
        self.server.state().requests[request].get(name).cloned()
    }
}

#[test]
fn only_the_slice_is_fetched_and_it_grows_and_shrinks() {
    let f = Fixture::new();
    f.expect_clean(1000, 1);
    assert_eq!(f.server.state().bytes_sent, 100_008 + 1008);
    assert!(f.header(0, "user-agent").unwrap().starts_with("rangeann/"));
    f.expect_clean(3000, 1);
    assert_eq!(f.header(2, "range").unwrap(), "bytes=100008-300007");
    let smaller = f.fetch(2000).unwrap().base;
    assert_eq!((smaller.count(), smaller.path), (2000, f.path("base.u8bin.crop_nb_3000")));
    assert_eq!(f.server.state().requests.len(), 3);
}

#[test]
fn passing_faults_give_the_clean_bytes() {
    let status = |code| Fault::Status(code, String::new());
    let scripts = [
        vec![Fault::Drop(3)],
        vec![Fault::Drop(10_000); 15],
        vec![Fault::Stall(50_000)],
        vec![Fault::ShortRange(9000); 15],
        vec![status(500), status(502), Fault::Drop(70_000), status(429), Fault::None],
        vec![Fault::Drop(70_000), status(416)],
    ];
    for script in scripts {
        Fixture::new().with(script).expect_clean(2000, 1);
    }
}

#[test]
fn a_resume_is_guarded_by_the_best_validator() {
    let date = "Wed, 21 Oct 2015 07:28:00 GMT";
    for (validator, if_range, start) in [
        ("ETag: \"a\"".to_owned(), Some("\"a\""), 50_000),
        (format!("Last-Modified: {date}"), Some(date), 50_000),
        ("ETag: W/\"a\"".to_owned(), None, 45_904),
        (String::new(), None, 45_904),
    ] {
        let f = Fixture::new();
        f.server.mirror(BASE, Served { validator, ..base(1) });
        f.interrupt();
        f.expect_clean(2000, 1);
        assert_eq!(f.header(0, "if-range").as_deref(), if_range);
        assert_eq!(f.header(0, "range").unwrap(), format!("bytes={start}-200007"));
    }
}

#[test]
fn a_file_that_changed_is_never_spliced() {
    for (ignore_if_range, no_validator, grow) in
        (0..8).map(|bits| (bits & 1 != 0, bits & 2 != 0, bits & 4 != 0))
    {
        let f = Fixture::new();
        let version =
            |seed| if no_validator { Served { validator: String::new(), ..base(seed) } } else { base(seed) };
        f.server.mirror(BASE, version(1));
        f.server.state().ignore_if_range = ignore_if_range;
        if grow {
            f.expect_clean(1000, 1)
        } else {
            f.interrupt()
        }
        f.server.mirror(BASE, version(2));
        f.expect_clean(2000, 2);
    }
}

#[test]
fn retry_after_is_honoured() {
    let (f, started) = (Fixture::new().with([Fault::Status(503, "Retry-After: 1".into())]), Instant::now());
    f.expect_clean(2000, 1);
    assert!(started.elapsed() >= Duration::from_secs(1));
    let date = httpdate::fmt_http_date(std::time::SystemTime::now() + Duration::from_secs(86_400));
    Fixture::new()
        .with([Fault::Status(429, format!("Retry-After: {date}"))])
        .expect_error("asks us to wait 86");
}

#[test]
fn redirects_are_followed_with_their_range() {
    let (f, other) = (Fixture::new(), Server::start());
    other.mirror(BASE, base(3));
    let moved = Fault::Status(302, format!("Location: {}/data.test/set/base.u8bin", other.url));
    f.with([moved]).expect_clean(2000, 3);
    assert_eq!(other.state().bytes_sent, 200_008);
    Fixture::new().with(vec![Fault::Status(302, "Location: /again".into()); 20]).expect_error("redirect");
}

#[test]
fn a_server_that_ignores_ranges_is_read_only_as_far_as_the_slice() {
    let f = Fixture::new().with([Fault::Drop(50_000)]);
    f.server.state().ignore_range = true;
    f.expect_clean(2000, 1);
    // The server can fill the socket's buffers, but never gets near the end of its 50 MB.
    assert!(f.server.state().bytes_sent < 25_000_000);
}

#[test]
fn lasting_faults_are_named() {
    Fixture::new().with([Fault::Html]).expect_error("HTML page");
    Fixture::new().with([Fault::Drop(50_000), Fault::Html]).expect_error("HTML page");
    Fixture::new().with([Fault::WrongRange]).expect_error("another range");
    Fixture::new().with(vec![Fault::Status(500, String::new()); 9]).expect_error("500");
    Fixture::new().with([Fault::Status(200, "Content-Encoding: gzip".into())]).expect_error("gzip");
    let serving = |served: Served| {
        let f = Fixture::new();
        f.server.mirror(BASE, served);
        f
    };
    serving(Served::new([&big_ann::header(ROWS, 96)[..], &[0; 99]].concat())).expect_error("rows of 96");
    serving(Served { length: 400_000, ..base(1) }).expect_error("400000 bytes on the server");
    serving(Served::new(file(50, 1))).expect_error("only 50 rows");
}

#[test]
fn a_dead_address_or_being_offline_says_where_to_put_the_file() {
    let mut f = Fixture::new();
    f.options.offline = true;
    f.expect_error("--offline");
    assert!(f.server.state().requests.is_empty());
    (f.options.offline, f.options.mirror) = (false, Some(Server::closed()));
    f.expect_error(&format!("put it at {}", f.path("base.u8bin.crop_nb_2000").display()));
    // This is also the layout of a big-ann-benchmarks directory.
    fs::write(f.path("base.u8bin.crop_nb_2000"), file(2000, 4)).unwrap();
    fs::write(f.path("query.u8bin"), file(10, 9)).unwrap();
    f.expect_clean(2000, 4);
}

#[test]
fn checksums_are_verified_or_recorded() {
    let f = Fixture::new();
    f.expect_clean(1000, 1);
    fs::write(f.path("base.u8bin.crop_nb_1000"), file(1000, 2)).unwrap();
    assert!(f.fetch(1000).err().unwrap().contains("SHA-256"));
    f.expect_error("SHA-256");

    for (bytes, sound) in [(file(2000, 1), true), (file(2000, 2), false)] {
        let f = Fixture::new();
        f.server.mirror(BASE, Served::new(bytes));
        let base = format!("{{ url = '{BASE}', sha256 = '{:x}' }}", Sha256::digest(file(2000, 1)));
        f.describe(&format!("base = {base}\nqueries = {base}"));
        assert_eq!((f.fetch(2000).is_ok(), f.path("base.u8bin").exists()), (sound, sound));
    }
}

#[test]
fn too_little_disk_is_found_before_any_request() {
    let f = Fixture::new();
    let entry = format!(
        "[set]\nelement = 'f32'\ndim = 65536\nmetric = 'ip'\nradius = 1\nbase = {{ url = '{BASE}', rows = '4B' }}\nqueries = 'q.fbin'"
    );
    fs::write(f.dir.path().join("catalog.toml"), entry).unwrap();
    assert!(f.fetch(4_000_000_000).err().unwrap().contains("1049 TB of disk space is needed"));
    assert!(f.server.state().requests.is_empty());
}

#[test]
fn simultaneous_fetches_share_one_download() {
    let f = Fixture::new().with([Fault::Stall(50_000)]);
    std::thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(|| f.expect_clean(2000, 1)))));
    assert_eq!(f.server.state().bytes_sent, 200_008 + 1008);
}

#[test]
fn an_archive_yields_only_the_needed_rows_and_writes_nowhere_else() {
    let vecs: Vec<u8> =
        (0..30).flat_map(|row| [&(DIM as u32).to_le_bytes()[..], &[row; DIM]].concat()).collect();
    let mut tar = tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast()));
    for name in ["../escape", "a/unneeded.bvecs", "./a/base.bvecs", "a/learn.bvecs"] {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(vecs.len() as u64);
        header.set_cksum();
        tar.append(&header, &vecs[..]).unwrap();
    }
    let archive = tar.into_inner().unwrap().finish().unwrap();
    for cut in [0, 5] {
        let f = Fixture::new();
        f.server.mirror("https://data.test/a.tar.gz", Served::new(archive[..archive.len() - cut].to_vec()));
        f.describe("archive.url = 'https://data.test/a.tar.gz'\nbase.member = 'a/base.bvecs'\nqueries = { member = 'a/learn.bvecs', take = 4 }");
        if cut > 0 {
            assert!(
                f.fetch(20).err().unwrap().contains("cannot be unpacked") && !f.path("base.bvecs").exists()
            );
            continue;
        }
        assert_eq!(f.fetch(20).unwrap().queries.count(), 4);
        let names = |dir: PathBuf| -> Vec<String> {
            let names = rangeann_datasets::cache::children(&dir)
                .into_iter()
                .map(|path| path.file_name().unwrap().to_str().unwrap().to_owned());
            names.filter(|name| !name.ends_with(".receipt") && name != ".lock").collect()
        };
        assert_eq!(names(f.path("")), ["base.bvecs", "learn.bvecs.crop_nb_4"]);
        assert_eq!(names(f.dir.path().into()), ["catalog.toml", "set"]);
    }
}

#[test]
fn checking_reads_only_headers() {
    let f = Fixture::new().with([Fault::None, Fault::Html]);
    let catalog = Catalog::load(&[&f.dir.path().join("catalog.toml")]).unwrap();
    let outcomes = Fetcher::new(catalog.get("set").unwrap(), None, &f.options).unwrap().check();
    assert_eq!(outcomes[0].1, Ok("500K rows, 50 MB".into()));
    assert!(outcomes[1].1.as_ref().unwrap_err().contains("HTML"));
    assert_eq!(f.server.state().bytes_sent, 8);
}

#[test]
fn only_the_rows_that_are_used_are_verified() {
    use std::os::unix::fs::FileExt;
    let fixture = Fixture::new();
    fs::create_dir_all(fixture.path("")).unwrap();
    let whole = fs::File::create_new(fixture.path("base.u8bin")).unwrap();
    whole.set_len((8 + ROWS * DIM) as u64).unwrap();
    whole.write_all_at(&big_ann::header(ROWS, DIM), 0).unwrap();
    fixture.fetch(1000).unwrap();
    whole.write_all_at(&[1], 3 << 20).unwrap();
    fixture.fetch(100_000).unwrap();
    whole.write_all_at(&[2], 3 << 20).unwrap();
    fixture.fetch(1000).unwrap();
    assert!(fixture.fetch(100_000).err().unwrap().contains("checksum"));
    whole.write_all_at(&[1], 500).unwrap();
    assert!(fixture.fetch(1000).err().unwrap().contains("checksum"));
}
