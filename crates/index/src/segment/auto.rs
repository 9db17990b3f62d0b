//! The `auto` search of one segment: which calibration it goes by, and what it reports.

use std::sync::Arc;

use rangeann_core::{Progress, RangeResults, Result};

use super::Segment;
use crate::ivf::{Checked, Choice, Family, Plan, Task};
use crate::search::{Gather, Outcome, Part, Purpose, SearchOptions, Setting, Table, Technique, Tuning};

/// From this many queries on, calibrating an older index takes less time than scanning it for them all.
const WORTH_CALIBRATING: usize = 2000;

/// A search that scores fewer values of codes than this when it is exact has nothing to gain.
const LEAST_WORK: usize = 1 << 21;

impl Segment {
    /// Whether a search need not calibrate first.
    pub(crate) fn is_calibrated(&self) -> bool {
        self.header.calibration.is_some() || !self.ivf().needs_table()
    }

    /// How to search without being given a calibration. It makes a table if one is wanted and none is stored.
    pub(crate) fn part(
        &self,
        purpose: Purpose,
        options: &SearchOptions,
        progress: &dyn Progress,
    ) -> Result<Part> {
        let queries = if let Purpose::Call(queries) = purpose { queries } else { usize::MAX };
        let work = queries.saturating_mul(self.store.nodes() * self.pca_width());
        let make = |without| {
            self.inspect()?;
            Result::<_>::Ok(self.ivf().calibrate(without, progress)?.map(Arc::new))
        };
        let by_own =
            |table: Option<Arc<Table>>| table.map(|table| Tuning { setting: None, table: Some(table) });
        let tuning = match options.without.filter(|&without| without != Technique::Batching) {
            _ if options.recall >= 1.0 || work < LEAST_WORK || !self.ivf().needs_table() => None,
            Some(without) => by_own(make(Some(without))?),
            None if self.header.calibration.is_some() => Some(Tuning::default()),
            None if self.late_table.get().is_none() && queries < WORTH_CALIBRATING => {
                self.warned.call_once(|| {
                    progress.note(
                        "note: this index is from an older rangeann, so a small batch scans it in full; build it \
                        again for faster searches",
                    );
                });
                None
            }
            None => {
                if self.late_table.get().is_none() {
                    progress.note(
                        "note: this index is from an older rangeann and is calibrated each time that it is \
                        opened; build it again for faster searches",
                    );
                    let table = make(None)?;
                    self.late_table.get_or_init(|| table);
                }
                by_own(self.late_table.get().cloned().flatten())
            }
        };
        Ok(Part { identity: self.identity(), rule: None, tuning })
    }

    fn table<'a>(&'a self, part: &'a Part) -> Option<&'a Arc<Table>> {
        part.tuning.as_ref()?.table.as_ref().or(self.header.calibration.as_ref())
    }

    /// The plan that `part` gives without a look at the queries, if it gives one.
    fn given_plan(&self, part: &Part, options: &SearchOptions) -> Option<Plan> {
        match (part.rule, self.table(part)) {
            _ if options.is_narrowed() => None,
            (Some(rule), _) => Some(Plan::Legacy(rule)),
            (None, Some(table)) => Some(Plan::Tabled(Arc::clone(table), part.tuning.as_ref()?.setting?)),
            (None, None) => Some(Plan::Exact),
        }
    }

    /// The plan for queries that come one at a time.
    pub(crate) fn lone_plan(
        &self,
        (family, part): (&Family<'_>, &Part),
        radius: f64,
        options: &SearchOptions,
    ) -> Plan {
        let cautious = |table| Choice { family, table, options, queries: 1 }.for_any(radius);
        self.given_plan(part, options).or_else(|| self.table(part).map(cautious)).unwrap_or(Plan::Exact)
    }

    /// `family` is this segment with its deltas.
    pub(crate) fn search_ivf(
        &self,
        (family, part): (&Family<'_>, &Part),
        task: Task<'_>,
        gather: &Gather<'_>,
    ) -> Result<(RangeResults, Outcome)> {
        let (radii, options) = (family.radii_of(task.request), task.request.options);
        let chosen = |table| Choice { family, table, options, queries: radii.len() }.for_batch(task, &radii);
        let plan =
            self.given_plan(part, options).or_else(|| self.table(part).map(chosen)).unwrap_or(Plan::Exact);
        let Checked { results, plan, evidence, widened } = family.search(plan, task, &radii, gather)?;
        let with =
            |setting: Setting| part.tuning.clone().map(|tuning| Tuning { setting: Some(setting), ..tuning });
        let tuning = if let Plan::Tabled(_, setting) = plan { with(setting) } else { None };
        let part = Part {
            identity: part.identity.clone(),
            rule: part.rule.filter(|_| !options.is_narrowed()),
            tuning,
        };
        Ok((results, Outcome { part, evidence, widened }))
    }
}
