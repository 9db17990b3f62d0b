//! `add`, `remove`, `compact` and filters, with kills, full disks and other processes.

use std::collections::BTreeSet;
use std::process::Stdio;
use std::time::Duration;

use fastrand::Rng;
use rangeann_core::{Metric, Vectors};
use rangeann_formats::big_ann;
use rangeann_formats::results;
use rangeann_testing::{BruteForce, cloud};

use crate::{Sandbox, expect_failure, stderr, with_fixtures};

fn npy(descr: &str, count: usize, values: &[u8]) -> Vec<u8> {
    let header =
        format!("{:<117}\n", format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({count},)}}"));
    [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), values].concat()
}

/// The ids that the first query finds, as CSV has them.
fn found(sandbox: &Sandbox, flags: &str) -> String {
    sandbox.ok(&format!("search --index index --queries query.csv --out out.csv {flags}"));
    Vec::from_iter(sandbox.rows("out.csv").iter().map(|row| row["id"].clone())).join(" ")
}

#[test]
fn a_worked_example_from_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("query.csv", "x,y\n0,0\n");
    sandbox.write("rows.csv", "x,y\n0,0\n3,4\n3,4\n6,8\n");
    sandbox.fails("add --index index --base rows.csv", "pass --metric");
    assert_eq!(sandbox.ok("add --index index --base rows.csv --metric euclidean")["first_added"], 0);
    sandbox.fails("add --index index --base rows.csv --metric ip", "built for the metric euclidean");
    sandbox.write("ids.txt", "\u{feff}id\r\n1\r\n\r\n3\r\n");
    assert_eq!(sandbox.ok("remove --index index --ids ids.txt")["rows"], 2);
    assert_eq!(sandbox.ok("add --index index --base rows.csv")["first_added"], 4);
    let before = sandbox.bytes("index");
    sandbox.fails("remove --index index --ids ids.txt", "ids.txt: line 2: the id 1 has been removed already");
    for (ids, words) in [
        ("0\n8\n", "line 2: the id 8 is unknown"),
        ("0\n-1\n", "the id -1 is unknown"),
        ("id,group\n0,0\n2,0\n", "list the rows that stay too"),
        ("0\n1\n0\n0\n1\n1\n0\n0\n", "as booleans"),
    ] {
        sandbox.write("bad.txt", ids);
        sandbox.fails("remove --index index --ids bad.txt", words);
    }
    assert!(sandbox.bytes("index") == before);

    sandbox.write("ids.npy", npy("<i8", 3, &[1i64, 2, 7].map(i64::to_le_bytes).concat()));
    sandbox.write("mask.npy", npy("|b1", 8, &[0, 1, 1, 0, 0, 0, 0, 1]));
    sandbox.write("short.npy", npy("|b1", 2, &[0, 1]));
    for _ in 0..2 {
        for algorithm in ["auto", "beam", "doubling", "greedy"] {
            let found = |flags| found(&sandbox, &format!("--radius 10 --algorithm {algorithm} {flags}"));
            assert_eq!(found(""), "0 4 2 5 6 7");
            assert_eq!(found("--inner-radius 5"), "7");
            assert_eq!(found("--inner-radius 0 --max-results 2"), "2 5");
            assert_eq!([found("--allow ids.npy"), found("--allow mask.npy")], ["2 7"; 2]);
        }
        assert_eq!(sandbox.ok("info index --verify")["has_graph"], true);
        sandbox.write("ids.txt", "");
        assert_eq!(sandbox.ok("remove --index index --ids ids.txt")["removed"], 0);
        assert_eq!(sandbox.ok("compact --index index")["removed_rows"], 0);
    }
    let search = "search --index index --queries query.csv --out out.csv --radius 10";
    sandbox
        .fails(&format!("{search} --allow short.npy"), "it has 2 booleans, but needs one for each of the 8");
    sandbox.fails(&format!("{search} --inner-radius 10"), "must be less than the radius");
    sandbox.fails("export --index index --out graph", "has had rows removed");

    sandbox.write("all.npy", npy("|b1", 8, &[1; 8]));
    assert_eq!(sandbox.ok("remove --index index --ids all.npy")["removed"], 6);
    assert_eq!(sandbox.ok("compact --index index")["segments"], 0);
    assert_eq!(found(&sandbox, "--radius 10 --algorithm greedy"), "");
    assert_eq!(sandbox.ok("add --index index --base query.csv")["first_added"], 8);
}

#[test]
fn the_user_s_own_ids_name_the_rows() {
    let sandbox = Sandbox::new();
    sandbox.write("query.csv", "x,y\n0,0\n");
    sandbox.write("old.csv", "key,x,y\n9007199254740993,0,0\n\"b, c\",0,1\n0,0,2\n");
    sandbox.write("new.csv", "key,x,y\n=d,0,3\n1,0,4\n");
    sandbox.ok("build --base old.csv --id-column key --metric euclidean --out index");
    sandbox.fails("add --index index --base query.csv", "pass --id-column");
    sandbox.ok("add --index index --base new.csv --id-column key");
    sandbox.fails("add --index index --base new.csv --id-column key", "already has the id \"=d\"");
    sandbox.write("ids.txt", "key\n\"b, c\"\n'=d\n1\ngone\n");
    assert_eq!(found(&sandbox, "--radius 9 --allow ids.txt"), "b, c '=d 1");
    sandbox.fails("remove --index index --ids ids.txt", "line 5: no row of the index has the id \"gone\"");
    sandbox.write("ids.npy", npy(">u8", 1, &9_007_199_254_740_993u64.to_be_bytes()));
    sandbox.ok("remove --index index --ids ids.npy");
    sandbox.write("ids.txt", "1\n");
    sandbox.ok("remove --index index --ids ids.txt --row-numbers");
    sandbox.ok("compact --index index");
    assert_eq!(found(&sandbox, "--radius 9"), "0 '=d 1");

    sandbox.write("new.jsonl", "{\"key\":\"e\",\"v\":[0,5]}\n{\"key\":\"e \",\"v\":[0,6]}\n");
    sandbox.ok("add --index index --base new.jsonl --id-column key");
    sandbox.write("ids.txt", "e \n 1.0\n");
    sandbox.ok("remove --index index --ids ids.txt");
    assert_eq!(found(&sandbox, "--radius 9"), "0 '=d e");
    sandbox.write("ids.txt", "gone\n");
    assert_eq!(found(&sandbox, "--radius 9 --allow ids.txt"), "");
    let notes =
        sandbox.notes("search --index index --queries query.csv --radius 9 --allow ids.txt --out out.csv");
    assert!(notes.contains("ids.txt allows no row of the index"), "{notes}");
}

#[test]
fn a_line_that_may_be_an_id_or_a_header_is_never_decided_in_silence() {
    let sandbox = Sandbox::new();
    sandbox.write("query.csv", "x,y\n0,0\n");
    sandbox.write("base.csv", "key,x,y\nword,0,0\nb,0,1\nc,0,2\nd,0,3\ne,0,4\n");
    sandbox.ok("build --base base.csv --id-column key --metric euclidean --out index");
    let notes = |ids: &str, flags: &str| {
        sandbox.write("ids.txt", ids);
        sandbox.notes(&format!("remove --index index --ids ids.txt {flags}"))
    };
    sandbox.write("ids.txt", "word\nb\n");
    sandbox.fails("remove --index index --ids ids.txt", "line 1: \"word\" may be a header");
    assert!(!notes("id\nb\n", "").contains("skipped"));
    assert!(notes("c\n#zz\n", "").contains("line 2: #zz is skipped"));
    assert!(notes("NA\n3\n", "--row-numbers").contains("line 1: NA is skipped"));
    assert_eq!(found(&sandbox, "--radius 9"), "word e");
    notes("word\n", "");
    assert_eq!(found(&sandbox, "--radius 9"), "e");
}

#[test]
fn shards_take_a_filter_and_a_ring_and_refuse_a_change() {
    let (sandbox, ..) = Sandbox::with_vectors(900, 20);
    sandbox.write("ids.txt", String::from_iter((0..900).step_by(3).map(|id| format!("{id}\n"))));
    sandbox.ok("build --base base.fbin --metric euclidean --out index");
    let search = |index: &str, flags: &str| {
        sandbox
            .ok(&format!("search --index {index} --queries queries.fbin --radius 3 --inner-radius 2 {flags}"))
    };
    assert!(search("index", "--allow ids.txt --out whole.rangeres")["matches"].as_u64() > Some(50));
    for shard in 0..2 {
        sandbox
            .ok(&format!("build --base base.fbin --metric euclidean --shard {shard}/2 --out shards/{shard}"));
        search(&format!("shards/{shard}"), &format!("--allow ids.txt --out {shard}.rangeres"));
    }
    search("shards", "--allow ids.txt --out together.rangeres");
    sandbox.ok("merge 0.rangeres 1.rangeres --out merged.rangeres");
    assert!(
        ["together.rangeres", "merged.rangeres"]
            .iter()
            .all(|name| sandbox.bytes(name) == sandbox.bytes("whole.rangeres"))
    );
    search("shards/1", "--out 1.rangeres");
    sandbox.fails("merge 0.rangeres 1.rangeres --out merged.rangeres", "settings");
    sandbox.fails("add --index shards/1 --base queries.fbin", "shards cannot change");
    sandbox.fails("remove --index shards --ids ids.txt", "shards cannot change");
}

#[test]
fn an_index_of_each_version_can_be_added_to() {
    for directories in [&["v1"][..], &["v1", "v2"], &["v1", "v4"]] {
        let sandbox = with_fixtures(directories);
        let search = |flags: &str| {
            sandbox.ok(&format!(
                "search --index index.rangeann --queries vectors.npy --radius 0.15 --out out.rangeres {flags}"
            ));
            results::read(&sandbox.path("out.rangeres"), None).unwrap()
        };
        let (before, truth) =
            (search("--recall 1"), results::read(&sandbox.path("truth.csv"), None).unwrap());
        let first = sandbox.ok("add --index index.rangeann --base vectors.npy")["first_added"]
            .as_u64()
            .unwrap() as u32;
        for after in [search("--recall 1"), search("--algorithm greedy")] {
            for query in 0..truth.len() {
                let expected =
                    before.ids(query).iter().copied().chain(truth.ids(query).iter().map(|id| first + id));
                assert_eq!(BTreeSet::from_iter(after.ids(query).iter().copied()), expected.collect());
            }
        }
    }
}

#[test]
fn a_full_disk_at_any_point_leaves_the_file_as_it_was() {
    let (sandbox, ..) = Sandbox::with_vectors(3000, 400);
    sandbox.ok("build --base base.fbin --metric euclidean --out index");
    sandbox.write("ids.txt", "5\n");
    for line in [
        "add --index index --base queries.fbin",
        "remove --index index --ids ids.txt",
        "compact --index index",
    ] {
        let (before, mut failures) = (sandbox.bytes("index"), 0);
        let first = if line.starts_with("compact") { before.len() * 3 / 4 } else { before.len() };
        for blocks in (first / 512..).step_by(7) {
            let output =
                sandbox.limited(&format!("trap '' XFSZ; ulimit -f {blocks}"), line).output().unwrap();
            if output.status.success() {
                break;
            }
            expect_failure(&output, "index: File too large");
            assert!(sandbox.bytes("index") == before, "{line}");
            failures += 1;
        }
        assert!(failures > 1, "{line}");
    }
    assert_eq!(sandbox.ok("info index --verify")["rows"], 3399);
    assert_eq!(std::fs::read_dir(sandbox.path("")).unwrap().count(), 4);
}

#[test]
fn a_kill_at_any_moment_leaves_the_old_state_or_the_new() {
    let (sandbox, _, queries) = Sandbox::with_vectors(1500, 20);
    sandbox.ok("build --base base.fbin --metric euclidean --out index");
    let (mut rng, mut values, mut live) =
        (Rng::with_seed(1), cloud(1500, 16, 1), BTreeSet::from_iter(0..1500u32));
    let (mut outcomes, mut wait) = ([0; 2], 0.02);
    for round in 0..120 {
        let (mut new_values, mut new_live) = (values.clone(), live.clone());
        let line = match rng.u8(..8) {
            0 => "compact --index index",
            1 | 2 => {
                let ids = rng.choose_multiple(live.iter().copied(), 30);
                new_live.retain(|id| !ids.contains(id));
                sandbox.write("ids.txt", String::from_iter(ids.iter().map(|id| format!("{id}\n"))));
                "remove --index index --ids ids.txt"
            }
            _ => {
                let more = cloud(rng.usize(1..200), 16, 10 + round);
                big_ann::write(&sandbox.path("more.fbin"), &Vectors::new(&more[..], 16).unwrap()).unwrap();
                new_values.extend(more);
                new_live.extend(values.len() as u32 / 16..new_values.len() as u32 / 16);
                "add --index index --base more.fbin"
            }
        };
        // A third die of a limit on the file's size, which is in the middle of a write.
        let limit = (round % 3 == 0).then(|| {
            format!("ulimit -c 0; ulimit -f {}", sandbox.bytes("index").len() / 512 + rng.usize(..120))
        });
        let mut child = sandbox
            .limited(limit.as_deref().unwrap_or(":"), line)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        if limit.is_none() {
            std::thread::sleep(Duration::from_secs_f64(wait * 2.0 * rng.f64()));
            child.kill().unwrap();
        }
        let (has_ended, facts) = (child.wait().unwrap().success(), sandbox.ok("info index --verify"));
        let is_new = facts["rows"] == new_live.len();
        assert!(is_new || !has_ended);
        if is_new {
            (values, live) = (new_values, new_live);
        }
        // The wait follows how long a command takes here.
        wait *= if limit.is_some() {
            1.0
        } else if has_ended {
            0.8
        } else {
            1.25
        };
        outcomes[usize::from(is_new)] += 1;

        sandbox.ok("search --index index --queries queries.fbin --radius 2 --recall 1 --out out.rangeres");
        let found = results::read(&sandbox.path("out.rangeres"), None).unwrap();
        let truth =
            BruteForce::new(&Vectors::new(&values[..], 16).unwrap(), &queries, Metric::Euclidean).within(2.0);
        assert!(
            (0..20).all(|query| found
                .ids(query)
                .iter()
                .eq(truth.ids(query).iter().filter(|id| live.contains(id))))
        );
    }
    assert!(outcomes.iter().all(|&count| count > 10), "{outcomes:?}");
}

#[test]
fn writers_take_turns_and_a_read_only_file_is_refused() {
    let (sandbox, ..) = Sandbox::with_vectors(2000, 50);
    let add = || {
        sandbox
            .command("add --index index --base queries.fbin --metric ip --json")
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap()
    };
    let firsts = Vec::from_iter((0..8).map(|_| add())).into_iter().map(|child| {
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success(), "{}", stderr(&output));
        serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap()["first_added"].as_u64().unwrap()
    });
    assert_eq!(BTreeSet::from_iter(firsts), (0..400).step_by(50).collect());

    // On SMB a lock on the index itself would block its readers and its writer.
    let index = std::fs::File::open(sandbox.path("index")).unwrap();
    index.lock().unwrap();
    let held = std::fs::File::create_new(sandbox.path(".index.lock")).unwrap();
    held.lock().unwrap();
    let (mut waiting, mut note) = (add(), [0; 13]);
    std::io::Read::read_exact(waiting.stderr.as_mut().unwrap(), &mut note).unwrap();
    assert_eq!(&note, b"note: waiting");
    assert_eq!(sandbox.ok("info index")["rows"], 400);
    held.unlock().unwrap();
    assert!(waiting.wait().unwrap().success());

    assert!(!sandbox.path(".index.lock").exists());

    let mut mode = index.metadata().unwrap().permissions();
    mode.set_readonly(true);
    std::fs::set_permissions(sandbox.path("index"), mode).unwrap();
    sandbox.fails("add --index index --base queries.fbin", "read-only");
    assert_eq!(sandbox.ok("info index")["rows"], 450);
}
