//! Early stops that a run tunes or learns, and the steps that it exports.

use std::collections::HashMap;

use rangeann_core::{Metric, Vectors};
use rangeann_formats::big_ann;
use rangeann_testing::{BruteForce, cloud};

use crate::Sandbox;
use crate::experiments::{HEAD, entry};

const QUERIES: usize = 6000;
const MEASURED: usize = 2000;

/// Every fifth query is a row of the base moved a little, and the others are far from all. `seed` makes the
/// measured ones, and the rest are always the same.
fn sandbox(seed: u64) -> Sandbox {
    let (sandbox, ..) = Sandbox::with_vectors(4000, 1);
    let (base, offsets) =
        (cloud(4000, 16, 1), [cloud(MEASURED, 16, seed), cloud(QUERIES - MEASURED, 16, 9)].concat());
    let value = |(place, offset): (usize, &f32)| match place / 16 % 5 {
        0 => base[place % base.len()] + 0.01 * offset,
        _ => 3.0 * offset,
    };
    let queries = Vectors::new(Vec::from_iter(offsets.iter().enumerate().map(value)), 16).unwrap();
    big_ann::write(&sandbox.path("queries.fbin"), &queries).unwrap();
    let queries = format!("{{ path = 'queries.fbin', take = {MEASURED} }}");
    sandbox.write(
        "datasets.toml",
        entry("mine", "base.fbin").replace("'queries.fbin'", &queries).replace("1.5", "0.3"),
    );
    let experiment = std::fs::read_to_string(crate::repository().join("experiments/learned-stop.toml"));
    sandbox.write("a.toml", experiment.unwrap());
    sandbox.ok("run a.toml --only mine --out out --time-budget 0.01");
    sandbox
}

fn at_target(sandbox: &Sandbox, variant: &str) -> HashMap<String, String> {
    let mut rows = sandbox.rows("out/a.csv").into_iter();
    rows.find(|row| row["variant"] == variant && row["target_precision"] == "0.99").unwrap()
}

#[test]
fn rules_save_work_at_equal_precision_and_owe_nothing_to_the_measured_queries() {
    let [first, second] = [2, 3].map(sandbox);
    let rules = |sandbox: &Sandbox| {
        let facts = sandbox.rows("out/a.about.csv").into_iter();
        Vec::from_iter(
            facts.filter(|fact| fact["key"] == "early_stop_radius").map(|fact| fact["value"].clone()),
        )
    };
    assert_eq!(rules(&first), rules(&second));
    assert!(
        rules(&first).len() == 8
            && rules(&first).iter().all(|rule| rule.contains("from 4000 further queries"))
    );

    let rows = ["No early stop", "Tuned rule", "Learned rule"].map(|variant| at_target(&first, variant));
    let [none, tuned, learned] =
        rows.each_ref().map(|row| row["distance_computations"].parse::<f64>().unwrap());
    assert!(
        rows.iter().all(|row| row["reached"] == "true" && row["resampled_work"].split(' ').count() == 100)
    );
    assert!(none > 1.25 * tuned && tuned > learned, "{none} {tuned} {learned}");
    assert_ne!(rows[1]["distance_computations"], at_target(&second, "Tuned rule")["distance_computations"]);

    // The rule that the CSV names is the one that was measured.
    let [beam, cutoff, limit] = ["beam", "early_stop_cutoff", "visit_limit"].map(|column| &rows[1][column]);
    let keys = format!("beams = [{beam}]\nearly_stop_cutoff = {cutoff}\nvisit_limit = {limit}");
    first.write("b.toml", format!("{HEAD}[[variants]]\nname = 'Given'\nalgorithm = 'greedy'\n{keys}"));
    first.ok("run b.toml --out given");
    assert_eq!(first.rows("given/b.csv")[0]["distance_computations"], rows[1]["distance_computations"]);

    // Every rule's curve goes on to the fixed beam, however early it reaches its target.
    let effect = std::fs::read_to_string(crate::repository().join("experiments/early-stop-effect.toml"));
    first.write("c.toml", effect.unwrap());
    first.ok("run c.toml --only mine --out effect --time-budget 0.01");
    let curves = first.rows("effect/c.csv");
    assert!(curves.iter().any(|row| row["beam"] == "64" && row["early_stop_cutoff"] == *cutoff));

    first.ok("plot out --out figures");
    let table = first.rows("figures/a.csv");
    let gain: f64 = table[1]["gain in distances"].split(' ').next().unwrap().parse().unwrap();
    assert!((gain * learned / tuned - 1.0).abs() < 0.01 && first.path("figures/a.png").exists(), "{table:?}");
}

#[test]
fn exported_steps_end_at_each_query_s_true_nearest_distance() {
    let (sandbox, base, queries) = Sandbox::with_vectors(300, 20);
    sandbox.write("datasets.toml", entry("mine", "base.fbin"));
    sandbox
        .write("a.toml", "kind = 'early-stop-metrics'\ndatasets = ['mine']\nbeam = 300\nexport_steps = true");
    sandbox.ok("run a.toml --out out");
    sandbox.ok("plot out --out figures");
    let (rows, brute) =
        (sandbox.rows("out/a.steps/mine-300.csv"), BruteForce::new(&base, &queries, Metric::Euclidean));
    // A beam as wide as the base visits every row.
    assert_eq!(rows.len(), 20 * 300);
    for (distances, steps) in brute.0.iter().zip(rows.chunks(300)) {
        let last = |column: &str| steps[299][column].parse::<f64>().unwrap();
        let matches = distances.iter().filter(|&&distance| distance <= 1.5).count() as f64;
        assert_eq!([last("step"), last("matches"), last("found")], [299.0, matches, matches]);
        assert!((last("d_top1") - distances.iter().copied().fold(f64::MAX, f64::min)).abs() < 0.05);
    }
}
