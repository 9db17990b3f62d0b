//! The paper's claims. It gives most in words, and the bounds are our reading of them: a gain that it
//! rounds to 10 or 100 times is reproduced by half as much.

use rangeann_measurements::Kind;

use super::finding::{Case, Claim, Scope};
use super::{data, robustness, speed, stopping};
use crate::intervals::Bound;

const ALL: &[&str] = &[];
const DENSE: &[&str] = &["bigann", "deep", "msturing"];
const PASSAGES: &[&str] = &["wikipedia", "msmarco"];
const TRADEOFFS: &str = "“QPS and Precision Tradeoffs”";
const EARLY_STOPPING: &str = "“Improving Range Search for Queries with No Results”";

const NEAR_100: Case = Case::new(DENSE, "near 100 times", Bound::at_least(50.0));
const ABOUT_10: Case = Case::new(&["openai"], "about 10 times", Bound::at_least(5.0));
const MODERATE: Case = Case::new(PASSAGES, "a moderate gain", Bound::at_least(1.5));
const MODEST: Case =
    Case::new(&["text2image"], "a modest gain below a precision of 0.9, judged at 0.8", Bound::at_least(1.1))
        .at(0.8);
const BY_RADIUS: Case =
    Case::new(&["wikipedia"], "the lead of greedy search grows, at 10M", Bound::at_least(1.1));

pub(super) static CLAIMS: [Claim; 22] = [
    Claim {
        title: "Speed-up over beam search",
        place: TRADEOFFS,
        rule: "The faster of greedy and doubling search over beam search, at a precision of 0.99.",
        kind: Kind::QpsPrecision,
        scope: Scope::Workload,
        cases: &[
            NEAR_100,
            ABOUT_10,
            MODERATE,
            MODEST,
            Case::new(&["ssnpp"], "little gain at 1M", Bound::between(0.0, 2.0)),
        ],
        judge: speed::over_beam,
    },
    Claim {
        title: "Speed-up over FAISS-IVF",
        place: TRADEOFFS,
        rule: "The faster of greedy and doubling search over FAISS, at a precision of 0.99.",
        kind: Kind::QpsPrecision,
        scope: Scope::Workload,
        cases: &[NEAR_100, ABOUT_10, MODERATE, MODEST],
        judge: speed::over_faiss,
    },
    Claim {
        title: "5 to 10 times beam search in almost all cases",
        place: "the conclusion",
        rule: "The share of the datasets whose speed-up over beam search is at least 5, at a precision of 0.99.",
        kind: Kind::QpsPrecision,
        scope: Scope::Suite,
        cases: &[Case::new(ALL, "almost all", Bound::at_least(0.75))],
        judge: speed::mostly_five_times,
    },
    Claim {
        title: "Greedy against doubling",
        place: "“QPS and Precision Tradeoffs” and “Greedy Search vs Doubling Search”",
        rule: "Greedy over doubling search, at a precision of 0.99.",
        kind: Kind::QpsPrecision,
        scope: Scope::Workload,
        cases: &[
            Case::new(&["bigann", "deep", "msturing", "openai"], "alike at 1M", Bound::between(0.5, 2.0)),
            Case::new(PASSAGES, "greedy search is slightly ahead", Bound::between(1.05, 2.0)),
            Case::new(&["gist"], "greedy search is ahead, by up to 10 times", Bound::at_least(1.25)),
        ],
        judge: speed::greedy_over_doubling,
    },
    Claim {
        title: "Greedy against doubling as the base grows",
        place: "“Scaling”",
        rule: "Greedy over doubling search at the largest size, over the same at the smallest that gives a ratio, at a precision of 0.99.",
        kind: Kind::SizeScaling,
        scope: Scope::Dataset,
        cases: &[Case::new(DENSE, "greedy search pulls ahead, by up to 10 times", Bound::at_least(1.1))],
        judge: speed::greedy_by_size,
    },
    Claim {
        title: "Greedy against doubling as the radius grows",
        place: "“Effects of Increasing Radius”",
        rule: "Greedy over doubling search at the largest radius, over the same at the smallest that gives a ratio, at each precision that the paper plots.",
        kind: Kind::RadiusEffect,
        scope: Scope::Workload,
        cases: &[BY_RADIUS.at(0.9), BY_RADIUS.at(0.95), BY_RADIUS],
        judge: speed::greedy_by_radius,
    },
    Claim {
        title: "The lead over beam search grows with size",
        place: "“Scaling”",
        rule: "The speed-up over beam search at the largest size, over that at the smallest that gives a ratio, at a precision of 0.99.",
        kind: Kind::SizeScaling,
        scope: Scope::Dataset,
        cases: &[Case::new(&["bigann", "ssnpp"], "it grows", Bound::at_least(1.1))],
        judge: speed::lead_by_size,
    },
    Claim {
        title: "FAISS beats beam search about half the time",
        place: "“Comparison with FAISS-IVF”",
        rule: "The share of the datasets on which FAISS is the faster at a precision of 0.9, or gets further towards it.",
        kind: Kind::QpsPrecision,
        scope: Scope::Suite,
        cases: &[Case::new(ALL, "about half", Bound::between(0.25, 0.75)).at(0.9)],
        judge: speed::faiss_against_beam,
    },
    Claim {
        title: "The first phase is a sizeable part of the time",
        place: "“Analyzing Time Spent on Algorithm Components”",
        rule: "The first beam search's share of the time of greedy search, at a precision of 0.99.",
        kind: Kind::PhaseTimes,
        scope: Scope::Workload,
        cases: &[Case::new(&["bigann", "msmarco"], "a sizeable part", Bound::at_least(0.2))],
        judge: speed::first_phase,
    },
    Claim {
        title: "Early stopping helps on some datasets and not on others",
        place: EARLY_STOPPING,
        rule: "It helps on at least one dataset and not on another, at equal precision, by the next rule.",
        kind: Kind::EarlyStopEffect,
        scope: Scope::Suite,
        cases: &[Case::stated(ALL, "some datasets gain and others do not")],
        judge: stopping::helps_on_some,
    },
    Claim {
        title: "The gain from early stopping",
        place: "“Effects of Early Stopping”",
        rule: "It helps if greedy search is at least 1.1 times as fast with it as without, at a precision of 0.99.",
        kind: Kind::EarlyStopEffect,
        scope: Scope::Workload,
        cases: &[],
        judge: stopping::gain,
    },
    Claim {
        title: "Early stopping saves time at a fixed beam",
        place: "“Effects of Early Stopping”",
        rule: "Greedy search with it over greedy search without, at a beam of 64.",
        kind: Kind::EarlyStopEffect,
        scope: Scope::Workload,
        cases: &[Case::new(&["bigann"], "a significant saving", Bound::at_least(1.25))],
        judge: stopping::at_fixed_beam,
    },
    Claim {
        title: "Where one stop metric separates, all do",
        place: EARLY_STOPPING,
        rule: "The lowest AUC of the four metrics among all queries. There is no claim unless one has an AUC of 0.75.",
        kind: Kind::EarlyStopMetrics,
        scope: Scope::Workload,
        cases: &[Case::new(ALL, "all tend to", Bound::at_least(stopping::SEPARATES))],
        judge: stopping::all_separate,
    },
    Claim {
        title: "d_visited separates best",
        place: EARLY_STOPPING,
        rule: "No other metric's AUC is above that of d_visited by more than 0.02, among the queries that have found no \
            match yet, which are the only ones that can stop. There is no claim unless one has an AUC of 0.75 there.",
        kind: Kind::EarlyStopMetrics,
        scope: Scope::Workload,
        cases: &[Case::stated(ALL, "it seems to be the best of the four")],
        judge: stopping::visited_is_best,
    },
    Claim {
        title: "Lambda matters little",
        place: "“Doubling Beam Search”",
        rule: "Doubling search with each other lambda over that with the greatest, at a precision of 0.99.",
        kind: Kind::Lambda,
        scope: Scope::Workload,
        cases: &[Case::new(ALL, "its value changes little", Bound::between(0.8, 1.25))],
        judge: speed::lambda,
    },
    Claim {
        title: "Range search against top-10 search",
        place: "“Comparison with Top-k Search”",
        rule: "Range search at a precision of 0.9 over top-10 search at a recall of 0.9.",
        kind: Kind::TopK,
        scope: Scope::Workload,
        cases: &[Case::new(&["openai", "msturing"], "2 to 3 times", Bound::at_least(2.0)).at(0.9)],
        judge: speed::top_k,
    },
    Claim {
        title: "Most queries have no match, and a few have very many",
        place: "Table 2",
        rule: "Over half the queries have no match, and those with more than 10 are some, but at most a tenth.",
        kind: Kind::ResultCounts,
        scope: Scope::Workload,
        cases: &[Case::stated(ALL, "a general pattern")],
        judge: data::skewed,
    },
    Claim {
        title: "How robust the radius is",
        place: "Figure 2",
        rule: "The percent by which the matches grow at a radius that is 1% wider. The less, the more robust.",
        kind: Kind::RadiusSweep,
        scope: Scope::Workload,
        cases: &[],
        judge: robustness::measure,
    },
    Claim {
        title: "Five named datasets have the most robust radii",
        place: "“Density of Matches by Dataset”",
        rule: "Of the pairs of a named dataset and another that are not tied, the share in which the named one is the more robust.",
        kind: Kind::RadiusSweep,
        scope: Scope::Suite,
        cases: &[Case::new(
            ALL,
            "BIGANN, GIST, DEEP, Wikipedia and MSMARCO are the most robust",
            Bound::at_least(0.75),
        )],
        judge: robustness::named_are_most_robust,
    },
    Claim {
        title: "More robust datasets do better",
        place: "“Characteristics of Range Search Datasets”",
        rule: "Of the pairs of datasets that are not tied, the share in which the more robust one has the greater speed-up over beam \
            search, at a precision of 0.99. Chance would give a half.",
        kind: Kind::RadiusSweep,
        scope: Scope::SuiteWith(Kind::QpsPrecision),
        cases: &[Case::new(ALL, "they tend to outperform the others", Bound::at_least(0.75))],
        judge: robustness::robust_do_better,
    },
    Claim {
        title: "Result counts",
        place: "Table 2",
        rule: "Every cell equals the published one, or can by moving the radius by one part in 100,000.",
        kind: Kind::ResultCounts,
        scope: Scope::Workload,
        cases: &[Case::stated(ALL, "the table of queries by their number of matches")],
        judge: data::counts,
    },
    Claim {
        title: "Total matches",
        place: "the authors' logs",
        rule: "The total equals that of the log, or can by moving the radius by one part in 100,000.",
        kind: Kind::ResultCounts,
        scope: Scope::Workload,
        cases: &[Case::stated(ALL, "the matches of all queries")],
        judge: data::total,
    },
];
