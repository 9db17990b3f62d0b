//! Parquet. One column is read at a time, straight into its place.

mod cells;
mod file;
mod implied;
mod keep;

use std::collections::VecDeque;

use parquet::schema::types::ColumnDescPtr;
use rangeann_core::Result;

use self::cells::{name, tally};
use self::file::ParquetFile;
pub(super) use self::keep::keep;
use crate::input::contents::Contents;
use crate::input::guards::contain_panics;
use crate::input::source::Source;
use crate::options::ReadOptions;
use crate::table::{Cell, Choice, Collector, Column, Form, Holds, Names, SAMPLE_ROWS, choose, no_vector};

pub(super) fn open(source: &Source, _: &str, options: &ReadOptions) -> Result<Contents> {
    contain_panics(source, || {
        let file = ParquetFile::open(source)?;
        let Some((group, rows)) = file.groups().enumerate().find(|&(_, rows)| rows > 0) else {
            return Ok(Contents::nothing());
        };
        let columns = file.describe((group, rows.min(SAMPLE_ROWS)), options)?;
        let choice = choose(&columns, Names::Given, options).map_err(|problem| source.error(problem))?;
        Ok(file.collect(&choice)?.finish().map_err(|problem| source.error(problem))?.into())
    })
}

impl ParquetFile<'_> {
    fn describe(&self, sample: (usize, usize), options: &ReadOptions) -> Result<Vec<Column>> {
        let column = |(at, descriptor): (usize, &ColumnDescPtr)| {
            let (mut tally, is_worth_reading) = tally(descriptor, options);
            if is_worth_reading {
                self.cells(sample, at, &mut |cell| {
                    tally.see(if matches!(cell, Cell::Several(_)) && descriptor.max_rep_level() > 1 {
                        &Cell::Missing
                    } else {
                        &cell
                    });
                    Ok(())
                })?;
            }
            Ok(Column { name: name(descriptor), holds: tally.holds().unwrap_or(Holds::Other) })
        };
        self.columns().iter().enumerate().map(column).collect()
    }

    fn collect(&self, choice: &Choice) -> Result<Collector> {
        let mut collector = Collector::new(choice.clone(), self.groups().fold(0, usize::saturating_add));
        for group in self.groups().enumerate() {
            match (choice.form, &choice.vector[..]) {
                (Form::Coordinates, columns) => self.collect_wide(group, columns, &mut collector)?,
                (_, [before @ .., last]) => {
                    // The sizes and the indices of sparse vectors wait for their values.
                    let mut held = vec![VecDeque::new(); before.len()];
                    for (&at, held) in before.iter().zip(&mut held) {
                        self.cells(group, at, &mut |cell| {
                            held.push_back(cell.into_owned());
                            Ok(())
                        })?;
                    }
                    self.cells(group, *last, &mut |cell| {
                        let (mut held, mut last) = (held.iter_mut(), Some(cell));
                        collector.push_vector(|_| {
                            Ok(held
                                .next()
                                .map_or_else(|| last.take(), |held| held.pop_front())
                                .unwrap_or(Cell::Missing))
                        })
                    })?;
                }
                (_, []) => {}
            }
            if let Some(column) = choice.id {
                self.cells(group, column, &mut |cell| collector.push_id(cell))?;
            }
            if let Some(column) = choice.text {
                self.cells(group, column, &mut |cell| collector.push_text(cell))?;
            }
            if let Some(column) = choice.preference {
                self.cells(group, column, &mut |cell| collector.push_preference(cell))?;
            }
        }
        Ok(collector)
    }

    /// The rows grow with the first column, so a count that the file only claims takes no memory.
    fn collect_wide(
        &self,
        group: (usize, usize),
        columns: &[usize],
        collector: &mut Collector,
    ) -> Result<()> {
        let first = collector.rows;
        columns.iter().enumerate().try_for_each(|(place, &column)| {
            let mut rows = first..;
            self.cells(group, column, &mut |cell| {
                let row = rows.next().unwrap_or(first);
                if place == 0 {
                    collector.extend(1, columns.len())?;
                }
                match cell {
                    Cell::Integer(value) => collector.set(row, place, &[value as f64]),
                    Cell::Float(value) => collector.set(row, place, &[value]),
                    _ => Err(no_vector(row)),
                }
            })
        })
    }
}
