//! How wide the `auto` search goes, and how sure it is of its recall. `docs/recall.md` has the formulas.
//!
//! The *loss* of a query is the share of its matches that a search misses. From the top down:
//!
//! | Module | Job |
//! |---|---|
//! | `search` | Takes a batch through a pilot and the rest, unless the exact scan is cheaper |
//! | `check` | Decides how far to audit it, and searches it more widely if the audit asks for that |
//! | `state` | What it has found so far, and the passes that add to it |
//! | `audit` | Answers a random sample in all cells, and counts what the search missed |
//! | `plan` | How a batch shares the allowed loss among the groups of queries, and from that the width of each query |
//! | `calibrate`, `balls`, `nearest`, `losses`, `slopes`, `sample` | Make the table at build time, from held-out rows |
//! | `table` | The groups, and the width that each needs for each loss |

mod audit;
mod balls;
mod calibrate;
mod check;
mod losses;
mod nearest;
mod plan;
mod sample;
mod search;
mod slopes;
mod state;
mod table;

pub(crate) use self::calibrate::{Serves, calibrate};
pub(crate) use self::plan::Plan;
pub(crate) use self::search::{Start, Whose};
pub(crate) use self::table::Table;
