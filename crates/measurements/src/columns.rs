//! The columns that each kind has of its own. `docs/experiments.md` says what they mean.
//!
//! A column that a file lacks takes its default, so that the results of earlier releases still open.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Algorithm {
    Auto,
    Beam,
    Doubling,
    Greedy,
    Faiss,
    Symphonyqg,
    #[serde(rename = "ivf-rabitq")]
    IvfRabitq,
    Scann,
    #[serde(rename = "ngt-qg")]
    NgtQg,
    Semhash,
    Parlayann,
    #[default]
    External,
    /// A search of our graph that is not the paper's, by the name that it is registered under.
    #[serde(untagged)]
    Added(String),
}

impl Algorithm {
    pub const PEERS: [Self; 8] = [
        Self::Faiss,
        Self::Symphonyqg,
        Self::IvfRabitq,
        Self::Scann,
        Self::NgtQg,
        Self::Semhash,
        Self::Parlayann,
        Self::External,
    ];

    /// Whether it is a peer that runs through our Python adapter.
    pub fn is_python_library(&self) -> bool {
        Self::PEERS.contains(self) && !matches!(self, Self::Parlayann | Self::External)
    }

    pub fn searches_our_graph(&self) -> bool {
        matches!(self, Self::Beam | Self::Doubling | Self::Greedy | Self::Added(_))
    }
}

/// Why a curve goes no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CurveEnd {
    StopAt,
    LastSetting,
    Failure,
    /// A peer's setting missed the target, and was far slower than another of the same library that reaches it.
    Outpaced,
}

/// Where the early stop of a variant comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum StopRule {
    /// One cutoff for every target.
    Fixed,
    /// The paper's rule, with a cutoff and a visit limit for each target.
    Tuned,
    Learned,
}

/// One timed repetition of one setting, or a target that no setting reached.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Timing {
    pub variant: String,
    pub radius: f64,
    pub mean_matches: f64,
    pub algorithm: Algorithm,
    pub setting: String,
    pub beam: Option<usize>,
    pub early_stop_cutoff: Option<f64>,
    pub lambda: Option<f64>,
    pub k: Option<usize>,
    pub threads: usize,
    pub target_precision: Option<f64>,
    pub target_recall: Option<f64>,
    pub reached: Option<bool>,
    pub repetition: Option<usize>,
    pub average_precision: Option<f64>,
    pub query_recall: Option<f64>,
    pub results: Option<u64>,
    pub outside_radius: Option<u64>,
    pub distance_computations: Option<u64>,
    pub seconds: Option<f64>,
    pub qps: Option<f64>,
    pub first_phase_seconds: Option<f64>,
    pub second_phase_seconds: Option<f64>,
    pub p50_microseconds: Option<f64>,
    pub p99_microseconds: Option<f64>,
    pub calibration_seconds: Option<f64>,
    pub restart: Option<bool>,
    pub timed_queries: Option<usize>,
    pub curve_end: Option<CurveEnd>,
    pub early_stop: Option<StopRule>,
    pub visit_limit: Option<usize>,
    /// Where `outside_radius` and `distance_computations` are scaled from some of the queries, how many.
    pub counted_queries: Option<usize>,
    /// For each resample of the queries, the work that the target takes there over the work that it takes on
    /// the queries themselves, separated by blanks. Only the first row of a target has it.
    pub resampled_work: String,
}

impl Timing {
    /// The beam at which early stopping is also compared. The curves of `early-stop-effect` go on to it.
    pub const FIXED_BEAM: usize = 64;

    /// A tuned rule has no cutoff where stopping gains nothing, and earlier releases wrote only the cutoff.
    pub fn stop_rule(&self) -> Option<StopRule> {
        self.early_stop.or(self.early_stop_cutoff.map(|_| StopRule::Fixed))
    }

    pub fn has_target(&self) -> bool {
        self.target_precision.is_some() || self.target_recall.is_some()
    }

    /// The same with nothing that depends on the clock or the machine.
    pub fn untimed(&self) -> Self {
        Self {
            threads: 0,
            repetition: None,
            seconds: None,
            qps: None,
            first_phase_seconds: None,
            second_phase_seconds: None,
            p50_microseconds: None,
            p99_microseconds: None,
            calibration_seconds: None,
            timed_queries: None,
            resampled_work: String::new(),
            ..self.clone()
        }
    }
}

/// The columns of `datasets`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Description {
    pub element: String,
    pub radius: f64,
    /// That of the catalog.
    pub early_stop_radius: Option<f64>,
    pub faiss_factory: String,
    pub faiss_flat_factory: String,
    pub source: String,
    pub licence: String,
}

/// The columns of `radius-sweep`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RadiusPoint {
    pub radius: f32,
    pub normalised_radius: f64,
    /// Whether this is the catalog's radius.
    pub chosen: bool,
    pub share_captured: f64,
    pub mean_matches: f64,
    pub share_without_match: f64,
    pub sampled_queries: usize,
    /// False where a sample of the base was used.
    pub whole_base: bool,
    /// On the chosen radius: the mean matches at one that is wider by [`RadiusPoint::NUDGE`] of its size.
    pub mean_matches_nudged: Option<f64>,
    /// On the chosen radius: the matches of all the queries, and not only of the sampled ones, at both radii.
    pub total_matches: Option<u64>,
    pub total_matches_nudged: Option<u64>,
}

impl RadiusPoint {
    pub const NUDGE: f64 = 0.01;
}

/// The top of a bin. The last has none, and is written `inf`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct MostMatches(pub usize);

impl MostMatches {
    pub const ANY: Self = Self(usize::MAX);
}

impl From<MostMatches> for String {
    fn from(most: MostMatches) -> Self {
        if most == MostMatches::ANY { "inf".into() } else { most.0.to_string() }
    }
}

impl TryFrom<String> for MostMatches {
    type Error = std::num::ParseIntError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        if text == "inf" { Ok(Self::ANY) } else { text.parse().map(Self) }
    }
}

/// The columns of `result-counts`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct CountBin {
    pub radius: f64,
    pub most_matches: MostMatches,
    pub count: u64,
    pub published_count: Option<u64>,
    pub agrees: Option<bool>,
    pub caveat: String,
    pub total_matches: Option<u64>,
    pub published_matches: Option<u64>,
    pub total_agrees: Option<bool>,
    /// The paper's dataset that this one resembles, and its published count for the same bin.
    pub resembled_data: String,
    pub resembled_count: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Subset {
    #[default]
    All,
    NoMatchYet,
}

/// The columns of `early-stop-metrics`: one bin of the histogram of a metric.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct StopBin {
    pub radius: f64,
    pub beam: usize,
    pub step: usize,
    pub stop_metric: String,
    pub subset: Subset,
    pub cutoff: Option<f64>,
    pub auc: Option<f64>,
    /// The group of queries, by their number of matches.
    pub matches: String,
    pub bin_low: f32,
    pub bin_high: f32,
    pub count: u64,
    /// The standard error of the AUC.
    pub auc_error: Option<f64>,
    /// The standard error of the difference between this AUC and that of d_visited.
    pub auc_gap_error: Option<f64>,
}

impl StopBin {
    /// The values of `matches`.
    pub const GROUPS: [&str; 3] = ["0", "1-2", "3+"];

    pub fn is_visited(&self) -> bool {
        self.stop_metric == "visited"
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Task {
    #[default]
    Truth,
    Build,
}

/// The columns of `costs`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Cost {
    pub variant: String,
    pub task: Task,
    pub threads: usize,
    pub repetition: usize,
    pub seconds: f64,
    pub average_precision: Option<f64>,
    pub index_bytes: Option<u64>,
    pub vectors_and_graph_bytes: Option<u64>,
}

impl Cost {
    /// The `variant` of our own rows.
    pub const OURS: &str = "rangeann";
    /// That of the default build. The build of [`OURS`](Self::OURS) has the graph.
    pub const WITHOUT_GRAPH: &str = "rangeann without the graph";
}

/// The columns of `dedup`, `limits`, `growth` and `script`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Quantity {
    /// Only `growth` has this and the radius.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub element: Option<rangeann_core::Element>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub radius: Option<f64>,
    pub threads: usize,
    pub quantity: String,
    pub unit: String,
    pub value: f64,
}
