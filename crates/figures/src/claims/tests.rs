//! The rules, on made-up rows.

use rangeann_core::Metric;
use rangeann_measurements::{Algorithm, CountBin, MostMatches, RadiusPoint, StopBin, Subset, Timing, Values};

use super::*;

fn measurement(kind: Kind, like: &str, rows: usize, values: impl Into<Values>) -> Measurement {
    let [suite, dataset, title, resembles] = [Data::STANDINS, like, like, like].map(str::to_owned);
    let (metric, swept) = (Metric::Ip, String::new());
    let data = Data { kind, suite, dataset, title, rows, dim: 8, queries: 10_000, metric, resembles, swept };
    Measurement { data, build: Default::default(), values: values.into(), stamp: Default::default() }
}

/// A setting that reaches 0.99, with its throughput in each repetition.
fn timed(algorithm: Algorithm, distances: u64, qps: &[f64]) -> Vec<Timing> {
    let row = |(repetition, &qps)| Timing {
        variant: format!("{algorithm:?}"),
        algorithm: algorithm.clone(),
        setting: "a".into(),
        mean_matches: 1.0,
        restart: Some(true),
        target_precision: Some(0.99),
        reached: Some(true),
        average_precision: Some(0.995),
        distance_computations: Some(distances),
        repetition: Some(repetition),
        qps: Some(qps),
        ..Timing::default()
    };
    qps.iter().enumerate().map(row).collect()
}

fn changed(rows: Vec<Timing>, change: impl Fn(&mut Timing)) -> Vec<Timing> {
    rows.into_iter().map(|mut row| (change(&mut row), row).1).collect()
}

/// The same setting on a curve that ends at a precision of 0.101.
fn missing(rows: Vec<Timing>) -> Vec<Timing> {
    let rows = changed(rows, |row| row.average_precision = Some(0.101));
    let missed = Timing { reached: Some(false), qps: None, repetition: None, ..rows[0].clone() };
    [vec![missed], changed(rows, |row| (row.target_precision, row.reached) = (None, None))].concat()
}

fn results(kind: Kind, workloads: Vec<(&str, usize, Vec<impl Into<Values>>)>) -> Results {
    let rows = workloads
        .into_iter()
        .flat_map(|(like, size, rows)| rows.into_iter().map(move |row| measurement(kind, like, size, row)));
    Results { name: kind.to_string(), kind, measurements: rows.collect(), about: Vec::new() }
}

/// The first line of `claims.csv` for a claim, or else of `measurements.csv`: what was measured, and the verdict.
fn line(title: &str, experiments: &[Results]) -> (String, String) {
    let rows = [table, measurements].map(|table| table(&judge(experiments)).rows).concat();
    let row = rows.into_iter().find(|row| row[0].starts_with(title)).unwrap();
    (row[2].clone(), row.get(3).map_or("no claim", String::as_str).to_owned())
}

fn word(title: &str, results: Results) -> String {
    line(title, &[results]).1.split([':', '(']).next().unwrap().trim().to_owned()
}

fn greedy_and_beam(like: &str, greedy: Vec<Timing>, beam: Vec<Timing>) -> Results {
    results(Kind::QpsPrecision, vec![(like, 1000, [greedy, beam].concat())])
}

const OVER_BEAM: &str = "Speed-up over beam search";

/// The verdict for a greedy search that has these ratios of time and of work to beam search.
fn over_beam(like: &str, ratios: &[f64], work: f64) -> String {
    let beam = timed(Algorithm::Beam, (work * 1000.0) as u64, &vec![1.0; ratios.len()]);
    word(OVER_BEAM, greedy_and_beam(like, timed(Algorithm::Greedy, 1000, ratios), beam))
}

#[test]
fn a_dataset_is_held_to_what_the_paper_says_of_its_like() {
    let verdicts = ["bigann", "openai", "wikipedia", "ssnpp", "gist", "mine"]
        .map(|like| over_beam(like, &[8.0; 5], 8.0));
    assert_eq!(verdicts, ["differs", "holds", "holds", "differs", "no claim", "no claim"]);
}

#[test]
fn thin_or_spanning_evidence_decides_nothing() {
    assert_eq!(over_beam("openai", &[8.0, 9.0, 4.9, 8.0, 8.0], 8.0), "inconclusive");
    assert_eq!(over_beam("openai", &[8.0; 4], 8.0), "inconclusive");
    // Of nine repetitions, one on each side may be an outlier.
    assert_eq!(over_beam("openai", &[8.0, 9.0, 1.0, 8.0, 8.0, 8.0, 8.0, 8.0, 8.0], 8.0), "holds");
    let few = |algorithm, qps| changed(timed(algorithm, 1, &[qps; 5]), |row| row.mean_matches = 0.005);
    assert_eq!(
        word(OVER_BEAM, greedy_and_beam("openai", few(Algorithm::Greedy, 9.0), few(Algorithm::Beam, 1.0))),
        "inconclusive"
    );
}

#[test]
fn repetitions_are_paired_so_a_slow_spell_cancels() {
    let [greedy, beam] = [6.0, 1.0].map(|qps| [1.0, 0.3, 1.0, 0.5, 2.0].map(|speed| qps * speed));
    let results =
        greedy_and_beam("openai", timed(Algorithm::Greedy, 1, &greedy), timed(Algorithm::Beam, 7, &beam));
    let expected =
        ("at precision 0.99: 6 times (6 to 6), 7 by distances", "holds (on a stand-in for openai)");
    assert_eq!(line(OVER_BEAM, &[results]), (expected.0.into(), expected.1.into()));
}

#[test]
fn no_bias_of_the_clock_under_a_quarter_turns_a_verdict_round() {
    for work in [3.0, 4.9, 5.1, 8.0] {
        for time in (30..80).map(|tenths| f64::from(tenths) / 10.0) {
            let mut words = [1.0, 1.24].map(|bias| over_beam("openai", &[time * bias; 5], work));
            words.sort();
            assert_ne!(words, ["differs", "holds"], "{time} in time, {work} in work");
        }
    }
    assert_eq!(
        [over_beam("openai", &[7.0; 5], 3.0), over_beam("openai", &[3.0; 5], 8.0)],
        ["holds", "differs"]
    );
}

#[test]
fn a_sample_widens_the_interval_and_is_named() {
    let beam = changed(timed(Algorithm::Beam, 6, &[1.0; 5]), |row| row.timed_queries = Some(312));
    let (measured, verdict) =
        line(OVER_BEAM, &[greedy_and_beam("openai", timed(Algorithm::Greedy, 1, &[5.5; 5]), beam)]);
    assert!(
        measured.ends_with("timed on 10000 and 312 queries") && verdict.starts_with("inconclusive"),
        "{measured}"
    );
}

#[test]
fn a_baseline_that_falls_short_gives_a_limit_which_can_only_confirm() {
    let against = |qps| {
        let beam = missing(timed(Algorithm::Beam, 100, &[1.0; 5]));
        line(OVER_BEAM, &[greedy_and_beam("bigann", timed(Algorithm::Greedy, 1, &[qps; 5]), beam)])
    };
    assert_eq!(
        against(70.0).0,
        "at precision 0.99: at least 70 times (70 to 70), 100 by distances; Beam reaches only 0.101"
    );
    assert!(against(70.0).1.starts_with("holds") && against(2.0).1.starts_with("inconclusive"));
}

#[test]
fn a_difference_gets_its_reason() {
    let reason = |distances, baseline: Algorithm| {
        let rows = greedy_and_beam(
            "openai",
            timed(Algorithm::Greedy, 1, &[2.0; 5]),
            timed(baseline.clone(), distances, &[1.0; 5]),
        );
        line(if baseline == Algorithm::Beam { OVER_BEAM } else { "Speed-up over FAISS" }, &[rows]).1
    };
    assert!(reason(3, Algorithm::Beam).contains("the counted work differs too, at 3"));
    assert!(reason(8, Algorithm::Beam).contains("the time of a distance differs by 0.25 times"));
    assert!(reason(3, Algorithm::Beam).ends_with("(the paper: about 10 times, which we read as at least 5)"));
    assert!(reason(3, Algorithm::Faiss).contains("no reason is known"));
}

#[test]
fn only_the_paper_s_file_and_the_paper_s_doubling_search_count() {
    let file = |qps| {
        greedy_and_beam(
            "openai",
            timed(Algorithm::Greedy, 1, &[qps; 5]),
            timed(Algorithm::Beam, 9, &[1.0; 5]),
        )
    };
    assert!(line(OVER_BEAM, &[Results { name: "a".into(), ..file(1.0) }, file(9.0)]).1.starts_with("holds"));
    let mut lone = Results { name: "a".into(), ..file(9.0) };
    lone.measurements.iter_mut().for_each(|row| row.build.build = "degree=8".into());
    assert!(line(OVER_BEAM, &[lone]).0.ends_with("; from a.csv; on the graph with degree=8"));
    let resuming = changed(timed(Algorithm::Doubling, 1, &[1.0; 5]), |row| row.restart = Some(false));
    assert_eq!(
        word(
            "Greedy against doubling",
            greedy_and_beam("openai", timed(Algorithm::Greedy, 1, &[1.0; 5]), resuming)
        ),
        "not run"
    );
}

#[test]
fn a_claim_about_the_suite_needs_a_suite() {
    let suite = |ratios: &[f64]| {
        let dataset = |(&ratio, name)| {
            (
                name,
                1000,
                [
                    timed(Algorithm::Greedy, 100, &[ratio; 5]),
                    timed(Algorithm::Beam, 100 * ratio as u64, &[1.0; 5]),
                ]
                .concat(),
            )
        };
        word(
            "5 to 10 times",
            results(Kind::QpsPrecision, ratios.iter().zip(["a", "b", "c", "d", "e"]).map(dataset).collect()),
        )
    };
    assert_eq!(
        [suite(&[9.0, 9.0, 9.0, 9.0, 2.0]), suite(&[9.0, 9.0, 9.0, 2.0, 2.0]), suite(&[9.0; 4])],
        ["holds", "differs", "inconclusive"]
    );
}

#[test]
fn a_lead_must_grow_by_more_than_its_noise() {
    let sizes = |last: [f64; 5]| {
        let size = |rows, greedy: &[f64]| {
            (
                "bigann",
                rows,
                [
                    timed(Algorithm::Greedy, 100, greedy),
                    timed(Algorithm::Doubling, (100.0 * greedy[0]) as u64, &[1.0; 5]),
                ]
                .concat(),
            )
        };
        word(
            "Greedy against doubling as the base",
            results(Kind::SizeScaling, vec![size(1000, &last), size(10, &[1.5; 5])]),
        )
    };
    assert_eq!(
        [sizes([3.0; 5]), sizes([1.5; 5]), sizes([3.0, 1.5, 3.0, 3.0, 3.0])],
        ["holds", "differs", "inconclusive"]
    );
}

#[test]
fn early_stopping_helps_only_if_it_gains_at_equal_precision() {
    let gain = |at_target: f64| {
        let side = |cutoff: Option<f64>, qps: f64, at_64: f64| {
            let at = |qps: f64| {
                changed(timed(Algorithm::Greedy, (1000.0 / qps) as u64, &[qps; 5]), |row| {
                    row.early_stop_cutoff = cutoff
                })
            };
            let wide = |row: &mut Timing| {
                (row.beam, row.setting, row.target_precision) = (Some(64), "b".into(), None)
            };
            [at(qps), changed(at(at_64), wide)].concat()
        };
        let rows = [side(Some(1.0), at_target, 1.88), side(None, 1.0, 1.0)].concat();
        let results = [results(Kind::EarlyStopEffect, vec![("bigann", 1000, rows)])];
        assert!(line("Early stopping saves time", &results).1.starts_with("holds"));
        line("The gain from early", &results).0.split(';').next().unwrap().to_owned()
    };
    assert_eq!([1.3, 1.03, 0.57].map(gain), ["it helps", "it does not help", "it does not help"]);
}

#[test]
fn a_ratio_that_other_queries_would_turn_round_decides_nothing() {
    // In so many of 100 resamples, beam search needs a tenth of its work.
    let verdict = |lucky: usize| {
        let resampled = |rows, lucky: usize| {
            changed(rows, |row| row.resampled_work = "0.1 ".repeat(lucky) + &"1 ".repeat(100 - lucky))
        };
        let (greedy, beam) = (timed(Algorithm::Greedy, 1, &[9.0; 5]), timed(Algorithm::Beam, 9, &[1.0; 5]));
        line(OVER_BEAM, &[greedy_and_beam("ssnpp", resampled(greedy, 0), resampled(beam, lucky))])
    };
    assert!(verdict(2).1.starts_with("differs") && verdict(37).1.starts_with("inconclusive"));
    assert_eq!(verdict(37).0, "at precision 0.99: 9 times (0.9 to 9), 9 (0.9 to 9) by distances");
}

#[test]
fn a_shortfall_and_false_hits_go_wherever_their_ratio_does() {
    let faiss = changed(timed(Algorithm::Faiss, 1, &[1.0; 5]), |row| {
        (row.results, row.outside_radius) = (Some(7), Some(900))
    });
    let others = [missing(timed(Algorithm::Beam, 100, &[1.0; 5])), faiss].concat();
    let claims = judge(&[greedy_and_beam("bigann", timed(Algorithm::Greedy, 1, &[70.0; 5]), others)]);
    let quotes =
        |rows: Vec<Vec<String>>, words: &str| rows.iter().filter(|row| row.concat().contains(words)).count();
    // The verdict on the suite quotes the shortfall too.
    assert_eq!([summary, table].map(|table| quotes(table(&claims).rows, "Beam reaches only 0.101")), [1, 2]);
    assert_eq!(
        [summary, table].map(|table| quotes(table(&claims).rows, "900 false hits for 7 true ones")),
        [1, 1]
    );
    assert_eq!([table, measurements].map(|table| quotes(table(&claims).rows, "no claim")), [0, 0]);
}

#[test]
fn robustness_is_judged_by_comparing_datasets() {
    // The first three are among those that the paper calls the most robust.
    let names = ["bigann", "gist", "deep", "openai", "ssnpp"];
    let verdicts = |outside: [u64; 5], gains: [f64; 5]| {
        let radius = |(name, outside): (_, u64)| {
            let (total_matches, total_matches_nudged) = (Some(100_000), Some(100_000 + outside));
            let point = RadiusPoint {
                mean_matches_nudged: Some(1.0),
                total_matches,
                total_matches_nudged,
                ..Default::default()
            };
            (name, 1000, vec![point])
        };
        let speed = |(name, gain): (_, f64)| {
            (
                name,
                1000,
                [timed(Algorithm::Greedy, 1, &[gain; 5]), timed(Algorithm::Beam, 1, &[1.0; 5])].concat(),
            )
        };
        let both = [
            results(Kind::RadiusSweep, names.into_iter().zip(outside).map(radius).collect()),
            results(Kind::QpsPrecision, names.into_iter().zip(gains).map(speed).collect()),
        ];
        ["Five named", "More robust"].map(|title| line(title, &both).1.split(' ').next().unwrap().to_owned())
    };
    let gains = [50.0, 20.0, 10.0, 5.0, 2.0];
    assert_eq!(verdicts([2000, 3000, 4000, 6000, 9000], gains), ["holds"; 2]);
    assert_eq!(verdicts([9000, 6000, 4000, 3000, 2000], gains), ["differs"; 2]);
    assert_eq!(verdicts([2000, 2010, 2020, 2030, 2040], gains), ["inconclusive"; 2]);
}

#[test]
fn the_radius_effect_is_judged_at_each_precision() {
    let at = |(precision, radius, lead): (f64, f64, f64)| {
        let rows = [
            timed(Algorithm::Greedy, 100, &[lead; 5]),
            timed(Algorithm::Doubling, (100.0 * lead) as u64, &[1.0; 5]),
        ];
        changed(rows.concat(), |row| (row.target_precision, row.radius) = (Some(precision), radius))
    };
    let leads = [
        (0.9, 1.0, 1.0),
        (0.9, 2.0, 1.9),
        (0.95, 1.0, 1.0),
        (0.95, 2.0, 1.5),
        (0.99, 1.0, 1.0),
        (0.99, 2.0, 1.0),
    ];
    let rows =
        table(&judge(&[results(Kind::RadiusEffect, vec![("wikipedia", 1000, leads.map(at).concat())])])).rows;
    let own = rows.iter().filter(|row| row[0].ends_with("as the radius grows"));
    assert_eq!(Vec::from_iter(own.map(|row| &row[3][..5])), ["holds", "holds", "diffe"]);
}

#[test]
fn a_stop_metric_needs_enough_queries_and_a_clear_lead() {
    let best = |matched: u64, visited: f64, other: f64, error: f64| {
        let bins =
            [("visited", visited, 0.0), ("top1", other, error)].into_iter().flat_map(|(metric, auc, gap)| {
                [("0", 5000), ("3+", matched)].map(|(matches, count)| StopBin {
                    stop_metric: metric.into(),
                    subset: Subset::NoMatchYet,
                    matches: matches.into(),
                    count,
                    auc: Some(auc),
                    auc_error: Some(0.01),
                    auc_gap_error: Some(gap),
                    ..StopBin::default()
                })
            });
        word("d_visited", results(Kind::EarlyStopMetrics, vec![("a", 1000, bins.collect())]))
    };
    assert_eq!([best(2, 0.98, 0.9, 0.01), best(50, 0.9, 0.9, 0.05)], ["inconclusive"; 2]);
    assert_eq!(
        [best(50, 0.98, 0.9, 0.01), best(50, 0.8, 0.9, 0.01), best(50, 0.6, 0.5, 0.01)],
        ["holds", "differs", "no claim"]
    );
}

#[test]
fn the_paper_s_own_counts_pass_its_rule_and_others_do_not() {
    let skewed = |counts: [u64; 4]| {
        let bin = |(most, count)| CountBin { most_matches: MostMatches(most), count, ..CountBin::default() };
        word(
            "Most queries",
            results(
                Kind::ResultCounts,
                vec![("a", 1000, [0, 10, 100, 1000].into_iter().zip(counts).map(bin).collect())],
            ),
        )
    };
    assert_eq!([skewed([7030, 2564, 372, 34]), skewed([99327, 669, 4, 0])], ["holds"; 2]);
    assert_eq!(
        [skewed([4000, 5900, 90, 10]), skewed([9000, 1000, 0, 0]), skewed([6000, 0, 2000, 2000])],
        ["differs"; 3]
    );
}
