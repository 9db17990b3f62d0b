//! Progress bars and messages. Bars go to standard error, and only if that is a terminal.

use std::io::{self, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use rangeann_core::{Progress, Unit};

pub(crate) struct Terminal {
    bar: ProgressBar,
}

impl Default for Terminal {
    fn default() -> Self {
        Self { bar: ProgressBar::no_length() }
    }
}

impl Terminal {
    /// Ends the progress display and prints to standard output. A reader that has left is no error.
    pub(crate) fn print(&self, text: &str) -> io::Result<()> {
        self.bar.finish_and_clear();
        writeln!(io::stdout(), "{}", text.trim_end())
            .or_else(|error| if error.kind() == io::ErrorKind::BrokenPipe { Ok(()) } else { Err(error) })
    }

    pub(crate) fn fail(&self, message: &str) {
        self.bar.finish_and_clear();
        self.note(&format!("error: {message}"));
    }
}

impl Progress for Terminal {
    fn begin(&self, stage: &str, total: u64, unit: Unit) {
        let template = match unit {
            Unit::Bytes if total == 0 => "{spinner} {msg} {decimal_bytes}, {decimal_bytes_per_sec}",
            Unit::Bytes => {
                "{msg} [{bar:30}] {decimal_bytes} of {decimal_total_bytes}, {decimal_bytes_per_sec}, {eta} left"
            }
            _ if total == 0 => "{spinner} {msg} {elapsed}",
            _ => "{msg} [{bar:30}] {percent}%, {eta} left",
        };
        if let Some(style) = ProgressStyle::with_template(template).ok().filter(|_| !self.bar.is_hidden()) {
            self.bar.set_style(style.progress_chars("=> "));
            self.bar.set_message(stage.to_owned());
            self.bar.set_length(total);
            self.bar.reset();
            self.bar.enable_steady_tick(Duration::from_millis(250));
        }
    }

    fn advance(&self, units: u64) {
        self.bar.inc(units);
    }

    fn note(&self, message: &str) {
        let _ = self.bar.suspend(|| writeln!(io::stderr(), "{message}"));
    }
}

/// Rows of cells as aligned text.
pub(crate) fn aligned(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let rows: Vec<Vec<String>> =
        std::iter::once(header.iter().map(|&name| name.to_owned()).collect()).chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..header.len()).map(width).collect();
    let line = |row: &Vec<String>| {
        row.iter()
            .zip(&widths)
            .map(|(cell, width)| format!("{cell:width$}  "))
            .collect::<String>()
            .trim_end()
            .to_owned()
            + "\n"
    };
    rows.iter().map(line).collect()
}
