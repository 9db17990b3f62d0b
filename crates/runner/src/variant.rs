//! One line of a figure: an algorithm, and the settings that it is swept over.

use std::collections::BTreeMap;

use rangeann_core::{Result, ensure};
use rangeann_index::{EarlyStop, SearchOptions, StopMetric, Technique};
use rangeann_measurements::{Algorithm, name_of};
use serde::de::{Error as _, IntoDeserializer};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use crate::keys::Swept;

/// The most settings that one variant may have.
const MAX_SETTINGS: usize = 1000;

const BEAMS: [usize; 24] = [
    1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096,
];
const RECALLS: [f64; 10] = [0.5, 0.7, 0.8, 0.9, 0.95, 0.97, 0.98, 0.99, 0.997, 0.999];

/// The values of `early_stop`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(crate) enum Stopping {
    #[default]
    Off,
    /// At the catalog's early-stop radius, or tuned if the dataset has none.
    On,
    Tuned,
    Learned,
}

impl TryFrom<toml::Value> for Stopping {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        match (value.as_bool(), value.as_str()) {
            (Some(on), _) => Ok(if on { Self::On } else { Self::Off }),
            (_, Some("tuned")) => Ok(Self::Tuned),
            (_, Some("learned")) => Ok(Self::Learned),
            _ => Err("`early_stop` must be true, false, \"tuned\" or \"learned\""),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Variant {
    /// Only a label, so it is no part of what identifies a measurement.
    #[serde(skip_serializing)]
    pub(crate) name: String,
    #[serde(deserialize_with = "known_algorithm")]
    pub(crate) algorithm: Algorithm,
    pub(crate) beams: Option<Vec<usize>>,
    pub(crate) recalls: Option<Vec<f64>>,
    /// False keeps the search for a target to the listed values.
    pub(crate) bisect: Option<bool>,
    #[serde(default)]
    pub(crate) lambda: Swept<f64>,
    pub(crate) restart: Option<bool>,
    #[serde(default)]
    pub(crate) early_stop: Stopping,
    pub(crate) early_stop_metric: Option<StopMetric>,
    #[serde(default)]
    pub(crate) early_stop_cutoff: Swept<f64>,
    /// Moves the cutoff to these multiples of its distance from the radius, each a series of its own.
    pub(crate) early_stop_scales: Option<Vec<f64>>,
    #[serde(default)]
    pub(crate) visit_limit: Swept<usize>,
    /// Search for the `k` nearest instead of within the radius.
    #[serde(default)]
    pub(crate) k: Swept<usize>,
    #[serde(default)]
    pub(crate) threads: Swept<usize>,
    #[serde(default)]
    pub(crate) one_at_a_time: bool,
    #[serde(default, deserialize_with = "stored_technique")]
    pub(crate) without: Option<Technique>,
    /// A multiple of the experiment's time budget, for a contestant that needs longer.
    pub(crate) budget_factor: Option<f64>,
    #[serde(default)]
    pub(crate) command: Vec<String>,
    /// Passed to an outside program as they are.
    #[serde(default)]
    pub(crate) options: BTreeMap<String, Value>,
    /// For an outside program: the name of its main parameter, its values from cheap to costly, and
    /// other parameters, each combination of which is a series.
    pub(crate) parameter: Option<String>,
    #[serde(default)]
    pub(crate) values: Vec<Value>,
    #[serde(default)]
    pub(crate) series: BTreeMap<String, Vec<Value>>,
}

/// A peer, or any search that the index has registered.
fn known_algorithm<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Algorithm, D::Error> {
    let (name, ours) = (String::deserialize(deserializer)?, rangeann_index::Algorithm::all());
    let names = Vec::from_iter(ours.map(|own| own.to_string()).chain(Algorithm::PEERS.iter().map(name_of)));
    if !names.contains(&name) {
        // In serde's words, to which the reader of TOML adds the nearest name.
        return Err(D::Error::custom(format!(
            "unknown variant `{name}`, expected one of `{}`",
            names.join("`, `")
        )));
    }
    Algorithm::deserialize(name.into_deserializer())
}

/// The values of the swept parameters for one measurement.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Setting(pub(crate) BTreeMap<String, Value>);

/// An experiment file is stored data, and the first ones spelt the techniques otherwise.
fn stored_technique<'de, D: serde::Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Technique>, D::Error> {
    let name = String::deserialize(deserializer)?;
    let name = match name.as_str() {
        "second-cells" => "spills",
        "groups" => "coarse-cells",
        "slope" => "radius-thresholds",
        "signs" => "binary-codes",
        "cut" => "point-threshold",
        name => name,
    };
    Technique::deserialize(serde::de::value::StrDeserializer::new(name)).map(Some)
}

impl Setting {
    pub(crate) fn with(&self, name: &str, value: impl Into<Value>) -> Self {
        let mut setting = self.clone();
        setting.0.insert(name.to_owned(), value.into());
        setting
    }

    pub(crate) fn number(&self, name: &str) -> Option<f64> {
        self.0.get(name)?.as_f64()
    }

    pub(crate) fn label(&self) -> String {
        let show = |(name, value): (&String, &Value)| {
            format!("{name}={}", value.as_str().map_or_else(|| value.to_string(), str::to_owned))
        };
        // A learned rule's weights are too many to show, and its cutoff tells it from the others.
        self.0.iter().filter(|(name, _)| *name != "weights").map(show).collect::<Vec<_>>().join(" ")
    }
}

/// An early stop that was tuned for one target.
#[derive(Clone)]
pub(crate) struct Rule {
    /// Nothing, if the queries show no rule that is safe and saves work.
    pub(crate) stop: Option<EarlyStop>,
    /// What was chosen, and from what.
    pub(crate) description: String,
}

impl Rule {
    pub(crate) fn setting(&self) -> Setting {
        let Some(stop) = self.stop else { return Setting::default() };
        let mut setting =
            Setting::default().with("cutoff", stop.cutoff).with("visit_limit", stop.visit_limit);
        setting.0.extend(stop.weights.map(|weights| ("weights".to_owned(), weights.to_vec().into())));
        setting
    }
}

impl Variant {
    pub(crate) fn is_ours(&self) -> bool {
        self.algorithm.searches_our_graph() || self.algorithm == Algorithm::Auto
    }

    pub(crate) fn takes_beams(&self) -> bool {
        self.algorithm.searches_our_graph() || self.algorithm == Algorithm::Parlayann
    }

    /// Whether any whole number is a value of its main parameter.
    fn has_whole_numbers(&self) -> bool {
        self.algorithm.searches_our_graph() || self.algorithm.is_python_library()
    }

    /// The setting halfway between two of a series, if there is one.
    pub(crate) fn between(&self, low: &Setting, high: &Setting) -> Option<Setting> {
        let name = self.parameter.as_deref().unwrap_or("beam");
        let (from, to) = (low.0.get(name)?.as_u64()?, high.0.get(name)?.as_u64()?);
        let may_bisect = self.bisect.unwrap_or(self.has_whole_numbers());
        // Each step with hundreds of probes can take a peer a minute, so its bisection ends within a thirtieth.
        let close = if self.algorithm.is_python_library() { (from / 30).max(1) } else { 1 };
        (may_bisect && to > from + close).then(|| low.with(name, from.midpoint(to)))
    }

    pub(crate) fn stops_early(&self) -> bool {
        self.early_stop != Stopping::Off
            || self.early_stop_cutoff.one().is_some()
            || self.early_stop_scales.is_some()
    }

    /// A variant for each combination of the keys that have lists, named by their values.
    pub(crate) fn expanded(&self) -> Result<Vec<Self>> {
        let mut all = vec![(self.clone(), Vec::new())];
        self.lambda.cross(&mut all, "lambda", |own, value| own.lambda.0 = vec![value])?;
        self.early_stop_cutoff
            .cross(&mut all, "cutoff", |own, value| own.early_stop_cutoff.0 = vec![value])?;
        self.visit_limit.cross(&mut all, "visit_limit", |own, value| own.visit_limit.0 = vec![value])?;
        self.k.cross(&mut all, "k", |own, value| own.k.0 = vec![value])?;
        self.threads.cross(&mut all, "threads", |own, value| own.threads.0 = vec![value])?;
        let named =
            |(own, labels)| Self { name: [vec![self.name.clone()], labels].concat().join(", "), ..own };
        Ok(all.into_iter().map(named).collect())
    }

    pub(crate) fn check(&self) -> Result<()> {
        let has_protocol = !self.is_ours() && self.algorithm != Algorithm::Parlayann;
        let misplaced = [
            ("beams", self.beams.is_some() && !self.takes_beams()),
            ("bisect", self.bisect.is_some() && !self.has_whole_numbers()),
            ("restart", self.restart.is_some() && self.algorithm != Algorithm::Doubling),
            ("recalls", self.recalls.is_some() && self.algorithm != Algorithm::Auto),
            ("without", self.without.is_some() && self.algorithm != Algorithm::Auto),
            (
                "lambda",
                self.lambda.one().is_some()
                    && (!self.algorithm.searches_our_graph() || self.algorithm == Algorithm::Beam),
            ),
            ("early_stop", self.stops_early() && !self.takes_beams()),
            (
                "k",
                self.k.one().is_some()
                    && !has_protocol
                    && ![Algorithm::Beam, Algorithm::Auto].contains(&self.algorithm),
            ),
            ("one_at_a_time", self.one_at_a_time && !self.is_ours()),
            ("command", !self.command.is_empty() && self.algorithm != Algorithm::External),
            ("options", !self.options.is_empty() && self.is_ours()),
            ("parameter", (self.parameter.is_some() || !self.values.is_empty()) && !has_protocol),
            ("series", !self.series.is_empty() && self.is_ours()),
        ];
        for (key, misplaced) in misplaced {
            ensure!(
                !misplaced,
                "`{key}` has no meaning for the algorithm {}; remove it",
                serde_json::json!(self.algorithm)
            );
        }
        ensure!(!self.name.trim().is_empty(), "the name is empty");
        ensure!(
            self.algorithm != Algorithm::External || !self.command.is_empty(),
            "an external variant needs a `command`"
        );
        ensure!(self.parameter.is_some() != self.values.is_empty(), "`parameter` and `values` go together");
        let tunes_stop = self.early_stop_metric.is_some() || self.visit_limit.one().is_some();
        ensure!(
            !tunes_stop || (self.stops_early() && self.algorithm.searches_our_graph()),
            "`early_stop_metric` and `visit_limit` need `early_stop = true` on a search of our graph"
        );
        let has_cutoff = self.early_stop_cutoff.one().is_some();
        let is_tuned = matches!(self.early_stop, Stopping::Tuned | Stopping::Learned);
        ensure!(
            !is_tuned
                || (self.algorithm.searches_our_graph() && !has_cutoff && self.early_stop_scales.is_none()),
            "a tuned or learned rule is for a search of our graph, and takes no cutoff and no scales"
        );
        ensure!(
            self.early_stop != Stopping::Learned || self.early_stop_metric.is_none(),
            "a learned rule weighs all the distances, so it takes no `early_stop_metric`"
        );
        let is_ratio = self.early_stop_metric == Some(StopMetric::Top10OverStart);
        ensure!(
            !is_ratio || is_tuned || (has_cutoff && self.early_stop_scales.is_none()),
            "this metric is a ratio, so it needs its own `early_stop_cutoff` or `early_stop = \"tuned\"`, and takes no scales"
        );
        ensure!(
            self.threads.one().is_none_or(|threads| (1..=4096).contains(&threads)),
            "`threads` must be 1 to 4096"
        );
        ensure!(
            self.budget_factor.is_none_or(|factor| factor > 0.0 && factor.is_finite()),
            "`budget_factor` must be a positive number"
        );
        let lists = [
            self.beams.as_ref().map(Vec::len),
            self.recalls.as_ref().map(Vec::len),
            self.early_stop_scales.as_ref().map(Vec::len),
        ];
        let lengths = lists
            .into_iter()
            .flatten()
            .chain(self.series.values().map(Vec::len))
            .chain([self.values.len().max(1)]);
        let settings = lengths.fold(1, usize::saturating_mul);
        ensure!(
            (1..=MAX_SETTINGS).contains(&settings),
            "the sweep has {settings} settings, and must have 1 to {MAX_SETTINGS}"
        );
        let mut options = SearchOptions::default();
        (options.lambda, options.max_results) = (self.lambda.one().unwrap_or(1.0), self.k.one());
        for (beam, recall) in self
            .beams
            .iter()
            .flatten()
            .map(|&beam| (beam, 1.0))
            .chain(self.recalls.iter().flatten().map(|&recall| (1, recall)))
        {
            (options.beam, options.recall) = (beam, recall);
            options.check_values()?;
        }
        options.check_values()
    }

    /// The series of settings that share `start`, each in order from cheap to costly. The parameters of
    /// `series` are crossed if they `apply`.
    pub(crate) fn series(&self, start: &Setting, applies: impl Fn(&str) -> bool) -> Vec<Vec<Setting>> {
        let mut starts = vec![start.clone()];
        for (name, values) in self.series.iter().filter(|(name, _)| applies(name)) {
            starts = starts
                .iter()
                .flat_map(|start| values.iter().map(|value| start.with(name, value.clone())))
                .collect();
        }
        let (name, mut values): (&str, Vec<Value>) = match self.algorithm {
            Algorithm::Auto => (
                "recall",
                self.recalls.as_deref().unwrap_or(&RECALLS).iter().map(|&recall| recall.into()).collect(),
            ),
            _ if self.takes_beams() => {
                let beams = self
                    .beams
                    .as_deref()
                    .unwrap_or(&BEAMS)
                    .iter()
                    .map(|&beam| beam.max(self.k.one().unwrap_or(1)));
                ("beam", beams.map(Value::from).collect())
            }
            _ => (self.parameter.as_deref().unwrap_or_default(), self.values.clone()),
        };
        values.sort_by(|a, b| {
            a.as_f64()
                .zip(b.as_f64())
                .filter(|_| self.is_ours())
                .map_or(std::cmp::Ordering::Equal, |(a, b)| a.total_cmp(&b))
        });
        values.dedup();
        let swept = |start: &Setting| {
            if values.is_empty() {
                vec![start.clone()]
            } else {
                values.iter().map(|value| start.with(name, value.clone())).collect()
            }
        };
        starts.iter().map(swept).collect()
    }
}
