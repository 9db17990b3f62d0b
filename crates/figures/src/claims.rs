//! The paper's claims, each judged from the CSV by a stated rule.

use rangeann_core::text::show_number;

use crate::results::{Experiment, Row, group};
use crate::table::Table;
use crate::timings::{at_common_precision, matching, median, of_algorithm};

/// What was measured, and whether the claim holds. Nothing means that it was not run.
type Finding = Option<(String, bool)>;

pub(crate) struct Claim {
    pub(crate) title: &'static str,
    pub(crate) published: &'static str,
    pub(crate) rule: &'static str,
    kind: &'static str,
    /// Whether the judge takes all the sizes of a dataset together.
    across_sizes: bool,
    judge: fn(&[&Row]) -> Finding,
}

pub(crate) struct Verdict {
    pub(crate) data: String,
    pub(crate) measured: String,
    pub(crate) word: &'static str,
    /// Says so if the data is not the paper's.
    pub(crate) caveat: &'static str,
}

const fn claim(
    title: &'static str,
    kind: &'static str,
    judge: fn(&[&Row]) -> Finding,
    published: &'static str,
    rule: &'static str,
) -> Claim {
    Claim { title, published, rule, kind, across_sizes: false, judge }
}

static CLAIMS: [Claim; 9] = [
    claim(
        "Speed-up over beam search",
        "qps-precision",
        |rows| speed_up(of_algorithm(rows, &["greedy", "doubling"]), of_algorithm(rows, &["beam"]), 5.0),
        "5 to 10 times in almost all cases, and up to 100 times.",
        "The better of greedy and doubling search is at least 5 times as fast, at the highest precision up to 0.99 that both sides reach.",
    ),
    claim(
        "Speed-up over FAISS-IVF",
        "qps-precision",
        |rows| speed_up(of_algorithm(rows, &["greedy", "doubling"]), of_algorithm(rows, &["faiss"]), 1.0),
        "Faster overall, by up to 100 times.",
        "The better of greedy and doubling search is faster than the best FAISS variant, at the highest precision up to 0.99 that both sides reach.",
    ),
    Claim {
        across_sizes: true,
        ..claim(
            "Greedy against doubling as the base grows",
            "size-scaling",
            by_size,
            "Greedy search pulls ahead as the data grows denser, by up to 10 times.",
            "Greedy over doubling search is above 1 at the largest size, and higher there than at the smallest.",
        )
    },
    claim(
        "Greedy against doubling as the radius grows",
        "radius-effect",
        by_radius,
        "The lead of greedy search grows with the number of matches.",
        "At the highest target, greedy over doubling search is above 1 at the largest radius, and higher there than at the smallest.",
    ),
    claim(
        "The gain from early stopping",
        "early-stop-effect",
        early_stopping,
        "It helps where queries with no match separate clearly from the rest.",
        "Greedy search is at least 1.1 times as fast with it, at the highest precision up to 0.99 that both sides reach.",
    ),
    claim(
        "d_visited separates best",
        "early-stop-metrics",
        best_metric,
        "d_visited seems to be the best of the four metrics.",
        "Among queries with no match found yet, which are the only ones that can stop, its AUC is the furthest from 0.5. If every query that has a match has found one by then, all queries count.",
    ),
    claim(
        "Lambda matters little",
        "lambda",
        lambda,
        "Its value did not change the results very much.",
        "The fastest lambda is at most 1.25 times as fast as the slowest, at the highest precision up to 0.99 that all reach.",
    ),
    claim(
        "Range search against top-10 search",
        "top-k",
        top_k,
        "About 2 times as fast on OpenAI-1M and over 3 times on MSTuring-1M, at 90%.",
        "Range search is the faster at the target.",
    ),
    claim(
        "Result counts",
        "result-counts",
        counts,
        "The table of queries by their number of matches.",
        "Every cell equals the published one, or can by moving the radius by one part in 100,000.",
    ),
];

fn speed_up(ours: Vec<&Row>, theirs: Vec<&Row>, least: f64) -> Finding {
    let (precision, qps) = at_common_precision(&[ours, theirs])?;
    Some((
        format!("{} times at precision {precision:.3}", show_number(qps[0] / qps[1])),
        qps[0] / qps[1] >= least,
    ))
}

/// `ratios` go from sparse to dense, each with where it was measured.
fn growing_lead(ratios: &[(String, f64)]) -> Finding {
    let [(_, first), .., (_, last)] = ratios else { return None };
    let shown: Vec<String> =
        ratios.iter().map(|(place, ratio)| format!("{} times at {place}", show_number(*ratio))).collect();
    Some((shown.join("; "), *last > first.max(1.0)))
}

fn by_size(rows: &[&Row]) -> Finding {
    let ratio = |(_, rows): (_, Vec<&Row>)| {
        let (_, qps) =
            at_common_precision(&[of_algorithm(&rows, &["greedy"]), of_algorithm(&rows, &["doubling"])])?;
        Some((rows[0].data(), qps[0] / qps[1]))
    };
    growing_lead(&group(rows, |row| row.text("rows")).into_iter().filter_map(ratio).collect::<Vec<_>>())
}

fn by_radius(rows: &[&Row]) -> Finding {
    let highest = rows.iter().filter_map(|row| row.number("target_precision")).reduce(f64::max);
    let mut radii = group(&matching(rows, |row| row.number("target_precision") == highest), |row| {
        row.number("mean_matches").unwrap_or(0.0)
    });
    radii.sort_by(|a, b| a.0.total_cmp(&b.0));
    let qps = |rows: &[&Row], algorithm| median(&of_algorithm(rows, &[algorithm]), "qps");
    let ratio = |(matches, rows): &(f64, Vec<&Row>)| {
        Some((format!("{} matches", show_number(*matches)), qps(rows, "greedy")? / qps(rows, "doubling")?))
    };
    growing_lead(&radii.iter().filter_map(ratio).collect::<Vec<_>>())
}

fn early_stopping(rows: &[&Row]) -> Finding {
    let (with, without) = of_algorithm(rows, &["greedy"])
        .into_iter()
        .partition(|row| row.number("early_stop_cutoff").is_some());
    speed_up(with, without, 1.1)
}

fn best_metric(rows: &[&Row]) -> Finding {
    let defined = |subset| matching(rows, |row| row.text("subset") == subset && row.number("auc").is_some());
    let (unmatched, all) = (defined("no-match-yet"), defined("all"));
    let (among, rows) = if unmatched.is_empty() {
        ("all queries", all)
    } else {
        ("those that have found nothing yet", unmatched)
    };
    let metrics = group(&rows, |row| row.text("stop_metric"));
    let aucs: Vec<(&str, f64)> =
        metrics.iter().filter_map(|(metric, rows)| Some((*metric, rows[0].number("auc")?))).collect();
    let visited = (aucs.iter().find(|(metric, _)| *metric == "visited")?.1 - 0.5).abs();
    let shown: Vec<String> = aucs.iter().map(|(metric, auc)| format!("{metric} {auc:.3}")).collect();
    // An AUC that rests on a handful of queries says little, so the reader is told.
    let matched: f64 = matching(&metrics[0].1, |row| row.text("matches") != "0")
        .iter()
        .filter_map(|row| row.number("count"))
        .sum();
    Some((
        format!("AUC among {among}, {matched} of which have a match: {}", shown.join(", ")),
        aucs.iter().all(|(_, auc)| (auc - 0.5).abs() <= visited),
    ))
}

fn lambda(rows: &[&Row]) -> Finding {
    let sides: Vec<_> = group(rows, |row| row.text("variant")).into_iter().map(|(_, rows)| rows).collect();
    let (precision, qps) = at_common_precision(&sides).filter(|_| sides.len() > 1)?;
    let spread = qps.iter().copied().reduce(f64::max)? / qps.iter().copied().reduce(f64::min)?;
    Some((format!("{} times at precision {precision:.3}", show_number(spread)), spread <= 1.25))
}

fn top_k(rows: &[&Row]) -> Finding {
    let first = rows[0].text("target_precision");
    let qps = |is_top_k| {
        median(
            &matching(rows, |row| {
                row.number("k").is_some() == is_top_k && row.text("target_precision") == first
            }),
            "qps",
        )
    };
    let ratio = qps(false)? / qps(true)?;
    Some((format!("{} times at {first}", show_number(ratio)), ratio > 1.0))
}

fn counts(rows: &[&Row]) -> Finding {
    let published = matching(rows, |row| !row.text("published_count").is_empty());
    let cells: Vec<String> = published
        .iter()
        .map(|row| format!("{} (published {})", row.text("count"), row.text("published_count")))
        .collect();
    let caveat = Some(published.first()?.text("caveat"))
        .filter(|caveat| !caveat.is_empty())
        .map(|caveat| format!("; {caveat}"))
        .unwrap_or_default();
    Some((cells.join(", ") + &caveat, published.iter().all(|row| row.text("agrees") == "true")))
}

/// Nothing, if the run holds none of the paper's experiments.
pub(crate) fn judge(experiments: &[Experiment]) -> Vec<(&'static Claim, Vec<Verdict>)> {
    let verdicts = |claim: &Claim| {
        let rows: Vec<&Row> = experiments
            .iter()
            .find(|experiment| experiment.kind == claim.kind)
            .map(Experiment::rows)
            .unwrap_or_default();
        let verdict = |(data, rows): (String, Vec<&Row>)| {
            let (measured, word) = (claim.judge)(&rows)
                .map_or((String::new(), "not run"), |(measured, holds)| {
                    (measured, if holds { "holds" } else { "differs" })
                });
            let caveat = match rows[0].text("suite") {
                "paper" => "",
                "standins" => " (on a stand-in)",
                _ => " (not on the paper's data)",
            };
            Verdict { data, measured, word, caveat }
        };
        let mut verdicts: Vec<_> =
            group(&rows, |row| if claim.across_sizes { row.text("title").to_owned() } else { row.data() })
                .into_iter()
                .map(verdict)
                .collect();
        verdicts.extend(rows.is_empty().then(|| Verdict {
            data: String::new(),
            measured: String::new(),
            word: "not run",
            caveat: "",
        }));
        verdicts
    };
    let relevant =
        CLAIMS.iter().any(|claim| experiments.iter().any(|experiment| experiment.kind == claim.kind));
    CLAIMS.iter().filter(|_| relevant).map(|claim| (claim, verdicts(claim))).collect()
}

pub(crate) fn table(claims: &[(&Claim, Vec<Verdict>)]) -> Table {
    let line = |claim: &Claim, verdict: &Verdict| {
        vec![
            claim.title.to_owned(),
            verdict.data.clone(),
            verdict.measured.clone(),
            format!("{}{}", verdict.word, verdict.caveat),
        ]
    };
    let rows = claims
        .iter()
        .flat_map(|(claim, verdicts)| verdicts.iter().map(move |verdict| line(claim, verdict)))
        .collect();
    Table::new("claims", "The paper's claims", &["claim", "data", "measured", "verdict"], rows)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_verdict_follows_the_numbers() {
        let row = |algorithm: &str, precision: f64, qps: u32| {
            Row::from([
                ("algorithm", algorithm.into()),
                ("setting", precision.to_string()),
                ("average_precision", precision.to_string()),
                ("qps", qps.to_string()),
            ])
        };
        let rows = [
            row("beam", 0.6, 100),
            row("greedy", 0.7, 600),
            row("greedy", 0.995, 300),
            row("faiss", 0.999, 400),
        ];
        let rows: Vec<&Row> = rows.iter().collect();
        assert_eq!((CLAIMS[0].judge)(&rows), Some(("6 times at precision 0.600".into(), true)));
        assert_eq!((CLAIMS[1].judge)(&rows), Some(("0.75 times at precision 0.990".into(), false)));
        assert_eq!((CLAIMS[1].judge)(&rows[..3]), None);
    }
}
