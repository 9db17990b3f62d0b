use std::collections::HashMap;

use rangeann_datasets::cache::children;

use crate::{Sandbox, expect_failure, kill_when, repository};

pub(crate) const HEAD: &str = "kind = 'qps-precision'\ndatasets = ['mine']\nrepetitions = 2\nstop_at = 1\n";
pub(crate) const GREEDY: &str = "[[variants]]\nname = 'Greedy'\nalgorithm = 'greedy'\nbeams = [1, 2]\n";
pub(crate) const DOUBLING: &str = "[[variants]]\nname = 'Doubling'\nalgorithm = 'doubling'\nbeams = [1]\n";

pub(crate) fn entry(name: &str, base: &str) -> String {
    format!(
        "[{name}]\nbase = '{base}'\nqueries = 'queries.fbin'\nmetric = 'euclidean'\nradius = 1.5\ndegree = 8\n"
    )
}

pub(crate) fn sandbox(experiment: &str) -> Sandbox {
    let (sandbox, ..) = Sandbox::with_vectors(2000, 100);
    sandbox.write("datasets.toml", entry("mine", "base.fbin"));
    sandbox.write("a.toml", experiment);
    sandbox
}

pub(crate) fn counts(summary: &serde_json::Value) -> (u64, u64) {
    (summary["measured"].as_u64().unwrap(), summary["reused"].as_u64().unwrap())
}

#[test]
fn only_what_changed_is_measured_again() {
    let sandbox = sandbox(&format!("{HEAD}{GREEDY}"));
    let cached = || {
        sandbox.ok("run a.toml --dry-run")["stages"]
            .as_array()
            .unwrap()
            .iter()
            .map(|stage| stage["cached"] == true)
            .collect::<Vec<_>>()
    };
    assert_eq!(cached(), [true, false, false, false]);
    assert_eq!(counts(&sandbox.ok("run a.toml --out first")), (1, 0));
    assert_eq!(cached(), [true; 4]);
    sandbox.write("a.toml", format!("title = 'New'\n{HEAD}{GREEDY}{DOUBLING}"));
    assert_eq!(counts(&sandbox.ok("run a.toml --out second")), (1, 1));
    assert!(sandbox.text("second/a.csv").starts_with(&sandbox.text("first/a.csv")));
    assert_eq!(sandbox.rows("second/a.csv").len(), 6);

    assert_eq!(counts(&sandbox.ok("run a.toml --out third --fresh --threads 3")), (2, 0));
    assert_eq!(sandbox.ok("diff second third")["compared"], 3);
    sandbox.fails("diff first second", "differ");
    sandbox.ok("run a.toml --out smaller --scale 1K");
    sandbox.fails("diff second smaller", "the size of mine differs");

    let mut base = sandbox.bytes("base.fbin");
    base.copy_within(8..8 + 64 * 500, 8 + 64 * 500);
    sandbox.write("base.fbin", base);
    assert_eq!(cached(), [true, false, false, false]);
    sandbox.ok("run a.toml --out fourth");
    sandbox.fails("diff second fourth", "the runs differ, and the data of mine at 2000 rows differs.");
    let said = String::from_utf8(sandbox.command("diff third fourth").output().unwrap().stdout).unwrap();
    let first: Vec<_> = said.lines().take(2).collect();
    assert!(
        first[0].starts_with("Note that the data of mine") && first[1].contains("threads differ: 3 in"),
        "{said}"
    );
    assert!(sandbox.ok("cache")["bytes"].as_u64() > Some(0) && sandbox.ok("cache --clear")["bytes"] == 0);
}

#[test]
fn a_killed_run_resumes_with_every_row_once() {
    let sandbox = sandbox(
        &format!("sizes = [500, 1000, 1500, 2000]\n{HEAD}{GREEDY}{DOUBLING}")
            .replace("repetitions = 2", "repetitions = 100"),
    );
    kill_when(sandbox.command("run a.toml --out killed"), || {
        children(&sandbox.path("data/cache/stages")).iter().any(|path| path.extension().unwrap() == "json")
    });
    let (measured, reused) = counts(&sandbox.ok("run a.toml --out killed"));
    assert!(measured > 0 && reused > 0);
    sandbox.ok("run a.toml --out clean --data-dir other");
    sandbox.ok("diff killed clean");
    assert_eq!(sandbox.rows("killed/a.csv").len(), sandbox.rows("clean/a.csv").len());
}

#[test]
fn a_failed_dataset_stops_no_other_and_is_named() {
    let sandbox = sandbox(&format!("{HEAD}{GREEDY}").replace("['mine']", "['broken', 'giant', 'mine']"));
    let giant = "[giant]\nbase = { url = 'https://data.test/b.fbin', rows = '4B' }\nqueries = 'queries.fbin'\nelement = 'f32'\ndim = 65536\nmetric = 'ip'\nradius = 0\n";
    sandbox.write("datasets.toml", entry("broken", "absent.fbin") + giant + &entry("mine", "base.fbin"));
    let output = sandbox.command("run a.toml --out out").output().unwrap();
    expect_failure(&output, "absent.fbin: no such file");
    expect_failure(&output, "giant-4B: data needs");
    assert_eq!(sandbox.rows("out/a.csv").len(), 4);
    sandbox.ok("plot out --out figures");
    assert!(sandbox.text("figures/index.html").contains("Failed:</span> broken"));
}

#[test]
fn a_run_whose_datasets_fit_the_disk_only_one_by_one_does_not_start() {
    let sandbox = sandbox("kind = 'datasets'\ndatasets = ['a', 'b']\n");
    let rows = rangeann_datasets::cache::free_disk(&sandbox.path("")).unwrap() * 6 / 10 / 65536;
    let large = |name: &str| {
        let base = format!("base = {{ url = 'https://data.test/{name}.u8bin', rows = {rows} }}");
        format!(
            "[{name}]\n{base}\nqueries = 'queries.fbin'\nelement = 'u8'\ndim = 65536\nmetric = 'ip'\nradius = 0\n"
        )
    };
    sandbox.write("datasets.toml", large("a") + &large("b"));
    let stages = sandbox.ok("run a.toml --dry-run")["stages"].clone();
    assert!(stages[0]["refusal"].is_null() && stages[1]["refusal"].is_null(), "{stages}");
    sandbox.fails("run a.toml --out out", "of disk in all");
}

#[test]
fn a_dry_run_makes_no_stand_in_and_counts_those_that_are_missing() {
    let sandbox = Sandbox::new();
    let datasets = sandbox.ok("datasets")["datasets"].clone();
    let standins = datasets.as_array().unwrap().iter().filter(|entry| entry["suite"] == "standins").count();
    let output = sandbox.make("reproduce SUITE=standins FLAGS=--dry-run");
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && !sandbox.path("data/standins").exists(), "{}", crate::stderr(&output));
    assert!(said.contains(&format!("not made yet: {standins}.")) && said.contains("-10M "), "{said}");
    let stages = sandbox.ok(&format!(
        "run {}/experiments/qps-precision.toml --suite standins --dry-run",
        repository().display()
    ));
    let is_unknown = |stage: &serde_json::Value| stage["memory_bytes"] == 0 && stage["core_hours"] == 0.0;
    let of_no_size =
        stages["stages"].as_array().unwrap().iter().filter(|stage| stage["data"] == "dict-phrases");
    assert_eq!(of_no_size.map(is_unknown).min(), Some(true), "{stages}");
}

#[test]
fn beam_search_passes_a_smoke_test_by_what_its_beam_can_hold() {
    let variant = GREEDY.replace("'greedy'", "'beam'").replace("[1, 2]", "[100]");
    // Everything matches, so a beam of 100 holds a twentieth of the 2000 rows.
    let sandbox = sandbox(
        &format!("min_precision = 1\nradius = 1000\n{HEAD}{variant}").replace("qps-precision", "smoke"),
    );
    sandbox.ok("run a.toml --out out");
    assert_eq!(sandbox.rows("out/a.csv")[0]["average_precision"], "0.05");
}

#[test]
fn a_target_out_of_reach_is_recorded_as_not_reached() {
    let variant = GREEDY.replace("'greedy'", "'beam'");
    let sandbox = sandbox(
        &format!(
            "targets = [{{ average_precision = 0.01 }}, {{ average_precision = 0.99 }}]\n{HEAD}{variant}"
        )
        .replace("qps-precision", "phase-times"),
    );
    sandbox.ok("run a.toml --out out");
    let cells: Vec<_> = sandbox
        .rows("out/a.csv")
        .iter()
        .map(|row| (row["reached"].clone(), row["beam"].clone(), row["first_phase_seconds"].is_empty()))
        .collect();
    assert_eq!(
        cells,
        [
            ("false".into(), "2".into(), true),
            ("true".into(), "1".into(), false),
            ("true".into(), "1".into(), false)
        ]
    );

    sandbox
        .write("a.toml", format!("min_precision = 0.99\n{HEAD}{variant}").replace("qps-precision", "smoke"));
    sandbox.fails("run a.toml --out out", "must be 0.99");
}

#[test]
fn a_mistake_in_a_toml_gets_its_line_before_any_work() {
    let sandbox = sandbox("");
    let huge = format!("beams = {:?}", Vec::from_iter(1..5000));
    for (right, wrong, words) in [
        ("repetitions", "repetitons", "line 3: unknown key `repetitons`; did you mean `repetitions`?"),
        ("beams", "beems", "line 8: unknown key `beems`; did you mean `beams`?"),
        ("'greedy'", "'gready'", "line 7: unknown value `gready`; did you mean `greedy`?"),
        (
            "qps-precision",
            "qps-percision",
            "line 1: unknown kind \"qps-percision\"; did you mean `qps-precision`?",
        ),
        ("'mine'", "'minee'", "line 2: no dataset is called \"minee\"; did you mean `mine`?"),
        ("= 2", "= 0", "line 3: repetitions must be"),
        ("stop_at", "degree", "line 4: `degree` belongs in the table `build`"),
        ("beams", "targets", "line 8: `targets` belongs at the top"),
        ("stop_at = 1", "stop_at = [1]", "line 4: invalid type: a list, expected a number"),
        ("stop_at = 1", "targets = [0.9]", "expected a table such as { average_precision = 0.99 }"),
        ("stop_at", "step", "line 4: `step` has no meaning"),
        ("beams = [1, 2]", &huge, "line 5: in the variant \"Greedy\": the sweep has 4999 settings"),
        ("[1, 2]", "[0]", "the beam must be"),
        ("[1, 2]", "[1]\nlambda = [1, 2]", "line 5: in the variant \"Greedy\": lambda must be"),
        ("[1, 2]", &format!("[1]\n{GREEDY}"), "two variants have this name"),
        ("[1, 2]", "[1]\nearly_stop = 'learnt'", "line 9: `early_stop` must be true, false,"),
        ("[1, 2]", "[1]\nearly_stop = 'tuned'\nearly_stop_cutoff = 2", "takes no cutoff"),
        ("stop_at = 1", "radius = []", "line 4: the list is empty"),
        ("stop_at = 1", "radius = 1\nmean_matches = 1", "line 5: give `radius` or `mean_matches`"),
        ("stop_at = 1", "dimensions = 4", "line 4: fewer dimensions change every distance"),
        ("stop_at = 1", "plot = { x = 'degre', y = 'qps' }", "no column `degre`; did you mean `degree`?"),
        ("stop_at = 1", "plot = { x = 'beam', y = 'qps', relative_to = 'Beam' }", "must name a variant"),
        ("[1, 2]", "[1, 2", "line 8"),
    ] {
        sandbox.write("a.toml", format!("{HEAD}{GREEDY}").replace(right, wrong));
        sandbox.fails(
            "run a.toml",
            &format!("{}{words}", if words.starts_with("line") { "a.toml: " } else { "" }),
        );
    }
    assert!(!sandbox.path("data").exists());
    let saved_by_notepad: Vec<u8> = format!("\u{feff}{HEAD}{GREEDY}")
        .replace('\n', "\r\n")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    sandbox.write("a.toml", saved_by_notepad);
    assert_eq!(counts(&sandbox.ok("run a.toml")), (1, 0));
}

#[test]
fn an_outside_program_is_scored_by_id_and_its_strays_are_counted() {
    let sandbox = sandbox(&format!(
        "{HEAD}[[variants]]\nname = 'Wide'\nalgorithm = 'external'\ncommand = ['sh', 'peer.sh']\n"
    ));
    let script = r#"[ -z "$(field results)" ] || "$(field program)" truth --base "$(field base)" --queries "$(field queries)" --metric euclidean --radius 1.6 --out "$(field results)"
echo '{"seconds": [0.5]}' > "$(field response)"
"#;
    sandbox.write("peer.sh", format!("{FIELD}{script}"));
    sandbox.ok("run a.toml --out out");
    let matches = |radius| {
        sandbox.ok(&format!(
            "truth --base base.fbin --queries queries.fbin --metric euclidean --radius {radius} --out t.csv"
        ))["matches"]
            .as_u64()
            .unwrap()
    };
    let row = &sandbox.rows("out/a.csv")[0];
    assert_eq!(
        (&*row["average_precision"], &*row["qps"], row["outside_radius"].parse()),
        ("1", "200", Ok(matches(1.6) - matches(1.5)))
    );
    sandbox.write("peer.sh", "echo out of luck >&2; exit 3");
    sandbox.fails("run a.toml --out out", "out of luck");
}

/// `field NAME` prints a text of the request.
const FIELD: &str = r#"REQUEST=$1
field() { sed -n "s/.*\"$1\":\"\([^\"]*\)\".*/\1/p" "$REQUEST"; }
"#;

#[test]
fn a_script_s_quantities_become_rows_with_their_provenance() {
    let variant = "[[variants]]\nname = 'Mine'\nalgorithm = 'external'\ncommand = ['sh', 'mine.sh']\n";
    let sandbox = sandbox(&format!("kind = 'script'\ndatasets = ['mine']\n{variant}"));
    let script = r#"rows=$("$(field program)" info "$(field base)" | sed -n 's/ *rows *//p')
echo "{\"quantities\": [[\"$(field action)d\", \"rows\", $rows]]}" > "$(field response)""#;
    sandbox.write("mine.sh", format!("{FIELD}{script}"));
    sandbox.ok("run a.toml --out out");
    let row = &sandbox.rows("out/a.csv")[0];
    assert_eq!([&row["quantity"], &row["value"]], ["measured", &row["rows"]]);
    assert!(!row["kernel"].is_empty() && !row["commit"].is_empty());
    sandbox.write("a.toml", format!("kind = 'script'\n{GREEDY}"));
    sandbox.fails("run a.toml --out out", "a script needs");
}

#[test]
fn the_ten_nearest_are_compared_and_a_peer_s_setting_is_found_only_once() {
    let head = "kind = 'speed'\ndatasets = ['mine']\ntargets = [{ average_precision = 0.99, query_recall = 0.99 }]\nrepetitions = 1\n";
    let variants = "[[variants]]\nname = 'Auto'\nalgorithm = 'auto'\nk = 10\n\
        [[variants]]\nname = 'Peer'\nalgorithm = 'external'\ncommand = ['sh', 'peer.sh']\nk = 10\n";
    let sandbox = sandbox(&format!("{head}{variants}"));
    let script = r#"k=$(sed -n 's/.*"k":\([0-9]*\).*/\1/p' "$REQUEST")
[ -z "$(field results)" ] || { echo >> calls; "$(field program)" truth --base "$(field base)" --queries "$(field queries)" \
    --metric euclidean --radius inf --max-results "$k" --out "$(field results)"; }
echo '{"seconds": [0.5]}' > "$(field response)""#;
    sandbox.write("peer.sh", format!("{FIELD}{script}"));
    sandbox.ok("run a.toml --out out");
    assert!(sandbox.rows("out/a.csv").iter().all(|row| row["k"] == "10" && row["reached"] == "true"));
    let calls = sandbox.text("calls").len();
    sandbox.ok("run a.toml --out out --time-budget 3");
    assert!(calls > 1 && sandbox.text("calls").len() == calls + 1);
}

#[test]
fn names_and_titles_stay_text() {
    let hostile = r#"=<script>&"\input{x}_%|"#;
    let sandbox = sandbox(&format!(
        "title = '{hostile}'\ncaption = '{hostile}'\n{HEAD}{}",
        GREEDY.replace("Greedy", hostile)
    ));
    sandbox.write("datasets.toml", format!("{}title = '{hostile}'", entry("mine", "base.fbin")));
    sandbox.ok("run a.toml --out out");
    sandbox.ok("plot out --out figures");
    for page in ["figures/index.html", "figures/a.svg", "figures/a.md"].map(|name| sandbox.text(name)) {
        assert!(page.contains("=&lt;script") && !page.contains("<script"));
    }
    assert!(
        sandbox
            .text("figures/a.tex")
            .contains(r#"=\textless{}script\textgreater{}\&"\textbackslash{}input\{x\}\_\%\textbar{}"#)
    );
    assert_eq!(sandbox.rows("out/a.csv")[0]["variant"], format!("'{hostile}"));
    assert!(sandbox.rows("figures/a.csv")[0]["data"].starts_with("'="));
}

#[test]
fn the_committed_figures_are_those_of_the_committed_results() {
    let sandbox = Sandbox::new();
    for suite in ["standins", "bench", "scaling"] {
        std::fs::create_dir_all(sandbox.path(&format!("results/{suite}"))).unwrap();
        for file in children(&repository().join("results").join(suite)) {
            std::fs::copy(&file, sandbox.path(&format!("results/{suite}")).join(file.file_name().unwrap()))
                .unwrap();
        }
    }
    assert!(sandbox.make("figures").status.success());
    for suite in ["figures/standins", "figures/bench", "figures/scaling"] {
        let contents = |directory: std::path::PathBuf| -> HashMap<_, _> {
            let is_committed = |path: &std::path::PathBuf| {
                ["csv", "md", "png"].contains(&path.extension().unwrap().to_str().unwrap())
            };
            children(&directory)
                .into_iter()
                .filter(is_committed)
                .map(|path| (path.file_name().unwrap().to_owned(), std::fs::read(path).unwrap()))
                .collect()
        };
        let (drawn, committed) = (contents(sandbox.path(suite)), contents(repository().join(suite)));
        let stale: Vec<_> = drawn
            .keys()
            .chain(committed.keys())
            .filter(|name| drawn.get(*name) != committed.get(*name))
            .collect();
        assert!(stale.is_empty(), "run `make figures`: {stale:?}");
    }
}
