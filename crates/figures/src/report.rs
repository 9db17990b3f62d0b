//! The report: one page that needs no other file, script or network.

use std::path::Path;

use base64::Engine;
use rangeann_core::{Error, Result};
use rangeann_measurements::{Data, Key, Kind, Results, group};

use crate::claims::{self, DECISIVE, Judged, Verdict, Word};
use crate::table::Table;

pub(crate) enum Part {
    Refusal(String),
    Figure {
        name: String,
        title: String,
        svg: String,
        /// With its panels in one column, for a phone.
        narrow_svg: String,
    },
    Table(Table),
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

fn percent_encoded(name: &str) -> String {
    name.bytes()
        .map(|byte| {
            if byte.is_ascii_alphanumeric() || b"-._".contains(&byte) {
                char::from(byte).to_string()
            } else {
                format!("%{byte:02X}")
            }
        })
        .collect()
}

/// The address of the directory `to` from a page in `from`, ending in a slash unless they are the same.
pub(crate) fn relative_link(from: &Path, to: &Path) -> Result<String> {
    let (from, to) =
        (from.canonicalize().map_err(Error::io(from))?, to.canonicalize().map_err(Error::io(to))?);
    let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
    let down = to.iter().skip(shared).map(|name| percent_encoded(&name.to_string_lossy()) + "/");
    Ok("../".repeat(from.iter().count() - shared) + &down.collect::<String>())
}

fn links(prefix: &str, name: &str, files: &[(&str, &str)]) -> String {
    let link = |(label, extension): &(&str, &str)| {
        format!("<a href=\"{prefix}{}.{extension}\">{label}</a>", percent_encoded(name))
    };
    format!("<p class=\"quiet\">{}</p>\n", files.iter().map(link).collect::<Vec<_>>().join(" · "))
}

fn part(part: &Part) -> String {
    match part {
        Part::Figure { name, title, svg, narrow_svg } => {
            let [wide, narrow] =
                [svg, narrow_svg].map(|svg| base64::engine::general_purpose::STANDARD.encode(svg));
            format!(
                "<picture><source media=\"(max-width: 40rem)\" srcset=\"data:image/svg+xml;base64,{narrow}\"><img alt=\"{}\" src=\"data:image/svg+xml;base64,{wide}\"></picture>\n{}",
                escape(title),
                links("", name, &[("SVG", "svg"), ("PNG", "png"), ("PDF", "pdf")])
            )
        }
        Part::Refusal(why) => format!("<p>{}.</p>\n", escape(why)),
        Part::Table(table) => {
            let row = |cells: &Vec<String>, tag: &str| {
                format!(
                    "<tr>{}</tr>\n",
                    cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect::<String>()
                )
            };
            let (head, body) = (
                row(&table.header, "th"),
                table.rows.iter().map(|cells| row(cells, "td")).collect::<String>(),
            );
            let formats = links("", &table.name, &[("CSV", "csv"), ("Markdown", "md"), ("LaTeX", "tex")]);
            format!(
                "<div class=\"wide\"><table><caption>{}</caption>\n{head}{body}</table></div>\n{formats}",
                escape(&table.title)
            )
        }
    }
}

fn marked(word: Word, text: &str) -> String {
    format!("<span class=\"{}\">{text}</span>", word.text().replace(' ', "-"))
}

fn claim((place, (claim, verdicts)): (usize, &Judged)) -> String {
    // Cases that differ only in their precision say the same here.
    let cases = claim.cases.chunk_by(|a, b| a.published == b.published).map(|alike| {
        let case = &alike[0];
        let covers = if case.covers.is_empty() {
            "Published".into()
        } else {
            format!("Published for {}", case.covers.join(", "))
        };
        let bound = case.bound.map(|bound| format!(" Holds if {bound}.")).unwrap_or_default();
        format!("<li>{covers}: {}.{bound}</li>\n", case.published)
    });
    let row = |verdict: &Verdict| {
        let (word, [data, measured, detail]) = (
            verdict.finding.word,
            [&verdict.data, &verdict.finding.measured, &verdict.detail()].map(|text| escape(text)),
        );
        format!("<tr><th>{data}</th><td>{measured}</td><td>{}{detail}</td></tr>\n", marked(word, word.text()))
    };
    format!(
        "<h3 id=\"c{place}\">{}</h3>\n<p class=\"quiet\">From {}. {}</p>\n<ul class=\"quiet\">\n{}</ul>\n<table class=\"verdicts\">\n{}</table>\n",
        claim.title,
        claim.place,
        claim.rule,
        cases.collect::<String>(),
        verdicts.iter().filter(|verdict| verdict.finding.word != Word::NoClaim).map(row).collect::<String>()
    )
}

/// A line for each claim that has a verdict, with how many of each.
fn summary(claims: &[Judged]) -> String {
    let line = |(place, (claim, verdicts)): (usize, &Judged)| {
        let counts = DECISIVE.map(|word| (word, claims::count(verdicts, word)));
        let cell = |(word, count): (Word, usize)| {
            format!("<td>{}</td>", if count > 0 { marked(word, &count.to_string()) } else { String::new() })
        };
        let cells = counts.iter().any(|(_, count)| *count > 0).then(|| counts.map(cell).concat())?;
        Some(format!("<tr><td><a href=\"#c{place}\">{}</a></td>{cells}</tr>\n", claim.title))
    };
    let head = DECISIVE.map(|word| format!("<th>{}</th>", marked(word, word.text()))).concat();
    let lines: String = claims.iter().enumerate().filter_map(line).collect();
    format!("<table class=\"summary\">\n<tr><th>The paper's claim</th>{head}</tr>\n{lines}</table>\n")
}

/// What the report is about: each suite that its rows come from, and each dataset that is in none.
fn subject(experiments: &[&Results]) -> String {
    let all: Vec<_> = experiments.iter().flat_map(|results| &results.measurements).collect();
    let name = |data: &Data| match data.suite.as_str() {
        Data::OWN => data.title.clone(),
        Data::SYNTHETIC => "a rehearsal on synthetic data".into(),
        suite => format!("the {suite} suite"),
    };
    let names: Vec<_> = group(&all, |row| name(&row.data)).into_iter().map(|(name, _)| name).collect();
    if names.is_empty() { "no results".into() } else { escape(&names.join(", ")) }
}

const METHOD: &str = "<h2>The paper's claims beside this run</h2>
<p>The paper is “Range Retrieval with Graph-Based Indices” by Manohar, Kim and Blelloch (arXiv 2502.13245). Each verdict is
computed from the CSV by the rule above it. The paper gives most claims in words, and the thresholds are our reading of them.</p>
<p class=\"quiet\">A ratio is the median of paired repetitions, with an interval for the clock and the choice of queries. “By distances” is the same ratio in
distance computations, which no clock affects. A verdict is inconclusive if the interval spans a threshold or the evidence is thin.</p>
";

pub(crate) fn page(claims: &[Judged], sections: &[(&Results, Vec<Part>)], results: &str) -> String {
    let experiments: Vec<&Results> = sections.iter().map(|(experiment, _)| *experiment).collect();
    let distinct = |values: Vec<&str>| {
        let values: std::collections::BTreeSet<String> =
            values.into_iter().filter(|value| !value.is_empty()).map(escape).collect();
        Vec::from_iter(values)
    };
    let facts =
        |key: Key| distinct(experiments.iter().flat_map(|experiment| experiment.facts(key)).collect());
    let [cpu, threads] = [Key::Cpu, Key::Threads].map(|key| facts(key).join(", "));
    // Rows that were kept from an earlier run name their own kernel and commit.
    let stamps = || experiments.iter().flat_map(|experiment| &experiment.measurements).map(|row| &row.stamp);
    let of_runs = experiments.iter().flat_map(|experiment| experiment.facts(Key::Kernel));
    let kernel = distinct(of_runs.chain(stamps().map(|stamp| stamp.kernel.as_str())).collect()).join(", ");
    let (commits, subject) =
        (distinct(stamps().map(|stamp| stamp.commit.as_str()).collect()).join(", "), subject(&experiments));
    let mut body = format!(
        "<h1>Range retrieval: {subject}</h1>\n<p class=\"quiet\">{cpu}, {threads} threads, {kernel} kernels, commit {commits}.</p>\n"
    );
    let failures = facts(Key::Failure).len();
    if failures > 0 {
        body += &format!("<p><a class=\"problem\" href=\"#problems\">Failures: {failures}.</a></p>\n");
    }
    if !claims.is_empty() {
        let main = sections.iter().find(|(experiment, _)| experiment.kind == Kind::QpsPrecision);
        let figure = main.and_then(|(_, parts)| parts.first()).map(part).unwrap_or_default();
        body += &format!("<div class=\"opening\">\n{}<div>{figure}</div></div>\n", summary(claims));
    }
    body += "<div id=\"problems\">\n";
    for (key, label) in [(Key::Failure, "Failed"), (Key::Missing, "Missing")] {
        body.extend(
            facts(key)
                .iter()
                .map(|problem| format!("<p><span class=\"problem\">{label}:</span> {problem}</p>\n")),
        );
    }
    let contents = experiments
        .iter()
        .enumerate()
        .map(|(place, experiment)| format!("<a href=\"#s{place}\">{}</a> ", escape(experiment.title())));
    body += &format!("</div>\n<nav>{}</nav>\n", contents.collect::<String>());
    if !claims.is_empty() {
        body += METHOD;
        let mut data =
            experiments.iter().flat_map(|experiment| &experiment.measurements).map(|row| &row.data);
        if data.any(|data| data.suite == Data::OWN && data.resembles.is_empty()) {
            body += "<p>Most claims are for named datasets. To have yours judged as one of them, give its entry in the \
                catalog a key such as <code>resembles = [\"openai\"]</code>.</p>\n";
        }
        body.extend(claims.iter().enumerate().map(claim));
        body +=
            &format!("<h2>Further measurements</h2>\n{}", part(&Part::Table(claims::measurements(claims))));
    }
    for (place, (experiment, parts)) in sections.iter().enumerate() {
        let [title, caption] = [experiment.title(), experiment.fact(Key::Caption)].map(escape);
        body += &format!("<h2 id=\"s{place}\">{title}</h2>\n<p>{caption}</p>\n");
        let files = [("Results (CSV)", "csv"), ("Experiment (TOML)", "toml")];
        body += &links(results, &experiment.name, &files[..if experiment.about.is_empty() { 1 } else { 2 }]);
        body.extend(parts.iter().map(part).chain(parts.is_empty().then(|| "<p>Not run.</p>\n".to_owned())));
    }
    let head = format!(
        "<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n<title>rangeann: {subject}</title>"
    );
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n{head}\n<style>\n{}</style>\n</head>\n<body>\n{body}</body>\n</html>\n",
        include_str!("report.css")
    )
}
