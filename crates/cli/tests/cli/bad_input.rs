use rangeann_core::Vectors;
use rangeann_datasets::cache::children;
use rangeann_formats::big_ann;

use crate::{Sandbox, expect_failure};

#[test]
fn each_mistake_is_named_and_the_old_output_stays() {
    let (sandbox, ..) = Sandbox::with_vectors(500, 10);
    sandbox.ok("build --base base.fbin --metric cosine --out index");
    let (base, mut index) = (sandbox.bytes("base.fbin"), sandbox.bytes("index"));
    let with_row_7 =
        |value: f32| [&base[..8 + 7 * 64], &value.to_le_bytes().repeat(16), &base[8 + 8 * 64..]].concat();
    sandbox.write("empty.fbin", "");
    sandbox.write("short.fbin", &base[..999]);
    sandbox.write("huge.fbin", [255; 8]);
    sandbox.write("nan.fbin", with_row_7(f32::NAN));
    big_ann::write(&sandbox.path("narrow.fbin"), &Vectors::new(vec![1f32; 4], 4).unwrap()).unwrap();
    index[6000] ^= 1;
    sandbox.write("damaged", &index);
    index[8] = 9;
    sandbox.write("newer", &index);
    sandbox.write("out.csv", "old");

    let files = [
        ("absent.fbin", "absent.fbin: No such file"),
        ("empty.fbin", "empty.fbin: the file is empty"),
        ("short.fbin", "cut short"),
        ("huge.fbin", "the limits are"),
        ("nan.fbin", "nan.fbin: row 7"),
    ];
    for (file, words) in files {
        sandbox.fails(
            &format!("truth --base {file} --queries queries.fbin --metric cosine --radius 1 --out out.csv"),
            words,
        );
        sandbox.fails(&format!("build --base {file} --metric cosine --force --out out.csv"), words);
        sandbox.fails(&format!("dedup --base {file} --metric cosine --radius 0 --out out.csv"), words);
        sandbox.fails(&format!("search --index index --queries {file} --radius 1 --out out.csv"), words);
    }
    for (line, words) in [
        (
            "truth --base base.fbin --queries narrow.fbin --metric ip --radius 1",
            "narrow.fbin has 4 dimensions but base.fbin has 16",
        ),
        ("truth --base base.fbin --queries queries.fbin --metric euclidean --radius -1", "negative"),
        ("truth --base base.fbin --queries queries.fbin --metric euclidean --radius nan", "not a number"),
        (
            "truth --base base.fbin --queries queries.fbin --metric euclidean --min-similarity 0.9",
            "under cosine and ip",
        ),
        ("build --base base.fbin --metric l2", "sqeuclidean for squared distances"),
        ("build --base base.fbin --metric ip --degree 99999999999", "the degree must be"),
        ("build --base base.fbin --metric ip --shard 4/4", "count from 0"),
        ("search --index damaged --queries queries.fbin --radius 1", "damaged: the file is damaged"),
        ("search --index newer --queries queries.fbin --radius 1", "upgrade rangeann"),
        ("search --index base.fbin --queries queries.fbin --radius 1", "not a rangeann index"),
        ("search --index index --queries queries.fbin --radius 1 --beam 9", "needs --algorithm"),
        ("search --index index --queries queries.fbin --radius 1 --recall 99", "at most 1"),
    ] {
        sandbox.fails(&format!("{line} --out out.csv"), words);
    }
    sandbox.fails("build --base base.fbin --metric ip --out ./base.fbin", "also an input");
    sandbox.fails("search --index index --queries queries.fbin --radius 1 --out out.txt", ".rangeres");
    assert_eq!((sandbox.text("out.csv"), sandbox.bytes("base.fbin")), ("old".into(), base));
}

#[test]
fn a_small_file_that_asks_for_much_memory_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("results.csv", "query,id,distance\n99999999,0,0\n");
    expect_failure(
        &sandbox.limited("ulimit -v 600000", "info results.csv --threads 1").output().unwrap(),
        "do not fit",
    );
}

#[test]
fn a_disk_that_fills_leaves_the_old_file_and_no_litter() {
    let (sandbox, ..) = Sandbox::with_vectors(2000, 50);
    let truth = "truth --base base.fbin --queries queries.fbin --metric euclidean --radius 99";
    for (line, out) in
        [("build --base base.fbin --metric ip --force", "index"), (truth, "all.rangeres"), (truth, "all.csv")]
    {
        sandbox.write(out, "old");
        let before = children(sandbox.dir.path());
        // Past this size a write fails, as it does on a full disk.
        let output =
            sandbox.limited("trap '' XFSZ; ulimit -f 40", &format!("{line} --out {out}")).output().unwrap();
        expect_failure(&output, &format!("{out}: File too large"));
        assert_eq!((sandbox.text(out), children(sandbox.dir.path())), ("old".into(), before));
    }
}
