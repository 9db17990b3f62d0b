//! A claim as one value, and what judging it yields.

use rangeann_core::text::show_number;
use rangeann_measurements::{Columns, Kind, Measurement, Row};

use crate::intervals::Bound;
use crate::ratio::{Gap, Limit, Ratio};

/// What a judge is given at once.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scope {
    /// One dataset at one size.
    Workload,
    /// One dataset at all its sizes.
    Dataset,
    /// Every dataset, each at the size nearest to the paper's million rows.
    Suite,
    /// The same, with the rows of a second experiment too.
    SuiteWith(Kind),
}

impl Scope {
    pub(super) fn is_suite(self) -> bool {
        matches!(self, Self::Suite | Self::SuiteWith(_))
    }
}

pub(crate) struct Claim {
    pub(crate) title: &'static str,
    /// Where the paper makes it.
    pub(crate) place: &'static str,
    /// The quantity that each case's bound is on.
    pub(crate) rule: &'static str,
    /// The experiment that holds the evidence.
    pub(super) kind: Kind,
    pub(super) scope: Scope,
    pub(crate) cases: &'static [Case],
    pub(super) judge: fn(&[&Measurement], &Case) -> Result<Finding, Gap>,
}

/// What the paper says of some of its datasets.
pub(crate) struct Case {
    /// Their names in the catalog. None means all.
    pub(crate) covers: &'static [&'static str],
    pub(crate) published: &'static str,
    pub(crate) bound: Option<Bound>,
    pub(crate) precision: f64,
}

impl Case {
    pub(super) const fn new(covers: &'static [&'static str], published: &'static str, bound: Bound) -> Self {
        Self { bound: Some(bound), ..Self::stated(covers, published) }
    }

    /// One whose rule needs no bound.
    pub(super) const fn stated(covers: &'static [&'static str], published: &'static str) -> Self {
        Self { covers, published, bound: None, precision: 0.99 }
    }

    pub(super) const fn at(self, precision: f64) -> Self {
        Self { precision, ..self }
    }

    pub(super) fn bound(&self) -> Bound {
        self.bound.unwrap_or(Bound::at_least(0.0))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Word {
    Holds,
    Differs,
    Inconclusive,
    NoClaim,
    NotRun,
}

impl Word {
    pub(crate) fn text(self) -> &'static str {
        match self {
            Self::Holds => "holds",
            Self::Differs => "differs",
            Self::Inconclusive => "inconclusive",
            Self::NoClaim => "no claim",
            Self::NotRun => "not run",
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Finding {
    pub(crate) measured: String,
    pub(crate) word: Word,
    /// Empty for a claim that holds.
    pub(crate) reason: String,
    /// What a summary quotes of it, with a number that ranks it among the claim's other findings.
    pub(crate) gist: Option<(f64, String)>,
}

pub(super) const NO_REASON: &str = "no reason is known";

impl Finding {
    /// `outcome` says whether the claim holds, or why that is open. `reason` is for one that does not.
    pub(super) fn new(measured: String, outcome: Result<bool, String>, reason: impl Into<String>) -> Self {
        let (word, reason) = match outcome {
            Ok(true) => (Word::Holds, String::new()),
            Ok(false) => (Word::Differs, reason.into()),
            Err(why) => (Word::Inconclusive, why),
        };
        Self { measured, word, reason, gist: None }
    }

    /// One that decides nothing.
    pub(super) fn unjudged(measured: String, word: Word, reason: impl Into<String>) -> Self {
        Self { measured, word, reason: reason.into(), gist: None }
    }

    pub(super) fn with_gist(self, rank: f64, gist: String) -> Self {
        Self { gist: Some((rank, gist)), ..self }
    }

    pub(super) fn noting(mut self, remarks: impl Iterator<Item = String>) -> Self {
        if !self.measured.is_empty() {
            self.measured.extend(remarks.map(|remark| format!("; {remark}")));
        }
        self
    }

    /// A difference says what it is a difference from, so that it can be quoted by itself.
    pub(super) fn against(mut self, case: &Case) -> Self {
        if self.word == Word::Differs {
            let bound = case.bound.map(|bound| format!(", which we read as {bound}")).unwrap_or_default();
            self.reason = format!("{} (the paper: {}{bound})", self.reason, case.published);
        }
        self
    }

    pub(super) fn of_ratio(measured: String, ratio: &Ratio, bound: Bound) -> Self {
        let (work, settings) = (show_number(ratio.work.unwrap_or(0.0)), &ratio.settings);
        let reason = match (ratio.test_work(bound), ratio.work) {
            _ if ratio.limit != Limit::Measured => format!("a side never reaches the precision ({settings})"),
            (Some(false), _) => format!("the counted work differs too, at {work} ({settings})"),
            (Some(true), Some(work)) => format!(
                "the counted work agrees with the paper, but the time of a distance differs by {} times between the sides",
                show_number(ratio.median / work)
            ),
            _ => format!("{NO_REASON} ({settings})"),
        };
        Self::new(measured, ratio.test(bound), reason).with_gist(ratio.median, ratio.brief())
    }
}

impl From<Gap> for Finding {
    fn from(gap: Gap) -> Self {
        let word = if matches!(gap, Gap::NotRun(_)) { Word::NotRun } else { Word::Inconclusive };
        Self::unjudged(String::new(), word, gap.to_string())
    }
}

pub(super) fn rows<'a, T: Columns>(measurements: &[&'a Measurement]) -> Vec<Row<'a, T>> {
    measurements.iter().filter_map(|measurement| measurement.row()).collect()
}
