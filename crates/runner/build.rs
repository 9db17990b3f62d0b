//! Records the commit that the program is built from, so that results can name it.

use std::process::Command;

fn git(arguments: &[&str]) -> Option<String> {
    let output =
        Command::new("git").args(arguments).output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

fn main() {
    // The last commit that touched the code, so that committing results or docs changes nothing.
    let commit = git(&["log", "-1", "--format=%h", "--", "../core/src", "../index/src", "../runner/src"])
        .filter(|hash| !hash.is_empty());
    let modified = git(&["status", "--porcelain", "--", "../core/src", "../index/src", "../runner/src"])
        .is_some_and(|changes| !changes.is_empty());
    let commit =
        commit.map_or_else(|| "unknown".to_owned(), |hash| if modified { hash + "+modified" } else { hash });
    println!("cargo:rustc-env=RANGEANN_COMMIT={commit}");
    let watched = git(&["rev-parse", "--git-path", "logs/HEAD"])
        .into_iter()
        .chain(["src", "../core/src", "../index/src"].map(String::from));
    watched
        .filter(|path| std::path::Path::new(path).exists())
        .for_each(|path| println!("cargo:rerun-if-changed={path}"));
}
