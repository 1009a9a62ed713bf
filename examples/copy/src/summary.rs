//! Robocopy's table of counts, and its exit bits.

use crate::text;
use std::fmt::Write;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const COPIED: u8 = 1;
const EXTRAS: u8 = 2;
const MISMATCHES: u8 = 4;
pub const FAILURES: u8 = 8;
pub const FATAL: u8 = 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Row {
    Folders,
    Files,
    Bytes,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Column {
    Copied,
    Skipped,
    Mismatch,
    Failed,
    Extras,
}

impl Column {
    /// For something that only the destination has.
    pub fn label(self, is_folder: bool) -> &'static str {
        match self {
            Self::Mismatch => "*MISMATCH",
            _ if is_folder => "*EXTRA Dir",
            _ => "*EXTRA File",
        }
    }
}

#[derive(Default)]
pub struct Summary([[AtomicU64; 5]; 3]);

impl Summary {
    pub fn add(&self, row: Row, column: Column, amount: u64) {
        self.0[row as usize][column as usize].fetch_add(amount, Relaxed);
    }

    pub fn get(&self, row: Row, column: Column) -> u64 {
        self.0[row as usize][column as usize].load(Relaxed)
    }

    /// Row by row, each with whether it is of failures.
    pub fn counts(&self) -> impl Iterator<Item = (&AtomicU64, bool)> {
        let row = |row| (0..).zip(row).map(|(column, it)| (it, column == Column::Failed as usize));
        self.0.iter().flat_map(row)
    }

    /// To a move that finds nothing left to do, its own earlier work is no extra.
    pub fn exit_bits(&self, is_move: bool) -> u8 {
        let files = |column| self.get(Row::Files, column) > 0;
        let any = |column| files(column) || self.get(Row::Folders, column) > 0;
        let bit = |is_set, bit| if is_set { bit } else { 0 };
        bit(files(Column::Copied), COPIED)
            | bit(any(Column::Extras) && (files(Column::Copied) || !is_move), EXTRAS)
            | bit(any(Column::Mismatch), MISMATCHES)
            | bit(any(Column::Failed), FAILURES)
    }

    pub fn table(&self, exact_bytes: bool) -> String {
        let mut table = " ".repeat(10);
        for heading in ["Total", "Copied", "Skipped", "Mismatch", "FAILED", "Extras"] {
            let _ = write!(table, " {heading:>9}");
        }
        for (name, row) in [("Dirs", Row::Folders), ("Files", Row::Files), ("Bytes", Row::Bytes)] {
            let counts = self.0[row as usize].each_ref().map(|count| count.load(Relaxed));
            let in_source = counts[..Column::Extras as usize].iter();
            let total = in_source.fold(0, |total: u64, &count| total.saturating_add(count));
            let _ = write!(table, "\n{name:>8} :");
            for count in [total].into_iter().chain(counts) {
                let _ =
                    write!(table, " {:>9}", text::size(count, exact_bytes || row != Row::Bytes));
            }
        }
        table
    }
}
