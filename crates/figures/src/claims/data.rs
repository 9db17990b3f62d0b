//! The judges of the claims about the datasets themselves.

use rangeann_measurements::{CountBin, Measurement};

use super::finding::{Case, Finding, NO_REASON, rows};
use crate::points::matching;
use crate::ratio::Gap;

type Judged = Result<Finding, Gap>;

pub(super) fn skewed(all: &[&Measurement], _: &Case) -> Judged {
    let bins = rows::<CountBin>(all);
    let count = |keep: fn(usize) -> bool| {
        bins.iter().filter(|bin| keep(bin.most_matches.0)).map(|bin| bin.count).sum::<u64>()
    };
    let (queries, none, many) = (count(|_| true), count(|most| most == 0), count(|most| most > 10));
    let fault = match many {
        _ if 2 * none <= queries => "at this radius most queries have a match",
        0 => "no query has more than 10 matches",
        _ if 10 * many > queries => "over a tenth of the queries have more than 10 matches",
        _ => "",
    };
    let radius = bins.first().map_or(0.0, |bin| bin.radius);
    let measured = format!(
        "at radius {radius}: of {queries} queries, {none} have no match and {many} have more than 10"
    );
    let share = 100.0 * none as f64 / queries.max(1) as f64;
    Ok(Finding::new(measured, Ok(fault.is_empty()), fault)
        .with_gist(share, format!("{share:.1}% with no match")))
}

fn unpublished() -> Gap {
    Gap::NotRun("nothing is published for this data at this size".into())
}

pub(super) fn counts(all: &[&Measurement], _: &Case) -> Judged {
    let bins = matching(&rows::<CountBin>(all), |bin| bin.published_count.is_some());
    let caveat = &bins.first().ok_or_else(unpublished)?.caveat;
    let cells: Vec<_> = bins
        .iter()
        .map(|bin| format!("{} (published {})", bin.count, bin.published_count.unwrap_or(0)))
        .collect();
    let agrees = bins.iter().all(|bin| bin.agrees == Some(true));
    Ok(Finding::new(cells.join(", "), Ok(agrees), if caveat.is_empty() { NO_REASON } else { caveat }))
}

pub(super) fn total(all: &[&Measurement], _: &Case) -> Judged {
    let totals = rows::<CountBin>(all)
        .into_iter()
        .find_map(|bin| Some((bin.total_matches?, bin.published_matches?, bin.total_agrees?)));
    let (ours, published, agrees) = totals.ok_or_else(unpublished)?;
    Ok(Finding::new(format!("{ours} (published {published})"), Ok(agrees), NO_REASON))
}
