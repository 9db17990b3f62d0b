//! What each kind of experiment needs of its file, of the cache and of the machine.

use rangeann_measurements::Kind;

pub(crate) struct Needs {
    /// Keys that it must have, and others that it takes, besides those that every kind takes.
    pub(crate) keys: &'static [&'static str],
    pub(crate) optional_keys: &'static [&'static str],
    pub(crate) truth: bool,
    /// Whether it times anything, and so needs a machine to itself.
    pub(crate) quiet_machine: bool,
    /// Whether it times a build, and so takes no index from the cache.
    pub(crate) fresh_index: bool,
}

impl Needs {
    pub(crate) fn of(kind: Kind) -> Self {
        let untimed = |optional_keys| Self {
            keys: &[],
            optional_keys,
            truth: true,
            quiet_machine: false,
            fresh_index: false,
        };
        let timed = |optional_keys| Self { quiet_machine: true, ..untimed(optional_keys) };
        let at_targets =
            |keys| Self { keys, ..timed(&["time_budget", "repetitions", "stop_at", "targets", "build"]) };
        match kind {
            Kind::Datasets | Kind::RadiusSweep => Self { truth: false, ..untimed(&[]) },
            Kind::ResultCounts => untimed(&[]),
            Kind::EarlyStopMetrics => untimed(&["beam", "step", "export_steps", "build"]),
            Kind::QpsPrecision
            | Kind::SizeScaling
            | Kind::EarlyStopEffect
            | Kind::LearnedStop
            | Kind::Lambda => Self {
                keys: &["variants"],
                ..timed(&["time_budget", "repetitions", "stop_at", "targets", "compare_at", "build"])
            },
            Kind::TopK | Kind::PhaseTimes | Kind::Ablation | Kind::RadiusEffect => {
                at_targets(&["variants", "targets"])
            }
            Kind::BuildEffect => at_targets(&["variants", "targets", "build"]),
            Kind::Smoke => at_targets(&["variants", "min_precision"]),
            Kind::Speed => {
                Self { keys: &["variants", "targets"], ..timed(&["time_budget", "repetitions", "build"]) }
            }
            Kind::Costs => Self { fresh_index: true, ..timed(&["variants", "repetitions", "build"]) },
            Kind::Growth => Self { fresh_index: true, ..timed(&["repetitions", "beam", "build"]) },
            Kind::Dedup => timed(&["variants"]),
            Kind::Script => Self { keys: &["variants"], truth: false, ..timed(&[]) },
            Kind::Limits => timed(&["repetitions", "build"]),
        }
    }

    pub(crate) fn takes(&self, key: &str) -> bool {
        self.keys.contains(&key) || self.optional_keys.contains(&key)
    }

    /// Whether it runs variants over their settings.
    pub(crate) fn sweeps(&self) -> bool {
        self.takes("time_budget")
    }
}
