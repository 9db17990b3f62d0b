//! How settings are found and timed, and what an edited experiment does.

use std::collections::BTreeSet;

use rangeann_datasets::cache::children;

use crate::experiments::{GREEDY, HEAD, counts, entry, sandbox};
use crate::{BINARY, Sandbox, expect_failure, stderr};

pub(crate) fn distinct(sandbox: &Sandbox, file: &str, column: &str) -> Vec<String> {
    Vec::from_iter(sandbox.rows(file).iter().map(|row| row[column].clone()).collect::<BTreeSet<_>>())
}

#[test]
fn a_target_gets_the_narrowest_beam_and_no_budget_changes_an_exact_column() {
    let (sandbox, ..) = Sandbox::with_vectors(3000, 2000);
    sandbox.write("datasets.toml", entry("mine", "base.fbin"));
    let variant = "[[variants]]\nname = 'Beam'\nalgorithm = 'beam'\nbeams = [1, 1000]\n";
    sandbox.write("a.toml", format!("compare_at = [0.8]\n{HEAD}{variant}"));
    sandbox.ok("run a.toml --out long");
    sandbox.ok("run a.toml --out short --time-budget 0.0001");
    assert_eq!(sandbox.ok("diff long short")["unpaired_settings"], 0);
    assert_eq!(distinct(&sandbox, "long/a.csv", "timed_queries"), ["2000"]);
    assert!(distinct(&sandbox, "short/a.csv", "timed_queries").len() > 1);

    let rows = sandbox.rows("long/a.csv");
    let row = rows.iter().find(|row| row["reached"] == "true").unwrap();
    sandbox.ok("build --base base.fbin --metric euclidean --degree 8 --out index");
    sandbox.ok(
        "truth --base base.fbin --queries queries.fbin --metric euclidean --radius 1.5 --out truth.rangeres",
    );
    let search = |beam: usize| {
        let line =
            "search --index index --queries queries.fbin --radius 1.5 --algorithm beam --out found.rangeres";
        let work = sandbox.ok(&format!("{line} --beam {beam}"))["distance_computations"].to_string();
        (
            sandbox.ok("score --truth truth.rangeres --results found.rangeres")["average_precision"]
                .as_f64()
                .unwrap(),
            work,
        )
    };
    let beam = row["beam"].parse().unwrap();
    assert_eq!(
        search(beam),
        (row["average_precision"].parse().unwrap(), row["distance_computations"].clone())
    );
    assert!(search(beam).0 >= 0.8 && search(beam - 1).0 < 0.8);
}

#[test]
fn a_dataset_of_four_keys_runs_every_experiment_under_its_own_name() {
    let (sandbox, ..) = Sandbox::with_vectors(1000, 60);
    std::fs::create_dir(sandbox.path("data")).unwrap();
    sandbox.write(
        "data/datasets.toml",
        "[mine]\nbase = '../base.fbin'\nqueries = '../queries.fbin'\nmetric = 'euclidean'\nradius = 1.5\n",
    );
    let output = sandbox.make("reproduce DATASETS=mine REPORT=mine");
    assert!(output.status.success() && stderr(&output).contains(" left]"), "{}", stderr(&output));
    let files = children(&crate::repository().join("experiments"));
    for file in files.iter().filter(|file| file.is_file()) {
        let csv = format!("results/mine/{}.csv", file.file_stem().unwrap().display());
        assert_eq!(distinct(&sandbox, &csv, "dataset"), ["mine"], "{csv}");
    }
    assert!(sandbox.text("figures/mine/index.html").contains("<h1>Range retrieval: mine</h1>"));
    assert!(
        sandbox.text("results/mine/lambda.about.csv").contains("at radius 1.5, chosen from rows of the base")
    );
    let cutoff = sandbox.rows("results/mine/early-stop-metrics.csv")[0]["cutoff"].clone();
    assert!(sandbox.text("figures/mine/datasets-graph.md").contains(&format!(" {cutoff} (chosen)")));
    assert!(sandbox.text("figures/mine/phase-times.md").contains("| seconds in the first phase |"));
    assert!(
        sandbox.text("figures/mine/claims.md").starts_with(&sandbox.text("figures/mine/claims-summary.md"))
    );
}

#[test]
fn queries_past_the_measured_ones_choose_the_early_stop_radius() {
    let (sandbox, ..) = Sandbox::with_vectors(1000, 700);
    sandbox.write(
        "datasets.toml",
        entry("mine", "base.fbin").replace("'queries.fbin'", "{ path = 'queries.fbin', take = 100 }"),
    );
    sandbox.write("a.toml", format!("{HEAD}{GREEDY}early_stop = true"));
    sandbox.ok("run a.toml --out out");
    assert!(sandbox.text("out/a.about.csv").contains("chosen from 600 further queries"));
    assert_eq!(distinct(&sandbox, "out/a.csv", "queries"), ["100"]);
}

#[test]
fn very_many_queries_keep_their_exact_precision_and_nearly_their_work() {
    let (sandbox, ..) = Sandbox::with_vectors(500, 40_000);
    sandbox.write("datasets.toml", entry("mine", "base.fbin").replace("1.5", "0.9"));
    sandbox.write("a.toml", format!("{HEAD}{}", GREEDY.replace("[1, 2]", "[2]")));
    sandbox.ok("run a.toml --out out");
    sandbox.ok("build --base base.fbin --metric euclidean --degree 8 --out index");
    let all = sandbox.ok("search --index index --queries queries.fbin --radius 0.9 --algorithm greedy --beam 2 --out found.csv");
    let row = &sandbox.rows("out/a.csv")[0];
    let number = |column: &str| row[column].parse::<f64>().unwrap();
    assert!(
        number("counted_queries") < 20_000.0 && all["matches"] == number("results") as u64,
        "{row:?} {all}"
    );
    assert!(
        (number("distance_computations") / all["distance_computations"].as_f64().unwrap() - 1.0).abs() < 0.01
    );
}

#[test]
fn a_list_sweeps_a_build_key_and_a_graph_file_is_searched_as_it_is() {
    let sandbox = sandbox("");
    sandbox.ok("build --base base.fbin --metric euclidean --degree 4 --plain --out index");
    sandbox.ok("export --index index --format diskann --out theirs.graph");
    let experiment = |build: &str| sandbox.write("a.toml", format!("build = {{ {build} }}\n{HEAD}{GREEDY}"));
    experiment("degree = [4, 6], plain = true, graph = ['', 'theirs.graph']");
    sandbox.ok("run a.toml --out out");
    assert_eq!(distinct(&sandbox, "out/a.csv", "degree"), ["", "4", "6"]);
    let work = |build: &str| -> Vec<String> {
        let rows = sandbox.rows("out/a.csv").into_iter().filter(|row| row["build"] == build);
        rows.map(|row| row["distance_computations"].clone()).collect()
    };
    assert!(work("degree=4") == work("graph=theirs.graph") && work("degree=4") != work("degree=6"));
    sandbox.ok("plot out --out figures");
    assert!(sandbox.text("figures/a.svg").contains("Greedy, degree=6"));
    experiment("alpha = [2, 1.5, 2.0]");
    sandbox.ok("run a.toml --out twice");
    assert_eq!(sandbox.rows("twice/a.csv").len(), 2 * sandbox.rows("out/a.csv").len() / 3);
    for (build, words) in [
        ("degree = []", "line 1: the list is empty"),
        ("degree = [4, 1]", "the degree must be"),
        ("degree = 4, graph = 'theirs.graph'", "is built already"),
        ("graph = 'absent'", "absent"),
    ] {
        experiment(build);
        sandbox.fails("run a.toml --out out", words);
    }
}

#[test]
fn a_second_scale_joins_the_first_and_fresh_takes_nothing_from_the_cache() {
    let sandbox = sandbox(&format!("paper_sizes = {{ mine = [300, 700] }}\n{HEAD}{GREEDY}"));
    for scale in ["1K", "paper", "1K"] {
        sandbox.ok(&format!("run a.toml --out out --scale {scale}"));
    }
    assert_eq!(distinct(&sandbox, "out/a.csv", "rows"), ["1000", "300", "700"]);
    assert_eq!(sandbox.rows("out/a.csv").len(), 12);

    sandbox.ok("cache --clear");
    sandbox.ok("run a.toml --out out");
    let truths = children(&sandbox.path("data/cache/truth"));
    let stored = [children(&truths[0]), children(&sandbox.path("data/cache/indexes"))].concat();
    let stamps =
        || stored.iter().map(|path| rangeann_datasets::cache::stamp(path).unwrap()).collect::<Vec<_>>();
    let before = stamps();
    assert_eq!((counts(&sandbox.ok("run a.toml --out out")), stamps()), ((0, 1), before.clone()));
    assert_eq!(counts(&sandbox.ok("run a.toml --out out --fresh")), (1, 0));
    assert!(before.len() == 2 && stamps().iter().all(|stamp| !before.contains(stamp)));
}

#[test]
fn a_failed_run_keeps_the_earlier_rows_and_a_changed_radius_is_pointed_out() {
    let sandbox = sandbox(&format!("{HEAD}{GREEDY}"));
    sandbox.ok("run a.toml --out out --scale 1K");
    sandbox.ok("run a.toml --out out");
    let (before, failures) =
        (sandbox.text("out/a.csv"), || sandbox.text("out/a.about.csv").matches("\nfailure,").count());
    sandbox.write("datasets.toml", entry("mine", "absent.fbin"));
    sandbox.fails("run a.toml --out out", "no such file");
    assert_eq!((sandbox.text("out/a.csv"), failures()), (before, 1));

    sandbox.write("datasets.toml", entry("mine", "base.fbin").replace("1.5", "1.6"));
    let output = sandbox.command("run a.toml --out out").output().unwrap();
    assert!(stderr(&output).contains("a.csv still has mine-1K at the radius 1.5, not 1.6"));
    assert_eq!((sandbox.rows("out/a.csv").len(), failures()), (8, 0));
}

#[test]
fn a_target_gets_a_wider_beam_if_that_does_less_work_and_inf_ends_no_curve() {
    let variant =
        "[[variants]]\nname = 'D'\nalgorithm = 'doubling'\nrestart = true\nbeams = [1, 1500, 2000]\n";
    // Everything matches, so a narrow beam only adds rounds.
    let head = HEAD.replace("stop_at = 1", "stop_at = inf\nradius = 1000\ncompare_at = [0.9]");
    let sandbox = sandbox(&format!("{head}{variant}"));
    sandbox.ok("run a.toml --out out");
    assert_eq!(distinct(&sandbox, "out/a.csv", "beam"), ["1", "1500", "2000"]);
    let rows = sandbox.rows("out/a.csv");
    let least = rows.iter().min_by_key(|row| row["distance_computations"].parse::<u64>().unwrap()).unwrap();
    let aimed = rows.iter().find(|row| row["reached"] == "true").unwrap();
    assert!(aimed["beam"] == least["beam"] && aimed["beam"] != "1");
}

#[test]
fn a_peer_that_fails_keeps_the_points_before_it() {
    let variant = "[[variants]]\nname = 'Peer'\nalgorithm = 'external'\ncommand = ['sh', 'peer.sh']\nparameter = 'p'\nvalues = [1, 2]\n";
    let sandbox = sandbox(&format!("{HEAD}{variant}"));
    let script = r#"field() { sed -n "s/.*\"$1\":\"\([^\"]*\)\".*/\1/p" "$REQUEST"; }
REQUEST=$1
grep -q '"p":2' "$1" && kill -9 $$
[ -z "$(field results)" ] || BINARY truth --base "$(field base)" --queries "$(field queries)" --metric euclidean --radius 1.4 --out "$(field results)"
echo '{"seconds": [0.5]}' > "$(field response)"
"#;
    sandbox.write("peer.sh", script.replace("BINARY", &format!("'{BINARY}'")));
    expect_failure(&sandbox.command("run a.toml --out out").output().unwrap(), "Peer: sh failed");
    let columns = ["setting", "curve_end", "qps"].map(|column| distinct(&sandbox, "out/a.csv", column));
    assert_eq!(columns, [["p=1"], ["failure"], ["200"]]);
}

#[test]
fn the_paper_s_plan_counts_its_real_queries_and_faiss() {
    let sandbox = Sandbox::new();
    let plan = |file: &str, flags: &str| {
        std::fs::copy(crate::repository().join(format!("experiments/{file}.toml")), sandbox.path("a.toml"))
            .unwrap();
        sandbox.ok(&format!("run a.toml --dry-run --threads 2 {flags}"))
    };
    let memory = |flags| plan("qps-precision", flags)["stages"][3]["memory_bytes"].as_u64().unwrap();
    assert!(memory("--only ssnpp --python python3") > memory("--only ssnpp") + (512 << 20));
    // 500,000 queries of GIST would take 4 GB.
    assert!(
        plan("qps-precision", "--only gist")["stages"][1]["memory_bytes"].as_u64().unwrap() < 200_000_000
    );
    let stages = plan("phase-times", "--scale paper")["stages"].clone();
    let sizes: BTreeSet<_> =
        stages.as_array().unwrap().iter().map(|stage| stage["data"].as_str().unwrap()).collect();
    assert_eq!(Vec::from_iter(sizes), ["bigann-100M", "bigann-1M", "msmarco-1M"]);
}

#[test]
fn results_and_experiments_of_version_1_still_open_and_run() {
    let sandbox = sandbox("");
    std::fs::create_dir(sandbox.path("old")).unwrap();
    for file in children(&crate::fixture("v1-results")) {
        std::fs::copy(&file, sandbox.path("old").join(file.file_name().unwrap())).unwrap();
    }
    sandbox.ok("plot old --out figures");
    assert!(
        sandbox.text("figures/result-counts.md").contains("| photo-sift-1M | 9286 | 205 | 165 | 177 | 167 |")
    );
    assert!(
        sandbox.text("figures/datasets-graph.md").contains("| photo-sift-1M | 64 | 128 | 1.15 | 40000 |")
    );

    // New rows join the old, which keep every cell.
    let before = sandbox.rows("old/top-k.csv");
    sandbox.ok("run old/top-k.toml --only mine --out old");
    let after = sandbox.rows("old/top-k.csv");
    assert!(after.len() > before.len());
    assert!(
        before.iter().zip(&after).all(|(old, new)| old.iter().all(|(column, cell)| new[column] == *cell))
    );
}

#[test]
fn every_registered_search_runs_and_techniques_answer_to_their_older_names() {
    let (sandbox, ..) = Sandbox::with_vectors(9000, 100);
    sandbox.write("datasets.toml", entry("mine", "base.fbin"));
    let searches = rangeann_index::Algorithm::all().skip(1);
    let searches =
        searches.map(|name| format!("[[variants]]\nname = '{name}'\nalgorithm = '{name}'\nbeams = [4]\n"));
    let auto = |name: &str, keys: &str| {
        format!("[[variants]]\nname = '{name}'\nalgorithm = 'auto'\nrecalls = [0.9]\n{keys}\n")
    };
    let pairs = [
        ["second-cells", "spills"],
        ["groups", "coarse-cells"],
        ["slope", "radius-thresholds"],
        ["cut", "point-threshold"],
        ["signs", "binary-codes"],
    ];
    let without = pairs.as_flattened().iter().map(|name| auto(name, &format!("without = '{name}'")));
    sandbox.write(
        "a.toml",
        HEAD.to_owned() + &String::from_iter(searches.chain(without).chain([auto("all", "")])),
    );
    sandbox.ok("run a.toml --out out --time-budget 0.001");
    let rows = sandbox.rows("out/a.csv");
    let row = |variant: &str| rows.iter().find(|row| row["variant"] == variant).unwrap();
    rangeann_index::Algorithm::all()
        .skip(1)
        .for_each(|search| assert_eq!(row(search.name())["algorithm"], search.name()));
    let work = |variant: &str| &row(variant)["distance_computations"];
    assert!(pairs.iter().all(|[old, new]| work(old) == work(new)));
    assert_ne!(work("groups"), work("all"));
}
