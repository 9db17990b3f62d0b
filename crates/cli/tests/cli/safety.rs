//! What could cost a user rows: a wrong name, a damaged index, failing locks and signals.

use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;
use std::time::Duration;

use rangeann_datasets::cache::children;

use crate::{Sandbox, expect_failure, stderr};

fn hidden_files(sandbox: &Sandbox) -> Vec<String> {
    let names = children(&sandbox.path(""))
        .into_iter()
        .map(|path| path.file_name().unwrap().to_string_lossy().into_owned());
    names.filter(|name| name.starts_with('.')).collect()
}

#[test]
fn a_build_replaces_only_a_plain_index_unless_it_is_forced() {
    let (sandbox, ..) = Sandbox::with_vectors(300, 20);
    let build = |out: &str| format!("build --base base.fbin --metric euclidean --out {out}");
    sandbox.fails(&build("queries.fbin"), "this file is not an index");
    sandbox.ok(&build("index"));
    sandbox.ok(&build("index"));
    assert_eq!(sandbox.ok("add --index index --base queries.fbin")["rows"], 320);
    sandbox.fails(&build("index"), "--force");
    assert_eq!(sandbox.ok(&build("index --force"))["rows"], 300);
    sandbox.fails("export --index index --out queries.fbin", "would be overwritten");
    assert_eq!(sandbox.ok("info queries.fbin")["rows"], 20);
    sandbox.fails(&build("base.fbin --force"), "also an input");
    sandbox.write("older", std::fs::read(crate::fixture("v2/index.rangeann")).unwrap());
    sandbox.fails("build --base queries.fbin --metric euclidean --out older", "has more rows");
    sandbox.ok(&build("older"));
}

#[test]
fn no_row_is_added_to_a_damaged_index() {
    let (sandbox, ..) = Sandbox::with_vectors(9000, 20);
    sandbox.ok("build --base base.fbin --metric euclidean --out index");
    let mut bytes = sandbox.bytes("index");
    bytes[100_000] ^= 1;
    sandbox.write("index", &bytes);
    sandbox.fails("add --index index --base queries.fbin", "fail their checksum");
    assert!(sandbox.bytes("index") == bytes);
}

#[test]
fn a_writer_that_cannot_lock_does_not_write() {
    let (sandbox, ..) = Sandbox::with_vectors(300, 20);
    sandbox.write(
        "no_locks.c",
        "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }\n",
    );
    let compiled =
        sandbox.program("cc").args(["-shared", "-fPIC", "-o", "no_locks.so", "no_locks.c"]).output().unwrap();
    assert!(compiled.status.success(), "{}", stderr(&compiled));
    let run =
        |line: &str| sandbox.command(line).env("LD_PRELOAD", sandbox.path("no_locks.so")).output().unwrap();
    let build = "build --base base.fbin --metric euclidean --out index";
    assert!(run(build).status.success());
    let before = sandbox.bytes("index");
    sandbox.write("ids.txt", "5\n");
    for line in [
        "add --index index --base queries.fbin",
        "remove --index index --ids ids.txt",
        "compact --index index",
        build,
    ] {
        expect_failure(&run(line), "cannot be locked");
    }
    let search =
        run("search --index index --queries queries.fbin --radius 2 --algorithm greedy --out out.csv");
    assert!(
        search.status.success() && stderr(&search).contains("the graph cannot be stored"),
        "{}",
        stderr(&search)
    );
    assert!(sandbox.bytes("index") == before);
}

#[test]
fn a_signal_removes_the_temporary_file() {
    let (sandbox, ..) = Sandbox::with_vectors(30_000, 1);
    for (name, number) in [("INT", 2), ("TERM", 15)] {
        let mut command = sandbox
            .command("dedup --base base.fbin --metric euclidean --radius 99 --pairs pairs.csv --out out.csv");
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        while !hidden_files(&sandbox)
            .iter()
            .any(|name| sandbox.path(name).metadata().is_ok_and(|file| file.len() > 0))
        {
            assert!(child.try_wait().unwrap().is_none());
            std::thread::sleep(Duration::from_millis(2));
        }
        assert!(
            sandbox
                .program("sh")
                .args(["-c", &format!("kill -{name} {}", child.id())])
                .status()
                .unwrap()
                .success()
        );
        assert_eq!(child.wait().unwrap().signal(), Some(number));
        assert_eq!(hidden_files(&sandbox), [""; 0]);
    }
}

#[test]
fn zeros_and_empty_tables_get_an_answer() {
    let sandbox = Sandbox::new();
    sandbox.write("rows.csv", "id,x,y\na,0,0\nb,1,2\nc,0,0\nd,2,4\n");
    sandbox.write("none.csv", "id,x,y\n");
    let dedup = |flags: &str| {
        sandbox.ok(&format!(
            "dedup --id-column id --metric cosine --min-similarity 0.9 --write-kept kept.csv {flags}"
        ))
    };
    assert_eq!(dedup("--base rows.csv")["zero_rows"], 2);
    assert_eq!(sandbox.text("kept.csv"), "id,x,y\na,0,0\nb,1,2\nc,0,0\n");
    assert_eq!(dedup("--base rows.csv --against none.csv")["kept_rows"], 4);
    assert_eq!(dedup("--base none.csv --against rows.csv")["rows"], 0);
    assert_eq!(
        (dedup("--base none.csv")["rows"].as_u64(), sandbox.text("kept.csv")),
        (Some(0), "id,x,y\n".into())
    );
    assert_eq!(
        sandbox.ok("build --base rows.csv --id-column id --metric cosine --out index")["zero_rows"],
        2
    );
    assert_eq!(sandbox.ok("add --index index --base none.csv")["added"], 0);
    for (queries, matches) in [("rows.csv", 4), ("none.csv", 0)] {
        for command in ["search --index index", "truth --base rows.csv --metric cosine"] {
            assert_eq!(
                sandbox.ok(&format!("{command} --queries {queries} --radius 2 --out out.csv"))["matches"],
                matches
            );
        }
    }
    assert_eq!(
        sandbox.ok("truth --base none.csv --metric cosine --queries rows.csv --radius 2 --out out.csv")["matches"],
        0
    );
}

#[test]
fn a_file_of_ids_is_read_as_any_table_is() {
    let sandbox = crate::with_fixtures(&["formats"]);
    sandbox.write(
        "rows.jsonl",
        String::from_iter(
            ["pad", " pad ", "a", "e", "z"].map(|id| format!("{{\"id\": {id:?}, \"v\": [1.5]}}\n")),
        ),
    );
    sandbox.ok("build --base rows.jsonl --id-column id --metric euclidean --out index");
    sandbox.write("query.csv", "1.5\n");
    let found = |flags: &str| {
        sandbox.ok(&format!("search --index index --queries query.csv --radius 0 --out out.csv {flags}"));
        Vec::from_iter(sandbox.rows("out.csv").iter().map(|row| row["id"].clone())).join("|")
    };
    sandbox.write("ids.csv", "Rows to look at;;\n;;\nWhy;ID;\nold;\" pad \";\nnew;z;\n");
    sandbox.write("ids.json", "[\"a\", \"z\"]");
    sandbox.write("names.csv", "name,why\na,old\nz,new\n");
    assert_eq!(found("--allow ids.csv"), " pad |z");
    assert_eq!([found("--allow ids.json"), found("--allow names.csv --allow-column name")], ["a|z"; 2]);
    assert_eq!(
        [found("--allow f32.parquet --allow-column name"), found("--allow lz4.feather --allow-column name")],
        ["a|e"; 2]
    );
    for file in ["names.csv", "f32.parquet"] {
        sandbox.fails(
            &format!("search --index index --queries query.csv --radius 0 --out out.csv --allow {file}"),
            "--allow-column",
        );
    }
    sandbox.ok("remove --index index --ids ids.csv");
    sandbox.fails("remove --index index --ids ids.csv", "no row has the id \" pad \", but one has \"pad\"");
    assert_eq!(found(""), "pad|a|e");
}
