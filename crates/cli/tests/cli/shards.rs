use crate::{Sandbox, kill_when};

const TRUTH: &str = "truth --base base.fbin --queries queries.fbin --metric euclidean";

#[test]
fn parts_merge_into_exactly_the_unsharded_file() {
    let (sandbox, ..) = Sandbox::with_vectors(2000, 60);
    for flags in ["--radius 2", "--radius 2 --max-results 4"] {
        sandbox.ok(&format!("{TRUTH} {flags} --out whole.rangeres"));
        for shard in 0..3 {
            sandbox.ok(&format!("{TRUTH} {flags} --shard {shard}/3 --out truth{shard}.rangeres"));
            sandbox.ok(&format!(
                "build --base base.fbin --metric euclidean --shard {shard}/3 --out shards/{shard}"
            ));
            sandbox.ok(&format!("search --index shards/{shard} --queries queries.fbin {flags} --recall 1 --out found{shard}.csv"));
        }
        let search = format!("search --index shards --queries queries.fbin {flags} --recall 1");
        for line in [
            "merge truth2.rangeres truth0.rangeres truth1.rangeres",
            "merge found0.csv found1.csv found2.csv",
            &search,
        ] {
            sandbox.ok(&format!("{line} --out joined.rangeres"));
            assert!(sandbox.bytes("joined.rangeres") == sandbox.bytes("whole.rangeres"), "{line}");
        }
    }
    let merge = |parts: &str, words| {
        sandbox.fails(&format!("merge truth0.rangeres truth1.rangeres {parts} --out out.rangeres"), words)
    };
    merge("", "missing: 2/3");
    merge("truth1.rangeres truth2.rangeres", "1/3 is repeated");
    merge("whole.rangeres", "make parts with --shard");
    sandbox.ok(&format!("{TRUTH} --radius 1 --max-results 4 --shard 2/3 --out other.rangeres"));
    merge("other.rangeres", "different commands or settings");
    sandbox.ok(&format!("{TRUTH} --rows 1999 --radius 2 --max-results 4 --shard 2/3 --out other.rangeres"));
    merge("other.rangeres", "different base vectors");
    sandbox.fails(
        "search --index shards/0 shards/2 --queries queries.fbin --radius 1 --out out.csv",
        "missing: 1/3",
    );
}

#[test]
fn shards_that_together_exceed_a_memory_cap_are_searched_under_it() {
    let ((sandbox, ..), cap) = (Sandbox::with_vectors(56_000, 50), 200_000);
    let build = |shard| {
        let flags = format!("--degree 1024 --build-beam 8 --shard {shard}/8 --out shards/{shard}");
        sandbox.ok(&format!("build --base base.fbin --metric euclidean {flags}"));
        std::fs::metadata(sandbox.path(&format!("shards/{shard}"))).unwrap().len()
    };
    assert!((0..8).map(build).sum::<u64>() > cap << 10);
    sandbox.ok(&format!("{TRUTH} --radius 2 --out truth.rangeres"));
    let search = "search --index shards --queries queries.fbin --radius 2 --out found.rangeres --threads 2";
    let output = sandbox.limited(&format!("ulimit -v {cap}"), search).output().unwrap();
    assert!(output.status.success(), "{}", crate::stderr(&output));
    assert!(sandbox.bytes("found.rangeres") == sandbox.bytes("truth.rangeres"));
}

#[test]
fn a_killed_build_leaves_the_old_index_and_resumes() {
    let (sandbox, ..) = Sandbox::with_vectors(20_000, 0);
    let build = "build --base base.fbin --metric euclidean --degree 16 --build-beam 64 --force";
    sandbox.ok(&format!("{build} --out whole"));
    sandbox.write("index", "old");
    kill_when(sandbox.command(&format!("{build} --out index --checkpoint-every 0")), || {
        sandbox.path("index.checkpoint").exists()
    });
    assert_eq!(sandbox.text("index"), "old");
    assert!(
        crate::stderr(&sandbox.command(&format!("{build} --out index")).output().unwrap())
            .contains("resuming")
    );
    assert!(sandbox.bytes("index") == sandbox.bytes("whole") && !sandbox.path("index.checkpoint").exists());
}
