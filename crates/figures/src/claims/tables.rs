//! The verdicts as tables.

use rangeann_measurements::group;

use super::finding::{Claim, Word};
use super::{Judged, Verdict};
use crate::table::Table;

const UNITS: &str = "“Times” is a ratio of queries per second, with its interval, at an average precision of 0.99 unless another is named";

/// The words that a summary counts.
pub(crate) const DECISIVE: [Word; 3] = [Word::Holds, Word::Differs, Word::Inconclusive];

pub(crate) fn count(verdicts: &[Verdict], word: Word) -> usize {
    verdicts.iter().filter(|verdict| verdict.finding.word == word).count()
}

/// The verdicts on what the paper says, or else the rest, each with its claim.
fn each(claims: &[Judged], are_claimed: bool) -> impl Iterator<Item = (&Claim, &Verdict)> {
    let all =
        claims.iter().flat_map(|(claim, verdicts)| verdicts.iter().map(move |verdict| (*claim, verdict)));
    all.filter(move |(claim, verdict)| {
        (verdict.finding.word != Word::NoClaim && !claim.cases.is_empty()) == are_claimed
    })
}

pub(crate) fn table(claims: &[Judged]) -> Table {
    let line = |(claim, verdict): (&Claim, &Verdict)| {
        let word = verdict.finding.word.text().to_owned() + &verdict.detail();
        vec![claim.title.to_owned(), verdict.data.clone(), verdict.finding.measured.clone(), word]
    };
    let (title, rows) = (format!("Every verdict. {UNITS}"), each(claims, true).map(line).collect());
    Table::new("claims", &title, &["claim", "data", "measured", "verdict"], rows)
}

/// What was measured where the paper makes no claim.
pub(crate) fn measurements(claims: &[Judged]) -> Table {
    let line = |(claim, Verdict { data, finding, .. }): (&Claim, &Verdict)| {
        let parts = Vec::from_iter(
            [&finding.measured, &finding.reason].into_iter().filter(|part| !part.is_empty()).cloned(),
        );
        vec![claim.title.to_owned(), data.clone(), parts.join("; ")]
    };
    let run = each(claims, false).filter(|(_, verdict)| verdict.finding.word != Word::NotRun);
    let title = format!("Measurements for which the paper makes no claim. {UNITS}");
    Table::new("measurements", &title, &["quantity", "data", "measured"], run.map(line).collect())
}

/// The least and the greatest of what a claim's verdicts rest on.
fn extremes(claim: &Claim, verdicts: &[Verdict]) -> String {
    let claimed = verdicts.iter().filter(|verdict| verdict.finding.word != Word::NoClaim);
    let mut gists =
        Vec::from_iter(claimed.filter_map(|verdict| Some((verdict.finding.gist.as_ref()?, verdict))));
    gists.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
    let are_one_data = group(&gists, |(_, verdict)| &verdict.data).len() == 1;
    let shown = |&((_, gist), verdict): &(&(f64, String), &Verdict)| {
        let data = if claim.scope.is_suite() { String::new() } else { format!(" on {}", verdict.data) };
        let names_precision = verdict.precision != 0.99 || (are_one_data && gists.len() > 1);
        let precision =
            if names_precision { format!(", at precision {},", verdict.precision) } else { String::new() };
        format!("{gist}{data}{precision}")
    };
    match &gists[..] {
        [] => String::new(),
        [only] => shown(only).trim_end_matches(',').to_owned(),
        [least, .., greatest] => {
            format!("from {} to {}", shown(least), shown(greatest).trim_end_matches(','))
        }
    }
}

/// One line for each claim: how often it holds, and on what evidence.
pub(crate) fn summary(claims: &[Judged]) -> Table {
    let line = |(claim, verdicts): &Judged| {
        let counts = DECISIVE.map(|word| count(verdicts, word));
        let not_run = || verdicts.iter().find(|verdict| verdict.finding.word == Word::NotRun);
        let measured = match counts {
            [0, 0, 0] => not_run().map_or(
                "no claim on this data, which `resembles` no dataset that the claim covers".into(),
                |verdict| format!("not run{}", verdict.detail()),
            ),
            _ => extremes(claim, verdicts),
        };
        [&[claim.title.to_owned()], &counts.map(|count| count.to_string())[..], &[measured]].concat()
    };
    let rows = claims.iter().filter(|(claim, _)| !claim.cases.is_empty()).map(line).collect();
    let header = [&["claim"], &DECISIVE.map(Word::text)[..], &["measured"]].concat();
    Table::new(
        "claims-summary",
        &format!("The number of verdicts on each of the paper's claims. {UNITS}"),
        &header,
        rows,
    )
}
