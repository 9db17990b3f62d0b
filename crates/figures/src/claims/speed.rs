//! The judges of the claims about throughput.

use rangeann_core::text::show_number;
use rangeann_measurements::{Algorithm, Measurement, Timing, group, name_of};

use super::finding::{Case, Finding, NO_REASON, Word, rows};
use super::poll::Poll;
use crate::intervals::{Bound, interval};
use crate::points::{Point, Timed, best_precision, matching, of_algorithm};
use crate::ratio::{Gap, LEAST_PAIRS, Limit, Ratio};

type Judged = Result<Finding, Gap>;

/// The paper's doubling search, and not our resuming form.
fn doubling<'a>(rows: &[Timed<'a>]) -> Vec<Timed<'a>> {
    matching(rows, |row| row.algorithm == Algorithm::Doubling && row.restart == Some(true))
}

fn present<'a>(rows: Vec<Timed<'a>>, name: &str) -> Result<Vec<Timed<'a>>, Gap> {
    if rows.is_empty() { Err(Gap::NotRun(format!("the results have no {name}"))) } else { Ok(rows) }
}

fn side<'a>(rows: &[Timed<'a>], algorithm: Algorithm) -> Result<Vec<Timed<'a>>, Gap> {
    let name = match algorithm {
        Algorithm::Faiss => "FAISS, which needs --python".to_owned(),
        _ => format!("{} search", name_of(&algorithm)),
    };
    present(of_algorithm(rows, algorithm), &name)
}

pub(super) fn speed_up(rows: &[Timed<'_>], baseline: Algorithm, precision: f64) -> Result<Ratio, Gap> {
    let papers = [of_algorithm(rows, Algorithm::Greedy), doubling(rows)].concat();
    Ratio::at(precision, &present(papers, "greedy or doubling search")?, &side(rows, baseline)?)
}

fn greedy_lead(rows: &[Timed<'_>], precision: f64) -> Result<Ratio, Gap> {
    let doubling = present(doubling(rows), "doubling search with `restart`")?;
    Ratio::at(precision, &side(rows, Algorithm::Greedy)?, &doubling)
}

fn finding(ratio: &Ratio, case: &Case) -> Finding {
    Finding::of_ratio(format!("at precision {}: {ratio}", case.precision), ratio, case.bound())
}

pub(super) fn over_beam(all: &[&Measurement], case: &Case) -> Judged {
    Ok(finding(&speed_up(&rows(all), Algorithm::Beam, case.precision)?, case))
}

pub(super) fn over_faiss(all: &[&Measurement], case: &Case) -> Judged {
    Ok(finding(&speed_up(&rows(all), Algorithm::Faiss, case.precision)?, case))
}

pub(super) fn greedy_over_doubling(all: &[&Measurement], case: &Case) -> Judged {
    Ok(finding(&greedy_lead(&rows(all), case.precision)?, case))
}

pub(super) fn top_k(all: &[&Measurement], case: &Case) -> Judged {
    let (nearest, in_range): (Vec<_>, Vec<_>) =
        rows::<Timing>(all).into_iter().partition(|row| row.k.is_some());
    Ok(finding(&Ratio::at(case.precision, &in_range, &nearest)?, case))
}

/// `places` go from sparse to dense. Those with too few matches to give a ratio are left out at the start.
fn growth(places: Vec<(String, Result<Ratio, Gap>)>, case: &Case) -> Judged {
    let shown = |(place, ratio): &(String, Result<Ratio, Gap>)| {
        format!("{place}: {}", ratio.as_ref().map_or_else(Gap::to_string, Ratio::brief))
    };
    let (precision, measured) = (case.precision, places.iter().map(shown).collect::<Vec<_>>().join("; "));
    let from = places.iter().position(|(_, ratio)| ratio.is_ok()).unwrap_or(0);
    let growth = match &places[from..] {
        [(start, first), .., (end, last)] => {
            first.clone().and_then(|first| Ok((start, end, last.clone()?.over(&first)?)))
        }
        [(_, Err(gap))] => Err(gap.clone()),
        _ => Err(Gap::Thin("it takes two ratios to show a growth".into())),
    };
    Ok(match growth {
        Ok((start, end, growth)) => {
            let measured = format!(
                "at precision {precision}, the lead at {end} over that at {start}: {growth}. {measured}"
            );
            Finding::of_ratio(measured, &growth, case.bound())
                .with_gist(growth.median, format!("a growth of {}", growth.brief()))
        }
        Err(gap) => Finding { measured: format!("at precision {precision}: {measured}"), ..gap.into() },
    })
}

fn by_size(all: &[&Measurement], case: &Case, ratio: impl Fn(&[Timed<'_>]) -> Result<Ratio, Gap>) -> Judged {
    let mut sizes = group(&rows::<Timing>(all), |row| row.data.rows);
    sizes.sort_by_key(|(size, _)| *size);
    growth(sizes.iter().map(|(_, rows)| (rows[0].data.label(), ratio(rows))).collect(), case)
}

pub(super) fn greedy_by_size(all: &[&Measurement], case: &Case) -> Judged {
    by_size(all, case, |rows| greedy_lead(rows, case.precision))
}

pub(super) fn lead_by_size(all: &[&Measurement], case: &Case) -> Judged {
    by_size(all, case, |rows| speed_up(rows, Algorithm::Beam, case.precision))
}

pub(super) fn greedy_by_radius(all: &[&Measurement], case: &Case) -> Judged {
    let mut radii = group(&rows::<Timing>(all), |row| row.radius);
    radii.sort_by(|a, b| a.0.total_cmp(&b.0));
    let place = |(_, rows): &(f64, Vec<Timed<'_>>)| {
        (format!("{} matches", show_number(rows[0].mean_matches)), greedy_lead(rows, case.precision))
    };
    growth(radii.iter().map(place).collect(), case)
}

pub(super) fn lambda(all: &[&Measurement], case: &Case) -> Judged {
    let mut lambdas = group(&of_algorithm(&rows(all), Algorithm::Doubling), |row| row.lambda.unwrap_or(1.0));
    lambdas.sort_by(|a, b| b.0.total_cmp(&a.0));
    let [(_, greatest), others @ ..] = &lambdas[..] else {
        return Err(Gap::NotRun("it has no doubling search".into()));
    };
    let against = |(lambda, rows): &(f64, Vec<Timed<'_>>)| {
        let ratio = Ratio::at(case.precision, rows, greatest)?;
        Ok(Finding::of_ratio(format!("lambda {lambda}: {ratio}"), &ratio, case.bound()))
    };
    let each: Vec<Finding> = others.iter().map(against).collect::<Result<_, Gap>>()?;
    let measured = each.iter().map(|finding| finding.measured.as_str()).collect::<Vec<_>>().join("; ");
    let worst = [Word::Differs, Word::Inconclusive, Word::Holds];
    let worst = worst.iter().find_map(|word| each.iter().find(|finding| finding.word == *word));
    Ok(Finding { measured, ..worst.ok_or_else(|| Gap::NotRun("it has one lambda only".into()))?.clone() })
}

pub(super) fn first_phase(all: &[&Measurement], case: &Case) -> Judged {
    let is_papers =
        |row: Timed<'_>| row.stop_rule().is_some() && row.target_precision == Some(case.precision);
    let aimed = matching(&of_algorithm(&rows(all), Algorithm::Greedy), is_papers);
    let point = Point::fastest(&aimed).ok_or_else(|| match aimed[..] {
        [] => Gap::NotRun(format!("greedy search was not timed at precision {}", case.precision)),
        _ => Gap::Thin(format!("greedy search does not reach precision {}", case.precision)),
    })?;
    let share = |row: &Timing| {
        Some(row.first_phase_seconds? / (row.first_phase_seconds? + row.second_phase_seconds?))
    };
    let median = point.median(share).ok_or_else(|| Gap::NotRun("the phases were not timed".into()))?;
    let (low, high) = interval(point.0.iter().filter_map(|row| share(row)).collect());
    // A sample's share of the few queries that have a second phase is a matter of luck.
    let outcome = case.bound().test((low, high), if point.stride() > 1.0 { 1.5 } else { 1.1 });
    let outcome = outcome
        .filter(|_| point.0.len() >= LEAST_PAIRS)
        .ok_or("the share is too near the threshold, or has too few repetitions".into());
    let reason = format!(
        "a beam of {} is enough, and a query has {} matches on average",
        point.row().beam.unwrap_or(0),
        show_number(point.row().mean_matches)
    );
    let measured = format!("{median:.2} of the time ({low:.2} to {high:.2})");
    Ok(Finding::new(measured.clone(), outcome, reason).with_gist(median, measured))
}

pub(super) fn mostly_five_times(all: &[&Measurement], case: &Case) -> Judged {
    let five = Bound::at_least(5.0);
    let ask = |test: &dyn Fn(&Ratio) -> Option<bool>| {
        Poll::take(all, |rows| {
            speed_up(rows, Algorithm::Beam, case.precision).map(|ratio| (test(&ratio), ratio.caveats))
        })
    };
    let poll = ask(&|ratio| ratio.test(five).ok())?;
    let reason = match ask(&|ratio| ratio.test_work(five))?.0[1].len() {
        0 => NO_REASON.into(),
        count => format!("on {count} datasets beam search computes under 5 times as many distances"),
    };
    Ok(poll.finding(
        ["at least 5 times", "under 5 times"],
        poll.share_is(case.bound(), poll.count()),
        &reason,
    ))
}

pub(super) fn faiss_against_beam(all: &[&Measurement], case: &Case) -> Judged {
    let wins = |rows: &[Timed<'_>]| {
        let (faiss, beam) = (side(rows, Algorithm::Faiss)?, side(rows, Algorithm::Beam)?);
        let [own, theirs] =
            [&faiss, &beam].map(|rows| best_precision(rows).map(|best| best.min(case.precision)));
        let gets_further = (own != theirs).then_some(own > theirs);
        match Ratio::at(case.precision, &faiss, &beam) {
            Ok(ratio) if ratio.limit == Limit::Measured => {
                Ok((ratio.test(Bound::at_least(1.0)).ok(), ratio.caveats))
            }
            Ok(ratio) => Ok((gets_further, ratio.caveats)),
            Err(Gap::Thin(why)) => Ok((gets_further, vec![why])),
            Err(gap) => Err(gap),
        }
    };
    let poll = Poll::take(all, wins)?;
    let misses = |rows: &[Timed<'_>]| {
        Ok((
            best_precision(&of_algorithm(rows, Algorithm::Faiss)).map(|best| best < case.precision),
            Vec::new(),
        ))
    };
    let reason = match Poll::take(all, misses)?.0[0].len() {
        count if count > 0 && poll.0[1].len() > poll.0[0].len() => {
            format!(
                "FAISS never reaches {} on {count} datasets, and for the others {NO_REASON}",
                case.precision
            )
        }
        _ => NO_REASON.into(),
    };
    Ok(poll.finding(["FAISS wins", "beam search wins"], poll.share_is(case.bound(), poll.count()), &reason))
}
