//! The report: one page that needs no other file, script or network.

use std::path::Path;

use base64::Engine;
use rangeann_core::{Error, Result};

use crate::claims::{Claim, Verdict};
use crate::results::Experiment;
use crate::table::Table;

pub(crate) enum Part {
    Figure { name: String, title: String, svg: String },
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
        Part::Figure { name, title, svg } => {
            let image = format!(
                "<img alt=\"{}\" src=\"data:image/svg+xml;base64,{}\">",
                escape(title),
                base64::engine::general_purpose::STANDARD.encode(svg)
            );
            format!(
                "<div class=\"wide\">{image}</div>\n{}",
                links("", name, &[("SVG", "svg"), ("PNG", "png"), ("PDF", "pdf")])
            )
        }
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

fn claim((claim, verdicts): &(&Claim, Vec<Verdict>)) -> String {
    let row = |Verdict { data, measured, word, caveat }: &Verdict| {
        format!(
            "<tr><td>{}</td><td>{}</td><td><span class=\"{word}\">{word}</span>{}</td></tr>\n",
            escape(data),
            escape(measured),
            escape(caveat)
        )
    };
    format!(
        "<h3>{}</h3>\n<p>Published: {}</p>\n<p class=\"quiet\">Holds if: {}</p>\n<div class=\"wide\"><table>\n<tr><th>data</th><th>measured</th><th>verdict</th></tr>\n{}</table></div>\n",
        claim.title,
        claim.published,
        claim.rule,
        verdicts.iter().map(row).collect::<String>()
    )
}

pub(crate) fn page(
    claims: &[(&Claim, Vec<Verdict>)],
    sections: &[(&Experiment, Vec<Part>)],
    results: &str,
) -> String {
    let distinct = |key: &str| {
        let values: std::collections::BTreeSet<String> =
            sections.iter().flat_map(|(experiment, _)| experiment.facts(key)).map(escape).collect();
        values.into_iter().collect::<Vec<_>>()
    };
    let [suite, cpu, threads, kernel, commit] =
        ["suite", "cpu", "threads", "kernel", "commit"].map(|key| distinct(key).join(", "));
    let mut body = format!(
        "<h1>Range retrieval: the {suite} suite</h1>\n<p class=\"quiet\">{cpu}, {threads} threads, {kernel} kernels, commit {commit}.</p>\n"
    );
    for (key, label) in [("failure", "Failed"), ("missing", "Missing")] {
        body.extend(
            distinct(key)
                .iter()
                .map(|problem| format!("<p><span class=\"problem\">{label}:</span> {problem}</p>\n")),
        );
    }
    let contents = sections
        .iter()
        .enumerate()
        .map(|(place, (experiment, _))| format!("<a href=\"#s{place}\">{}</a> ", escape(experiment.title())));
    body += &format!("<nav>{}</nav>\n", contents.collect::<String>());
    if !claims.is_empty() {
        body += "<h2>The paper's claims beside this run</h2>\n<p>The paper is “Range Retrieval with Graph-Based Indices” by Manohar, Kim and Blelloch (arXiv 2502.13245). Each verdict is computed from the CSV by the rule above it.</p>\n";
        body.extend(claims.iter().map(claim));
    }
    for (place, (experiment, parts)) in sections.iter().enumerate() {
        body += &format!(
            "<h2 id=\"s{place}\">{}</h2>\n<p>{}</p>\n",
            escape(experiment.title()),
            escape(experiment.fact("caption"))
        );
        body += &links(
            results,
            &experiment.name,
            &[("Results (CSV)", "csv"), ("Experiment (TOML)", "toml")]
                [..1 + usize::from(experiment.has_toml)],
        );
        body.extend(parts.iter().map(part).chain(parts.is_empty().then(|| "<p>Not run.</p>\n".to_owned())));
    }
    let head = format!(
        "<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n<title>rangeann: {suite}</title>"
    );
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n{head}\n<style>\n{}</style>\n</head>\n<body>\n{body}</body>\n</html>\n",
        include_str!("report.css")
    )
}
