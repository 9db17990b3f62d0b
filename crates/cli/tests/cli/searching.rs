use rangeann_core::{Metric, Vectors, kernels};
use rangeann_formats::big_ann;
use rangeann_formats::results;
use rangeann_testing::BruteForce;

use crate::{Sandbox, expect_failure, fixture, repository, stderr};

#[test]
fn truth_build_search_and_score_agree_with_brute_force() {
    let (sandbox, base, queries) = Sandbox::with_vectors(3000, 100);
    let expected = BruteForce::new(&base, &queries, Metric::Ip).within(-10.5);
    assert!(expected.total() > 1000);
    sandbox
        .ok("truth --base base.fbin --queries queries.fbin --metric ip --radius -10.5 --out truth.rangeres");
    assert!(results::read(&sandbox.path("truth.rangeres"), None).unwrap() == expected);
    sandbox.ok("build --base base.fbin --metric ip --out index --degree 48 --build-beam 96 --alpha 1.2");
    for flags in [
        "",
        "--algorithm greedy --beam 32 --early-stop-radius -3",
        "--algorithm doubling --lambda 0.5",
        "--algorithm beam --beam 999",
    ] {
        let summary = sandbox.ok(&format!(
            "search --index index --queries queries.fbin --radius -10.5 --out found.csv {flags}"
        ));
        assert!(
            summary["search_seconds"].as_f64() > Some(0.0)
                && summary["calibration_seconds"].is_f64()
                && summary["distance_computations"].as_u64() > Some(0)
        );
        let score = sandbox.ok("score --truth truth.rangeres --results found.csv");
        assert!(score["average_precision"].as_f64() >= Some(0.99) && score["wrong"] == 0, "{flags}: {score}");
    }
    assert_eq!(sandbox.ok("info index --verify")["rows"], 3000);
    assert_eq!(sandbox.ok("info truth.rangeres")["matches"], expected.total());
}

#[test]
fn the_graph_is_built_once_by_whatever_needs_it_first() {
    let (sandbox, ..) = Sandbox::with_vectors(1000, 20);
    let build = |flags: &str| {
        sandbox.ok(&format!("build --base base.fbin --metric euclidean {flags}"))["has_graph"] == true
    };
    assert!(
        ["--degree 64", "--build-beam 128", "--alpha 1.15", "--with-graph"]
            .iter()
            .all(|flag| build(&format!("{flag} --out eager")))
    );
    let searches = rangeann_index::Algorithm::all().skip(1).map(|algorithm| {
        format!("search --queries queries.fbin --radius 2 --algorithm {algorithm} --beam 3")
    });
    for line in searches.chain(["export".into()]) {
        assert!(
            !build("--out index")
                && sandbox.bytes("index").len() + 4 * 64 * 1000 <= sandbox.bytes("eager").len()
        );
        let _ = std::fs::remove_file(sandbox.path("out.csv"));
        let run = |index: &str| {
            let output = sandbox.command(&format!("{line} --index {index} --out out.csv")).output().unwrap();
            assert!(output.status.success(), "{}", stderr(&output));
            (stderr(&output).contains("index has no graph yet"), sandbox.bytes("out.csv"))
        };
        let expected = run("eager").1;
        assert!(run("index") == (true, expected.clone()) && run("index") == (false, expected), "{line}");
        assert!(sandbox.bytes("index") == sandbox.bytes("eager"), "{line}");
    }

    // A disk with no room for the graph costs the next search its time, and nothing else.
    build("--out index");
    let (before, search) = (
        sandbox.bytes("index"),
        "search --index index --queries queries.fbin --radius 1 --algorithm greedy --out out.csv",
    );
    let output = sandbox.limited("trap '' XFSZ; ulimit -f 40", search).output().unwrap();
    assert!(
        output.status.success()
            && stderr(&output).contains("cannot be stored")
            && sandbox.bytes("index") == before
    );
}

#[test]
fn every_kernel_gives_the_same_files() {
    let (sandbox, ..) = Sandbox::with_vectors(2000, 100);
    let outputs = kernels::available().into_iter().map(|kernels| {
        let lines = [
            "truth --base base.fbin --queries queries.fbin --metric cosine --radius 0.2 --out truth.rangeres",
            "build --base base.fbin --metric cosine --out index",
            "search --index index --queries queries.fbin --radius 0.2 --out found.rangeres --algorithm greedy --beam 2 --json",
        ];
        let said = lines.map(|line| sandbox.command(line).env("RANGEANN_KERNEL", kernels.name()).output().unwrap().stdout);
        assert!(String::from_utf8_lossy(&said[2]).contains(kernels.name()));
        ["truth.rangeres", "index", "found.rangeres"].map(|name| sandbox.bytes(name))
    });
    assert!(outputs.collect::<Vec<_>>().windows(2).all(|pair| pair[0] == pair[1]));
    expect_failure(
        &sandbox.command("info base.fbin").env("RANGEANN_KERNEL", "sse").output().unwrap(),
        "this CPU offers: portable",
    );
}

#[test]
fn float_queries_on_bytes_are_not_rounded() {
    let sandbox = Sandbox::new();
    big_ann::write(&sandbox.path("base.u8bin"), &Vectors::new(vec![0u8, 1, 255], 1).unwrap()).unwrap();
    sandbox.write("queries.csv", "0.25\n-1.5\n300\n");
    sandbox.write("radii.txt", "radius\n0.75\n1.5\n44\n");
    sandbox.ok("build --base base.u8bin --metric euclidean --out index");
    for start in [
        "truth --base base.u8bin --metric euclidean",
        "search --index index",
        "search --index index --algorithm greedy",
    ] {
        sandbox.ok(&format!("{start} --queries queries.csv --radii radii.txt --out out.csv"));
        assert_eq!(sandbox.text("out.csv"), "query,id,distance\n0,0,0.25\n0,1,0.75\n1,0,1.5\n");
        assert_eq!(
            sandbox.ok(&format!("{start} --queries queries.csv --radius 2 --max-results 1 --out out.csv"))["truncated_queries"],
            serde_json::json!([0])
        );
    }
}

#[test]
fn no_queries_give_empty_results_and_no_score() {
    let (sandbox, ..) = Sandbox::with_vectors(50, 0);
    sandbox.ok(
        "truth --base base.fbin --queries queries.fbin --metric euclidean --radius 1 --out truth.rangeres",
    );
    sandbox.ok("build --base base.fbin --metric euclidean --out index");
    sandbox.ok("search --index index --queries queries.fbin --radius 1 --out found.rangeres");
    assert_eq!(sandbox.bytes("found.rangeres"), [0; 8]);
    assert!(
        sandbox.ok("score --truth truth.rangeres --results found.rangeres")["average_precision"].is_null()
    );
}

#[test]
fn a_huge_radius_streams_within_a_memory_cap_and_gets_a_hint() {
    let (sandbox, ..) = Sandbox::with_vectors(20_000, 1500);
    sandbox.ok("build --base base.fbin --metric sqeuclidean --out index --degree 8 --build-beam 16");
    for start in ["truth --base base.fbin --metric sqeuclidean", "search --index index"] {
        // The matches alone take 240 MB.
        let output = sandbox
            .limited(
                "ulimit -v 250000",
                &format!("{start} --queries queries.fbin --radius 1e9 --out all.rangeids --threads 2"),
            )
            .output()
            .unwrap();
        assert!(
            output.status.success() && stderr(&output).contains("most of the vectors matched"),
            "{}",
            stderr(&output)
        );
        assert_eq!(
            std::fs::metadata(sandbox.path("all.rangeids")).unwrap().len(),
            8 + 4 * (1500 + 30_000_000)
        );
    }
}

#[test]
fn the_suggested_radius_does_what_the_table_says() {
    let (sandbox, base, queries) = Sandbox::with_vectors(3000, 400);
    let (advice, brute) = (
        sandbox.ok("radius --base base.fbin --queries queries.fbin --metric ip --plot curve.svg"),
        BruteForce::new(&base, &queries, Metric::Ip),
    );
    for row in advice["radii"].as_array().unwrap() {
        let truth = brute.within(row["radius"].as_f64().unwrap());
        let without = (0..400).filter(|&query| truth.ids(query).is_empty()).count() as f64 / 400.0;
        let ratio = row["mean_matches"].as_f64().unwrap() * 400.0 / truth.total() as f64;
        assert!(
            (row["share_without_match"].as_f64().unwrap() - without).abs() < 0.003
                && (0.6..1.6).contains(&ratio),
            "{row}"
        );
        assert!(row["radius"] != advice["suggested_radius"] || (0.49..0.96).contains(&without));
    }
    assert!(sandbox.text("curve.svg").contains("Mean matches per query"));
}

#[test]
fn the_readme_example_runs() {
    let sandbox = Sandbox::new();
    for name in ["base.npy", "queries.npy"] {
        std::fs::copy(fixture("formats/f32.npy"), sandbox.path(name)).unwrap();
    }
    let readme = std::fs::read_to_string(repository().join("README.md")).unwrap();
    let lines: Vec<&str> = readme
        .lines()
        .filter_map(|line| line.strip_prefix("rangeann "))
        .filter(|line| line.contains(" --"))
        .collect();
    assert!(lines.len() >= 4);
    for line in lines {
        sandbox.ok(line);
        if line.contains("matches.parquet") {
            sandbox.ok(&line.replace(".parquet", ".csv"));
        }
    }
    assert!(sandbox.text("matches.csv").starts_with("query,id,distance\n0,0,0\n"));
    // The Rust example runs as the documentation test of the index crate.
    let example =
        std::fs::read_to_string(repository().join("crates/index/examples/range_search.rs")).unwrap();
    assert!(readme.contains(example.split_once('\n').unwrap().1));
}

#[test]
fn a_printed_distance_finds_its_point_again() {
    let (sandbox, ..) = Sandbox::with_vectors(1000, 200);
    for metric in ["sqeuclidean", "euclidean", "ip", "cosine"] {
        let truth = format!("truth --base base.fbin --metric {metric}");
        sandbox.ok(&format!("{truth} --queries queries.fbin --radius inf --max-results 5 --out five.csv"));
        let fifths = sandbox.rows("five.csv").into_iter().skip(4).step_by(5);
        sandbox.write("radii.txt", String::from_iter(fifths.map(|row| format!("{}\n", row["distance"]))));
        sandbox.ok(&format!("build --base base.fbin --metric {metric} --out index"));
        for line in
            [&truth, "search --index index --recall 1", "search --index index --algorithm beam --beam 1000"]
        {
            sandbox.ok(&format!("{line} --queries queries.fbin --radii radii.txt --out again.csv"));
            assert!(sandbox.text("again.csv") == sandbox.text("five.csv"), "{metric}: {line}");
        }
    }
}

#[test]
fn a_score_warns_of_files_that_do_not_belong_together() {
    let (sandbox, ..) = Sandbox::with_vectors(1000, 50);
    for (name, settings) in
        [("3", "euclidean --radius 2"), ("4", "euclidean --radius 3"), ("9", "sqeuclidean --radius 4")]
    {
        sandbox.ok(&format!(
            "truth --base base.fbin --queries queries.fbin --metric {settings} --out {name}.rangeres"
        ));
    }
    let notes = |truth, results| {
        sandbox.notes(&format!("score --truth {truth}.rangeres --results {results}.rangeres"))
    };
    assert_eq!(notes(3, 3), "");
    assert!(notes(3, 4).contains("truth was probably made with a smaller radius"));
    assert!(notes(4, 3).contains("results were probably made with a smaller radius"));
    assert!(notes(3, 9).contains("different metrics"));
    assert!(sandbox.ok("score --truth 3.rangeres --results 4.rangeres")["warning"].is_string());
}
