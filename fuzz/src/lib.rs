//! Runs one of the parsers of the command's tests under libFuzzer.

#[path = "../../crates/cli/tests/cli/parsers.rs"]
mod parsers;

use std::fs;
use std::path::Path;

use self::parsers::{PARSERS, Parser};

pub fn parser(name: &str) -> &'static Parser {
    PARSERS.iter().find(|parser| parser.name == name).expect("each target is named after a parser")
}

/// Puts sound inputs where cargo-fuzz keeps the corpus.
pub fn sow(name: &str) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(name);
    fs::create_dir_all(&corpus).expect("the corpus can be made");
    for (number, seed) in (parser(name).seeds)().iter().enumerate() {
        fs::write(corpus.join(format!("seed-{number}")), seed).expect("the corpus can be written");
    }
}

/// The target for the parser that the binary is named after.
#[macro_export]
macro_rules! target {
    () => {
        libfuzzer_sys::fuzz_target!(init: $crate::sow(env!("CARGO_BIN_NAME")), |bytes: &[u8]| {
            ($crate::parser(env!("CARGO_BIN_NAME")).run)(bytes);
        });
    };
}
