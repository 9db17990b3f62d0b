//! Tables, as CSV, Markdown and LaTeX. Whatever a cell holds stays text.

use std::path::Path;

use rangeann_core::text::guard_cell;
use rangeann_core::{Result, files};

#[derive(Clone, Debug)]
pub struct Table {
    /// The stem of its files.
    pub(crate) name: String,
    pub(crate) title: String,
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

fn markdown(text: &str) -> String {
    let escape = |c: char| match c {
        '<' => "&lt;".to_owned(),
        '&' => "&amp;".to_owned(),
        '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '$' | '~' => format!("\\{c}"),
        c if c.is_control() => " ".to_owned(),
        c => c.to_string(),
    };
    text.chars().map(escape).collect()
}

fn latex(text: &str) -> String {
    let escape = |c: char| match c {
        '&' | '%' | '$' | '#' | '_' | '{' | '}' => format!("\\{c}"),
        '\\' => "\\textbackslash{}".to_owned(),
        '~' => "\\textasciitilde{}".to_owned(),
        '^' => "\\textasciicircum{}".to_owned(),
        '<' => "\\textless{}".to_owned(),
        '>' => "\\textgreater{}".to_owned(),
        '|' => "\\textbar{}".to_owned(),
        // After `\\` these would be read as its arguments.
        '[' | '*' => format!("{{{c}}}"),
        c if c.is_control() => " ".to_owned(),
        ' '..='~' | 'À'..='Ï' | 'Ñ'..='Ý' | 'ß'..='ï' | 'ñ'..='ý' => c.to_string(),
        // Plain pdfLaTeX stops at a character that it has no glyph for.
        c => format!("{{[U+{:04X}]}}", u32::from(c)),
    };
    text.chars().map(escape).collect()
}

fn joined(row: &[String], escape: fn(&str) -> String, between: &str) -> String {
    row.iter().map(|cell| escape(cell)).collect::<Vec<_>>().join(between)
}

impl Table {
    pub(crate) fn new(name: &str, title: &str, header: &[&str], rows: Vec<Vec<String>>) -> Self {
        Self {
            name: name.to_owned(),
            title: title.to_owned(),
            header: header.iter().map(|&name| name.to_owned()).collect(),
            rows,
        }
    }

    /// Under its title, which says what its numbers are.
    pub(crate) fn markdown(&self) -> String {
        let line = |row: &Vec<String>| format!("| {} |\n", joined(row, markdown, " | "));
        let (title, body) = (markdown(self.title.trim()), String::from_iter(self.rows.iter().map(line)));
        format!("**{title}**\n\n{}|{}\n{body}", line(&self.header), "---|".repeat(self.header.len()))
    }

    pub(crate) fn write(&self, out: &Path) -> Result<()> {
        self.write_after("", out)
    }

    /// Its Markdown file starts with `opening`.
    pub(crate) fn write_after(&self, opening: &str, out: &Path) -> Result<()> {
        let path = |format: &str| out.join(format!("{}.{format}", self.name));
        files::write_with(&path("csv"), |file| {
            let mut writer = csv::Writer::from_writer(file);
            [&self.header].into_iter().chain(&self.rows).try_for_each(|row| {
                writer.write_record(row.iter().map(|cell| guard_cell(cell).into_owned()))
            })?;
            writer.flush()
        })?;
        files::write(&path("md"), opening.to_owned() + &self.markdown())?;
        let line = |row: &Vec<String>| format!("{} \\\\\n", joined(row, latex, " & "));
        let (columns, body) = ("l".repeat(self.header.len()), self.rows.iter().map(line).collect::<String>());
        let tabular = format!(
            "\\begin{{tabular}}{{{columns}}}\n\\hline\n{}\\hline\n{body}\\hline\n\\end{{tabular}}\n",
            line(&self.header)
        );
        files::write(&path("tex"), format!("% {}\n{tabular}", latex(&self.title)))
    }
}
