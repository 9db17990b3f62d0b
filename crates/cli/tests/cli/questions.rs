//! Lists that sweep a key, data cut to fewer dimensions, and figures of chosen columns.

use rangeann_core::{Metric, Vectors};
use rangeann_formats::big_ann;
use rangeann_testing::{BruteForce, cloud};

use crate::Sandbox;
use crate::experiments::{GREEDY, HEAD, entry, sandbox};
use crate::sweeps::distinct;

fn matches_within(brute: &BruteForce, radius: f64) -> String {
    brute.0.iter().flatten().filter(|&&distance| distance <= radius).count().to_string()
}

#[test]
fn a_list_gives_what_each_of_its_values_gives_alone() {
    let sandbox = sandbox("");
    let run = |radius: &str, lambda: &str, limit: &str| {
        let keys = format!("lambda = {lambda}\nvisit_limit = {limit}\nearly_stop_cutoff = 1.6\n");
        sandbox
            .write("a.toml", format!("radius = {radius}\n{HEAD}{}{keys}", GREEDY.replace("[1, 2]", "[8]")));
        sandbox.ok("run a.toml --out out --time-budget 0.01");
        sandbox.rows("out/a.csv")
    };
    let (alone, all) = (run("1.4", "0.25", "9"), run("[1.4, 1.5]", "[1, 0.25]", "[2, 9]"));
    let own = all
        .iter()
        .find(|row| row["swept"] == "radius=1.4" && row["variant"] == "Greedy, lambda=0.25, visit_limit=9");
    assert_eq!(own.unwrap()["distance_computations"], alone[0]["distance_computations"]);
    assert_eq!(distinct(&sandbox, "out/a.csv", "distance_computations").len(), 8);
    sandbox.ok("plot out --out figures");
    assert_eq!(distinct(&sandbox, "figures/a.csv", "data"), ["mine-2K, radius=1.4", "mine-2K, radius=1.5"]);
}

#[test]
fn mean_matches_chooses_the_radii_of_a_kind_that_times_nothing() {
    let (sandbox, base, queries) = Sandbox::with_vectors(2000, 100);
    sandbox.write("datasets.toml", entry("mine", "base.fbin") + "resembles = ['deep']");
    sandbox.write("a.toml", "kind = 'result-counts'\ndatasets = ['mine']\nmean_matches = [1, 20]");
    sandbox.ok("run a.toml --out out");
    let brute = BruteForce::new(&base, &queries, Metric::Euclidean);
    for row in sandbox.rows("out/a.csv") {
        let mean: f64 = row["swept"].strip_prefix("mean_matches=").unwrap().parse().unwrap();
        assert_eq!(row["total_matches"], matches_within(&brute, row["radius"].parse().unwrap()));
        assert!(
            (row["total_matches"].parse::<f64>().unwrap() / (100.0 * mean) - 1.0).abs() < 0.05,
            "{row:?}"
        );
    }
    sandbox.ok("plot out --out figures");
    let table = sandbox.text("figures/a-beside-paper.md");
    assert_eq!(
        table.matches("| the paper's DEEP-1M | 10000 | 0.77% | 9923 | 56 | 19 | 2 | 0 |").count(),
        2,
        "{table}"
    );
}

#[test]
fn data_that_lies_in_three_dimensions_keeps_its_matches_when_cut_to_three() {
    let sandbox = sandbox("kind = 'result-counts'\ndatasets = ['mine']\nradius = 0.5\ndimensions = [2, 3]");
    let [base, queries] = [("base.fbin", 2000, 1), ("queries.fbin", 100, 2)].map(|(name, rows, seed)| {
        // Each coordinate is written four times in a row, so the first three columns hold only one of them.
        let vectors =
            Vectors::new(Vec::from_iter(cloud(rows, 3, seed).into_iter().flat_map(|x| [x; 4])), 12).unwrap();
        big_ann::write(&sandbox.path(name), &vectors).unwrap();
        vectors
    });
    sandbox.ok("run a.toml --out out");
    let rows = sandbox.rows("out/a.csv");
    let total = |dim: &str| {
        rows.iter().find(|row| row["dim"] == dim).unwrap()["total_matches"].parse::<f64>().unwrap()
    };
    let whole: f64 =
        matches_within(&BruteForce::new(&base, &queries, Metric::Euclidean), 0.5).parse().unwrap();
    assert!(
        whole > 100.0 && (total("3") - whole).abs() <= 1.0 && total("2") > 1.2 * whole,
        "{whole} {rows:?}"
    );
    sandbox.write("a.toml", sandbox.text("a.toml").replace("[2, 3]", "13"));
    sandbox.fails("run a.toml --out out", "it has 12 dimensions, fewer than the 13");
}

#[test]
fn the_examples_plot_the_gain_over_beam_search_against_degree_and_dimension() {
    let sandbox = sandbox("");
    for (name, column, values) in
        [("degree", "degree", "[16, 32, 64, 96]"), ("dimension", "dim", "[8, 16, 32, 64]")]
    {
        let example =
            std::fs::read_to_string(crate::repository().join(format!("experiments/examples/{name}.toml")));
        // Counted work, unlike a time, can be checked against the rows.
        sandbox.write(
            "a.toml",
            example.unwrap().replace(values, "[8, 12]").replace("\"qps\"", "'distance_computations'"),
        );
        sandbox.ok(&format!("run a.toml --only mine --out {name} --time-budget 0.01"));
        sandbox.ok(&format!("plot {name} --out figures"));
        let (rows, points) = (sandbox.rows(&format!("{name}/a.csv")), sandbox.rows("figures/a-plot.csv"));
        assert_eq!(points.len(), 4);
        for point in points {
            let work = |variant: &str| {
                let row = rows.iter().find(|row| row["variant"] == variant && row[column] == point[column]);
                row.unwrap()["distance_computations"].parse::<f64>().unwrap()
            };
            let expected = work(&point["series"]) / work("Beam search");
            assert!((point["median"].parse::<f64>().unwrap() / expected - 1.0).abs() < 0.01, "{point:?}");
        }
        assert!(
            sandbox.text("figures/a.svg").contains("distance_computations divided by that of Beam search")
        );
    }
}

#[test]
fn a_plot_keeps_radii_and_targets_apart_and_joins_the_values_of_its_x() {
    let sandbox = sandbox(
        "kind = 'speed'\ndatasets = ['mine']\nradius = [1.4, 1.5, 1.5]\n\
         targets = [{ average_precision = 0.5 }, { average_precision = 0.9 }]\n\
         [plot]\nx = 'lambda'\ny = 'distance_computations'\nrelative_to = 'B'\n\
         [[variants]]\nname = 'B'\nalgorithm = 'beam'\n\
         [[variants]]\nname = 'G'\nalgorithm = 'greedy'\nlambda = [0.5, 1, 1]",
    );
    sandbox.ok("run a.toml --out out --time-budget 0.01");
    sandbox.ok("plot out --out figures");
    let (rows, points) = (sandbox.rows("out/a.csv"), sandbox.rows("figures/a-plot.csv"));
    assert_eq!(points.len(), 8);
    for point in points {
        let work = |variant: &str| {
            let row = rows.iter().find(|row| {
                let panel =
                    format!("mine-2K, radius={}, at precision {}", row["radius"], row["target_precision"]);
                row["variant"] == variant && panel == point["panel"]
            });
            row.unwrap()["distance_computations"].parse::<f64>().unwrap()
        };
        let expected = work(&format!("G, lambda={}", point["lambda"])) / work("B");
        assert!((point["median"].parse::<f64>().unwrap() / expected - 1.0).abs() < 0.01, "{point:?}");
        assert_eq!((&*point["series"], &*point["note"]), ("G", ""));
    }
}

#[test]
fn a_question_that_has_no_answer_is_refused() {
    let plot = "[plot]\nx = 'average_precision'\ny = 'qps'\nrelative_to = 'Greedy'\n";
    let sandbox = sandbox(&format!("{HEAD}{plot}{GREEDY}"));
    sandbox.fails("run a.toml --out out", "needs a common point");
    sandbox.write("a.toml", "kind = 'early-stop-metrics'\ndatasets = ['mine']\nbeam = 4\nstep = 1000");
    sandbox.fails("run a.toml --out out", "gets as far as step 1000");
}
