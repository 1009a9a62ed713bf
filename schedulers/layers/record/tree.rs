//! A recording as a picture of its trace tree.

use super::{Entry, Recording};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufWriter, Write};

const MAX_COLUMNS: usize = 40;
const MAX_ROWS: usize = 100;
const MAX_LABEL: usize = 16;

const COLUMN: usize = 124;
const ROW: usize = 40;
const NODE_WIDTH: usize = 64;
const NODE_HEIGHT: usize = 22;
const MARGIN: usize = 16;

/// One thread's nodes, from the top down.
struct Column<'a> {
    label: &'a str,
    /// The row of its label. Its nodes follow.
    top: usize,
    /// The column of the fork that is in row `top`.
    parent: Option<usize>,
    nodes: Vec<&'static str>,
}

impl Recording {
    /// Draws the trace tree as SVG: a column of nodes for each thread, which hangs from the `Fork`
    /// that started it.
    ///
    /// It shows the first 40 threads and 100 rows, and says how many nodes that leaves out.
    pub fn write_svg(&self, out: impl Write) -> io::Result<()> {
        let columns = lay_out(&self.entries);
        let hidden = self.len() - columns.iter().map(|column| column.nodes.len()).sum::<usize>();
        let rows =
            columns.iter().map(|column| column.top + column.nodes.len() + 1).max().unwrap_or(0);
        let (width, height) = (columns.len().max(2) * COLUMN + MARGIN, rows * ROW + 2 * MARGIN);
        let mut out = BufWriter::new(out);
        writeln!(
            out,
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" text-anchor="middle">
<title>A trace tree</title>
<rect width="100%" height="100%" fill="#fff"/>"##
        )?;
        for (index, column) in columns.iter().enumerate() {
            write_edges(&mut out, index, column)?;
        }
        for (index, column) in columns.iter().enumerate() {
            write_nodes(&mut out, index, column)?;
        }
        if hidden > 0 {
            let y = height - MARGIN / 2;
            writeln!(
                out,
                r#"<text x="{MARGIN}" y="{y}" text-anchor="start">and {hidden} more nodes</text>"#
            )?;
        }
        writeln!(out, "</svg>")?;
        out.flush()
    }
}

/// A child is to the right of its parent, and a later child is nearer, so that no edges cross.
fn lay_out(entries: &[Entry]) -> Vec<Column<'_>> {
    let mut threads: BTreeMap<u64, Vec<&Entry>> = BTreeMap::new();
    entries.iter().for_each(|entry| threads.entry(entry.thread).or_default().push(entry));
    let children: BTreeSet<u64> = entries.iter().filter_map(|entry| entry.child).collect();
    let roots = threads.keys().rev().filter(|thread| !children.contains(thread));
    let mut left: Vec<(u64, usize, Option<usize>)> = roots.map(|&root| (root, 0, None)).collect();
    let mut columns = Vec::new();
    while columns.len() < MAX_COLUMNS
        && let Some((thread, top, parent)) = left.pop()
    {
        let Some(entries) = threads.get(&thread).filter(|_| top + 1 < MAX_ROWS) else { continue };
        let shown = &entries[..entries.len().min(MAX_ROWS - top - 1)];
        let forks =
            shown.iter().zip(top + 1..).filter_map(|(entry, row)| Some((entry.child?, row)));
        left.extend(forks.map(|(child, row)| (child, row, Some(columns.len()))));
        let label =
            entries.iter().find(|entry| entry.name.is_some()).unwrap_or(&entries[0]).label();
        columns.push(Column {
            label,
            top,
            parent,
            nodes: shown.iter().map(|entry| entry.node).collect(),
        });
    }
    columns
}

fn centre(column: usize, row: usize) -> (usize, usize) {
    (MARGIN / 2 + column * COLUMN + COLUMN / 2, MARGIN + row * ROW + NODE_HEIGHT / 2)
}

fn write_edges(out: &mut impl Write, index: usize, column: &Column<'_>) -> io::Result<()> {
    let (x, top) = centre(index, column.top);
    let (_, bottom) = centre(index, column.top + column.nodes.len());
    let start = match column.parent {
        Some(parent) => format!("M{} {top}H{x}", centre(parent, 0).0),
        None => format!("M{x} {}", top + NODE_HEIGHT / 2),
    };
    writeln!(
        out,
        r##"<path d="{start}V{bottom}" fill="none" stroke="#8c959f" stroke-width="1.5"/>"##
    )
}

fn write_nodes(out: &mut impl Write, index: usize, column: &Column<'_>) -> io::Result<()> {
    let (x, y) = centre(index, column.top);
    let y = if column.parent.is_some() { y - 7 } else { y + 4 };
    let (short, whole) = (escape(&shorten(column.label)), escape(column.label));
    writeln!(
        out,
        r#"<text x="{x}" y="{y}" font-weight="bold"><title>{whole}</title>{short}</text>"#
    )?;
    for (node, row) in column.nodes.iter().zip(column.top + 1..) {
        let (x, y) = centre(index, row);
        let (left, top, fill) = (x - NODE_WIDTH / 2, y - NODE_HEIGHT / 2, fill_of(node));
        write!(out, r#"<rect x="{left}" y="{top}" width="{NODE_WIDTH}" height="{NODE_HEIGHT}" "#)?;
        writeln!(
            out,
            r##"rx="6" fill="{fill}" stroke="#57606a"/><text x="{x}" y="{}">{node}</text>"##,
            y + 4
        )?;
    }
    Ok(())
}

fn fill_of(node: &str) -> &'static str {
    match node {
        "Fork" => "#c8e6c9",
        "Nbio" => "#bbdefb",
        "Wait" => "#ffe0b2",
        "Yield" => "#fff9c4",
        "Ret" => "#e0e0e0",
        _ => "#e1bee7",
    }
}

/// Keeps the end, which says the most of a path.
fn shorten(label: &str) -> String {
    match label.chars().count().checked_sub(MAX_LABEL) {
        None | Some(0) => label.to_owned(),
        Some(excess) => std::iter::once('…').chain(label.chars().skip(excess + 1)).collect(),
    }
}

fn escape(text: &str) -> String {
    let is_forbidden = |it: char| it.is_control() || matches!(it, '\u{fffe}' | '\u{ffff}');
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace(is_forbidden, "\u{fffd}")
}
