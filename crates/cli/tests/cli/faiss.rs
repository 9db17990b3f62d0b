use crate::experiments::{HEAD, entry, sandbox};
use crate::stderr;

#[test]
#[ignore = "needs Python: `make test-slow` runs it"]
fn the_real_faiss_agrees_with_our_truth_under_every_metric() {
    let variant = "[[variants]]\nname = 'FAISS'\nalgorithm = 'faiss'\noptions = { factory = 'ivf-flat' }\nparameter = 'nprobe'\nvalues = [1, 999]\n";
    let sandbox = sandbox(&format!("{HEAD}{variant}").replace("repetitions = 2", "repetitions = 1"));
    let python = std::env::var("RANGEANN_TEST_PYTHON").unwrap();
    for (metric, radius) in [("euclidean", "1.5"), ("sqeuclidean", "2.25"), ("cosine", "0.1"), ("ip", "-10")]
    {
        sandbox.write(
            "datasets.toml",
            entry("mine", "base.fbin").replace("euclidean", metric).replace("1.5", radius),
        );
        let output = sandbox.command("run a.toml --out out --python").arg(&python).output().unwrap();
        assert!(output.status.success(), "{}", stderr(&output));
        let rows = sandbox.rows("out/a.csv");
        let precisions: Vec<f64> = rows.iter().map(|row| row["average_precision"].parse().unwrap()).collect();
        assert!(
            precisions[0] < 0.95 && precisions[1] > 0.999 && rows[1]["outside_radius"] == "0",
            "{metric}: {rows:?}"
        );
    }
}

#[test]
#[ignore = "needs Python: `make test-slow` runs it"]
fn false_hits_are_counted_and_chunks_change_no_answer() {
    // Four of sixteen dimensions are kept, so most points seem to be within the radius.
    let variant = "[[variants]]\nname = 'FAISS'\nalgorithm = 'faiss'\nparameter = 'nprobe'\nvalues = [16]\n\
        options = { factory = 'OPQ2_4,IVF16_HNSW32,PQ4x4fsr' }\n";
    let sandbox = sandbox(&format!("{HEAD}{variant}").replace("repetitions = 2", "repetitions = 1"));
    let python = std::env::var("RANGEANN_TEST_PYTHON").unwrap();
    // This Python gives the adapter room for one query at a time.
    let script = format!(
        "#!/bin/sh\n[ -e tight ] && [ -e \"$3\" ] && sed -i 's/\"search_bytes\":[0-9]*/\"search_bytes\":1/' \"$3\"\nexec '{python}' \"$@\"\n"
    );
    sandbox.write("python", script);
    std::fs::set_permissions(sandbox.path("python"), std::os::unix::fs::PermissionsExt::from_mode(0o755))
        .unwrap();
    sandbox.ok("run a.toml --out whole --python ./python");
    sandbox.write("tight", "");
    assert_eq!(sandbox.ok("run a.toml --out chunks --python ./python --time-budget 9")["measured"], 1);
    sandbox.ok("diff whole chunks");
    let row = &sandbox.rows("chunks/a.csv")[0];
    let count = |column: &str| row[column].parse::<u64>().unwrap();
    assert!(count("outside_radius") > count("results") && count("results") > 0, "{row:?}");
    assert!(count("distance_computations") >= 2000 * 100, "{row:?}");
}

#[test]
#[ignore = "needs Python: `make test-slow` runs it"]
fn ht_is_swept_only_for_codes_that_take_it_and_a_low_one_loses_matches() {
    let variant = |name: &str, factory: &str| {
        let sweep = "parameter = 'nprobe'\nvalues = [4]\nseries = { ht = [2, 0] }";
        format!(
            "[[variants]]\nname = '{name}'\nalgorithm = 'faiss'\noptions = {{ factory = '{factory}' }}\n{sweep}\n"
        )
    };
    let variants = variant("PQ", "IVF4,PQ2") + &variant("Flat", "IVF4,Flat");
    let sandbox = sandbox(&format!("{HEAD}{variants}").replace("repetitions = 2", "repetitions = 1"));
    sandbox.ok(&format!("run a.toml --out out --python {}", std::env::var("RANGEANN_TEST_PYTHON").unwrap()));
    let rows = sandbox.rows("out/a.csv");
    assert_eq!(
        Vec::from_iter(rows.iter().map(|row| &row["setting"])),
        ["ht=2 nprobe=4", "ht=0 nprobe=4", "nprobe=4"]
    );
    let results = |place: usize| rows[place]["results"].parse::<u64>().unwrap();
    assert!(2 * results(0) < results(1), "{rows:?}");
}

#[test]
#[ignore = "needs Python: `make test-slow` runs it"]
fn counts_from_a_sample_of_the_queries_without_a_match_stand_for_all() {
    let (sandbox, ..) = crate::Sandbox::with_vectors(500, 8000);
    sandbox.write("datasets.toml", entry("mine", "base.fbin").replace("1.5", "0.9"));
    let variant = "[[variants]]\nname = 'FAISS'\nalgorithm = 'faiss'\noptions = { factory = 'IVF4,Flat' }\nparameter = 'nprobe'\nvalues = [4]\n";
    sandbox.write("a.toml", format!("{HEAD}{variant}"));
    sandbox.ok(&format!("run a.toml --out out --python {}", std::env::var("RANGEANN_TEST_PYTHON").unwrap()));
    let row = &sandbox.rows("out/a.csv")[0];
    // Every cell is probed, so each query meets each row.
    assert_eq!([&row["average_precision"], &row["distance_computations"]], ["1", "4000000"]);
    assert!(row["counted_queries"].parse::<usize>().unwrap() < 4000, "{row:?}");
}

#[test]
#[ignore = "needs the benchmark's libraries: `make test-peers` runs it"]
fn the_other_peers_reach_the_strict_point() {
    let (sandbox, root) = (sandbox(""), crate::repository());
    let experiment = std::fs::read_to_string(root.join("experiments/bench/peers.toml")).unwrap();
    sandbox.write("a.toml", experiment.replace("../..", root.to_str().unwrap()));
    let python = std::env::var("RANGEANN_TEST_PYTHON").unwrap();
    let output =
        sandbox.command("run a.toml --out out --time-budget 0.1 --python").arg(python).output().unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
    let rows = sandbox.rows("out/a.csv");
    for peer in ["FAISS-IVF PQ4", "SymphonyQG", "IVF-RaBitQ", "ScaNN", "DiskANN"] {
        assert!(
            rows.iter().any(|row| row["variant"] == peer && row["reached"] == "true"),
            "{peer}: {rows:?}"
        );
    }
}
