//! Records the commit that the program is built from, so that results can name it, and hashes of its
//! source, so that the cache serves nothing that other code made.

use std::fs;
use std::path::Path;
use std::process::Command;

use xxhash_rust::xxh3::Xxh3;

/// The first two decide a truth, the second and third an index, this crate's own the settings of a peer, and all of them a row of results.
const SOURCE: [&str; 8] = [
    "../datasets/src/truth.rs",
    "../core/src",
    "../index/src",
    "../datasets/src",
    "../measurements/src",
    "src",
    "adapters",
    "../../Cargo.lock",
];

fn git(arguments: &[&str]) -> Option<String> {
    let output =
        Command::new("git").args(arguments).output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// A hash of the files in `paths`, whatever directory the source is in.
fn hash(paths: &[&str]) -> String {
    fn add(path: &Path, hasher: &mut Xxh3) {
        let mut children: Vec<_> =
            fs::read_dir(path).into_iter().flatten().flatten().map(|e| e.path()).collect();
        children.sort();
        children.iter().for_each(|child| add(child, hasher));
        hasher.update(path.as_os_str().as_encoded_bytes());
        hasher.update(&fs::read(path).unwrap_or_default());
    }
    let mut hasher = Xxh3::new();
    paths.iter().for_each(|path| add(Path::new(path), &mut hasher));
    format!("{:016x}", hasher.digest())
}

fn main() {
    // The last commit that touched the code, so that committing results or docs changes nothing.
    let commit =
        git(&[&["log", "-1", "--format=%h", "--"], &SOURCE[..]].concat()).filter(|hash| !hash.is_empty());
    let modified = git(&[&["status", "--porcelain", "--"], &SOURCE[..]].concat())
        .is_some_and(|changes| !changes.is_empty());
    let commit =
        commit.map_or_else(|| "unknown".to_owned(), |hash| if modified { hash + "+modified" } else { hash });
    println!("cargo:rustc-env=RANGEANN_COMMIT={commit}");
    let decided = [
        ("TRUTH", &SOURCE[..2]),
        ("INDEX", &SOURCE[1..3]),
        ("SETTINGS", &SOURCE[5..7]),
        ("ROWS", &SOURCE[..]),
    ];
    for (name, paths) in decided {
        println!("cargo:rustc-env=RANGEANN_SOURCE_OF_{name}={}", hash(paths));
    }
    let watched = git(&["rev-parse", "--git-path", "logs/HEAD"]).into_iter().chain(SOURCE.map(String::from));
    watched
        .filter(|path| Path::new(path).exists())
        .for_each(|path| println!("cargo:rerun-if-changed={path}"));
}
