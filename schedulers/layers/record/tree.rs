//! A recording as a picture of its trace tree.

use super::{Entry, Recording};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufWriter, Write};

const MAX_COLUMNS: usize = 40;
const MAX_ROWS: usize = 100;
const MAX_LABEL: usize = 16;
const MAX_CALL: usize = 48;

/// About how wide one is.
const CHARACTER: usize = 7;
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
    nodes: Vec<Shown<'a>>,
    /// Where it starts, and how wide it is.
    left: usize,
    width: usize,
}

/// One box of the picture.
#[derive(Clone, Copy)]
struct Shown<'a> {
    text: &'a str,
    is_call: bool,
    /// How many of the recording's nodes it stands for.
    nodes: usize,
    child: Option<u64>,
}

/// A thread's boxes. A call takes the place of the `Nbio` node that it waited for.
fn boxes<'a>(entries: &[&'a Entry]) -> Vec<Shown<'a>> {
    let mut boxes: Vec<Shown<'a>> = Vec::new();
    for entry in entries {
        for call in &entry.calls {
            let replaced = boxes.pop_if(|last| !last.is_call && last.text == "Nbio");
            boxes.push(Shown {
                text: call,
                is_call: true,
                nodes: replaced.map_or(0, |it| it.nodes),
                child: None,
            });
        }
        boxes.push(Shown { text: entry.node, is_call: false, nodes: 1, child: entry.child });
    }
    boxes
}

impl Shown<'_> {
    fn width(&self) -> usize {
        NODE_WIDTH.max(CHARACTER * self.text.chars().count().min(MAX_CALL) + MARGIN)
    }
}

impl Column<'_> {
    fn centre(&self, row: usize) -> (usize, usize) {
        (self.left + self.width / 2, MARGIN + row * ROW + NODE_HEIGHT / 2)
    }
}

impl Recording {
    /// Draws the trace tree as SVG: a column of nodes for each thread, which hangs from the `Fork`
    /// that started it. Each call is named, as in "read 137 from 127.0.0.1:50212".
    ///
    /// It shows the first 40 threads and 100 rows, and says how many nodes that leaves out.
    pub fn write_svg(&self, out: impl Write) -> io::Result<()> {
        let columns = lay_out(&self.entries);
        let hidden = self.len()
            - columns.iter().flat_map(|column| &column.nodes).map(|it| it.nodes).sum::<usize>();
        let rows =
            columns.iter().map(|column| column.top + column.nodes.len() + 1).max().unwrap_or(0);
        let (width, height) = (
            columns.iter().map(|it| it.width).sum::<usize>().max(2 * COLUMN) + MARGIN,
            rows * ROW + 2 * MARGIN,
        );
        let mut out = BufWriter::new(out);
        writeln!(
            out,
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" text-anchor="middle">
<title>A trace tree</title>
<rect width="100%" height="100%" fill="#fff"/>"##
        )?;
        for column in &columns {
            write_edges(&mut out, column, &columns)?;
        }
        for column in &columns {
            write_nodes(&mut out, column)?;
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
    let mut columns: Vec<Column<'_>> = Vec::new();
    while columns.len() < MAX_COLUMNS
        && let Some((thread, top, parent)) = left.pop()
    {
        let Some(entries) = threads.get(&thread).filter(|_| top + 1 < MAX_ROWS) else { continue };
        let mut shown = boxes(entries);
        shown.truncate(MAX_ROWS - top - 1);
        let forks =
            shown.iter().zip(top + 1..).filter_map(|(entry, row)| Some((entry.child?, row)));
        left.extend(forks.map(|(child, row)| (child, row, Some(columns.len()))));
        let label =
            entries.iter().find(|entry| entry.name.is_some()).unwrap_or(&entries[0]).label();
        columns.push(Column {
            label,
            top,
            parent,
            left: columns.last().map_or(MARGIN / 2, |last| last.left + last.width),
            width: shown.iter().map(|it| it.width() + MARGIN).fold(COLUMN, usize::max),
            nodes: shown,
        });
    }
    columns
}

fn write_edges(out: &mut impl Write, column: &Column<'_>, all: &[Column<'_>]) -> io::Result<()> {
    let (x, top) = column.centre(column.top);
    let (_, bottom) = column.centre(column.top + column.nodes.len());
    let start = match column.parent {
        Some(parent) => format!("M{} {top}H{x}", all[parent].centre(0).0),
        None => format!("M{x} {}", top + NODE_HEIGHT / 2),
    };
    writeln!(
        out,
        r##"<path d="{start}V{bottom}" fill="none" stroke="#8c959f" stroke-width="1.5"/>"##
    )
}

fn write_nodes(out: &mut impl Write, column: &Column<'_>) -> io::Result<()> {
    let (x, y) = column.centre(column.top);
    let y = if column.parent.is_some() { y - 7 } else { y + 4 };
    let (short, whole) = (shorten(without_generics(column.label), MAX_LABEL), escape(column.label));
    let short = escape(&short);
    writeln!(
        out,
        r#"<text x="{x}" y="{y}" font-weight="bold"><title>{whole}</title>{short}</text>"#
    )?;
    for (node, row) in column.nodes.iter().zip(column.top + 1..) {
        let (x, y) = column.centre(row);
        let (width, fill) = (node.width(), fill_of(if node.is_call { "Nbio" } else { node.text }));
        let (left, top) = (x - width / 2, y - NODE_HEIGHT / 2);
        let node = if node.is_call { call_label(node.text) } else { node.text.to_owned() };
        write!(out, r#"<rect x="{left}" y="{top}" width="{width}" height="{NODE_HEIGHT}" "#)?;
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
fn shorten(label: &str, most: usize) -> String {
    match label.chars().count().checked_sub(most) {
        None | Some(0) => label.to_owned(),
        Some(excess) => std::iter::once('…').chain(label.chars().skip(excess + 1)).collect(),
    }
}

/// A label keeps only its end, which should name a function and not its last type argument.
fn without_generics(label: &str) -> &str {
    match label.split_once('<') {
        Some((path, _)) if path.contains("::") && label.ends_with('>') => path,
        _ => label,
    }
}

/// A long call keeps its start, which names it, and its end, and has the whole as a tooltip.
fn call_label(call: &str) -> String {
    const START: usize = 16;
    match call.char_indices().nth(START).filter(|_| call.chars().count() > MAX_CALL) {
        Some((cut, _)) => {
            let short = format!("{}{}", &call[..cut], shorten(&call[cut..], MAX_CALL - START));
            format!("<title>{}</title>{}", escape(call), escape(&short))
        }
        None => escape(call),
    }
}

fn escape(text: &str) -> String {
    let is_forbidden = |it: char| it.is_control() || matches!(it, '\u{fffe}' | '\u{ffff}');
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace(is_forbidden, "\u{fffd}")
}
