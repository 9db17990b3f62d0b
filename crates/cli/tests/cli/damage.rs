//! Seeded mutations: through each of our own parsers, as the quick form of `make fuzz`, and through the command.

use fastrand::Rng;

use crate::parsers::PARSERS;
use crate::{Sandbox, fixture, stderr};

fn rounds() -> usize {
    std::env::var("RANGEANN_TEST_ROUNDS").map_or(2000, |rounds| rounds.parse().unwrap())
}

fn mutated(seeds: &[Vec<u8>], rng: &mut Rng) -> Vec<u8> {
    let mut bytes = seeds[rng.usize(..seeds.len())].clone();
    for _ in 0..rng.usize(1..6) {
        let (at, other) = (rng.usize(..bytes.len().max(1)), &seeds[rng.usize(..seeds.len())]);
        let piece = &other[rng.usize(..other.len())..];
        match rng.u8(..10) {
            0 => bytes.truncate(at),
            1 => drop(bytes.drain(at..bytes.len().min(at + rng.usize(1..9)))),
            2 | 3 => drop(bytes.splice(at..at, piece.iter().take(rng.usize(1..9)).copied())),
            4 => bytes.extend((0..8).map(|_| rng.u8(..))),
            _ => bytes
                .iter_mut()
                .skip(at)
                .take(1)
                .for_each(|byte| *byte = [0, 255, piece[0], rng.u8(..), rng.u8(..)][rng.usize(..5)]),
        }
    }
    bytes
}

#[test]
fn no_mutation_makes_a_parser_panic() {
    let (rounds, mut failures) = (rounds(), Vec::new());
    for parser in PARSERS {
        let (seeds, mut rng, mut accepted) = ((parser.seeds)(), Rng::with_seed(1), 0);
        for _ in 0..rounds {
            let bytes = mutated(&seeds, &mut rng);
            match std::panic::catch_unwind(|| (parser.run)(&bytes)) {
                Ok(is_accepted) => accepted += usize::from(is_accepted),
                Err(_) => failures.push(format!("{}: {}", parser.name, bytes.escape_ascii())),
            }
        }
        // Otherwise the mutations would never get past the first check, or never fail one.
        assert!(
            (rounds / 200..rounds).contains(&accepted),
            "{} accepted {accepted} of {rounds}",
            parser.name
        );
    }
    assert!(
        failures.is_empty(),
        "{} failures, such as {:#?}",
        failures.len(),
        &failures[..failures.len().min(10)]
    );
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
        "brotli.parquet",
        "wide.parquet",
        "struct.parquet",
        "lz4.feather",
        "wide.feather",
        "stream.arrow",
        "stored.npz",
        "compressed.npz",
        "bf16.safetensors",
        "flann.h5",
        "text-columns.tsv.gz",
    ]
    .map(|name| fixture("formats").join(name));
    let (mut rng, mut refused, rounds) = (Rng::with_seed(1), 0, rounds());
    for path in own.iter().chain(&theirs) {
        let (whole, extension) = (
            std::fs::read(path).unwrap(),
            path.to_str().unwrap().rsplit('/').next().unwrap().split_once('.').unwrap().1,
        );
        let line = match extension {
            "toml" => "run bad.toml --suite demo --dry-run".to_owned(),
            "parlayann" | "diskann" => {
                format!("build --base base.fbin --metric ip --graph bad.{extension} --out out")
            }
            _ => format!("info bad.{extension} --verify"),
        };
        for round in 0..rounds / 25 {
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
    assert!(refused > rounds / 4);
}
