//! Whether the commas in the numbers of a file mark decimals.

/// What the file has shown about its commas.
#[derive(Default)]
pub(super) struct Marks {
    /// The first cell whose comma is followed by exactly three digits, or else any that has a comma.
    comma: Option<(u64, String)>,
    clearly_decimal: bool,
    point: bool,
}

impl Marks {
    pub(super) fn see(&mut self, line: u64, cell: &str) {
        self.point |= cell.contains('.');
        if let Some((whole, rest)) = cell.split_once(',') {
            let whole = whole.trim_start_matches(['-', '+', '\u{2212}']);
            self.clearly_decimal |=
                rest.len() != 3 || whole.starts_with('0') || !(1..=3).contains(&whole.len());
            self.comma.get_or_insert_with(|| (line, cell.to_owned()));
        }
    }

    pub(super) fn doubtful(&self) -> Option<&(u64, String)> {
        self.comma.as_ref().filter(|_| self.point || !self.clearly_decimal)
    }
}
