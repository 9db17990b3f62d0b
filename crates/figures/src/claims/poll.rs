//! One question, put to each dataset of a suite or to each pair of them.

use rangeann_measurements::{Measurement, Timing, group};

use super::finding::{Finding, rows};
use crate::intervals::Bound;
use crate::points::Timed;
use crate::ratio::Gap;

/// A claim about the suite as a whole needs this many datasets.
pub(super) const LEAST_DATASETS: usize = 5;

/// Those for which the question is answered with yes, with no, and not at all.
#[derive(Default)]
pub(super) struct Poll(pub(super) [Vec<String>; 3]);

impl Poll {
    /// `ask` gives a dataset's answer, and what must be said beside its name.
    pub(super) fn take(
        all: &[&Measurement],
        ask: impl Fn(&[Timed<'_>]) -> Result<(Option<bool>, Vec<String>), Gap>,
    ) -> Result<Self, Gap> {
        let (mut poll, mut not_run) = (Self::default(), None);
        for (_, rows) in group(&rows::<Timing>(all), |row| &row.data.dataset) {
            match ask(&rows) {
                Err(gap @ Gap::NotRun(_)) => not_run = Some(gap),
                asked => {
                    let (answer, caveats) = asked.unwrap_or_default();
                    let caveats =
                        if caveats.is_empty() { String::new() } else { format!(" ({})", caveats.join("; ")) };
                    poll.add(answer, rows[0].data.label() + &caveats);
                }
            }
        }
        not_run.filter(|_| poll.count() == 0).map_or(Ok(poll), Err)
    }

    pub(super) fn add(&mut self, answer: Option<bool>, name: String) {
        self.0[answer.map_or(2, |yes| usize::from(!yes))].push(name);
    }

    pub(super) fn count(&self) -> usize {
        self.0.iter().map(Vec::len).sum()
    }

    /// How many gave each answer, and which if they are `named`.
    fn show(&self, answers: [&str; 2], named: bool) -> String {
        let lists = [answers[0], answers[1], "undecided"].into_iter().zip(&self.0);
        let list = |(answer, names): (&str, &Vec<String>)| {
            let which = if named { format!(": {}", names.join(", ")) } else { String::new() };
            format!("{answer} on {} of {}{which}", names.len(), self.count())
        };
        lists.filter(|(_, names)| !names.is_empty()).map(list).collect::<Vec<_>>().join("; ")
    }

    pub(super) fn finding(&self, answers: [&str; 2], outcome: Result<bool, String>, reason: &str) -> Finding {
        Finding::new(self.show(answers, true), outcome, reason).with_gist(0.0, self.show(answers, false))
    }

    /// Whether the share of yes is within `bound`, whichever way the open ones fall. The answers are about so
    /// many `datasets`.
    pub(super) fn share_is(&self, bound: Bound, datasets: usize) -> Result<bool, String> {
        if datasets < LEAST_DATASETS {
            return Err(format!("a suite takes {LEAST_DATASETS} datasets, and this has {datasets}"));
        }
        let share = |count: usize| count as f64 / self.count() as f64;
        let shares = (share(self.0[0].len()), share(self.0[0].len() + self.0[2].len()));
        bound.test(shares, 1.0).ok_or_else(|| "it depends on those that are undecided".into())
    }
}
