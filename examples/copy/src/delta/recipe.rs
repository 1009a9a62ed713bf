//! The receiver's half: from the sender's signatures to a list of what to take from the bases.

use super::Data;
use super::chunk::{self, Chunk, FINEST};
use super::tree::{Grain, MOST_LEAVES, Outline, Tree};
use std::io;
use std::ops::Range;

/// By how much chunks shrink in one round below the leaves.
const REFINEMENT: u64 = 32;
/// More than an honest sender's tree and cuts can match, and so a limit on a liar.
const MOST_MATCHES: usize = 8 * MOST_LEAVES as usize;

/// A part of the new file that the bases hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Match {
    pub offset: u64,
    pub length: u64,
    /// The offset in the bases.
    pub from: u64,
}

impl Match {
    pub fn end(&self) -> u64 {
        self.offset + self.length
    }
}

/// Chunks of the bases, in the order of their hashes.
#[derive(Default)]
pub struct Index(Vec<Chunk>);

impl Index {
    /// Adds the basis that is at `range` of the bases.
    pub fn add(
        &mut self,
        bases: &(impl Data + ?Sized),
        range: Range<u64>,
        leaf_size: u64,
    ) -> io::Result<()> {
        self.0.extend(Tree::new(bases, range, leaf_size, |_| {})?.into_chunks());
        self.sort();
        Ok(())
    }

    fn sort(&mut self) {
        self.0.sort_unstable_by_key(|chunk| (chunk.hash, chunk.offset));
    }

    /// How many of the sender's samples are here.
    pub fn hits(&self, outline: &Outline) -> usize {
        let is_here = |hash: &&u64| self.0.binary_search_by_key(*hash, |it| it.hash).is_ok();
        outline.samples.iter().filter(is_here).count()
    }

    /// Of equal chunks, the one at `wish` is taken, so that matches join up.
    fn find(&self, chunk: &Chunk, wish: u64) -> Option<u64> {
        let next = self.0.partition_point(|it| (it.hash, it.offset) < (chunk.hash, wish));
        let nearest = self.0.get(next).into_iter().chain(self.0[..next].last());
        nearest
            .filter(|it| (it.hash, it.length) == (chunk.hash, chunk.length))
            .map(|it| it.offset)
            .next()
    }
}

/// What is known so far of the new file.
struct Recipe {
    /// In order, between rounds.
    matches: Vec<Match>,
    wanted: Range<u64>,
}

/// Returns the matches that overlap `wanted`, in order. Each `ask` is a round trip to the sender,
/// and must give chunks that cover the ranges exactly.
pub fn work_out(
    bases: &(impl Data + ?Sized),
    index: Index,
    outline: Outline,
    leaf_size: u64,
    wanted: Range<u64>,
    mut ask: impl FnMut(Grain, &[Range<u64>]) -> io::Result<Vec<Chunk>>,
) -> io::Result<Vec<Match>> {
    let mut recipe = Recipe { matches: Vec::new(), wanted };
    let mut unknown = recipe.look_up(&index, &outline.top);
    for level in (0..outline.level).rev() {
        if !unknown.is_empty() {
            unknown = recipe.look_up(&index, &ask(Grain::Level(level), &unknown)?);
        }
    }
    drop(index);
    let mut size = leaf_size;
    loop {
        let (ours, theirs) = recipe.suspects(bases.size(), size);
        let bytes = |ranges: &[Range<u64>]| ranges.iter().map(|it| it.end - it.start).sum::<u64>();
        let affordable = bytes(&ours).max(bytes(&theirs)).div_ceil(MOST_LEAVES);
        let finer = (size / REFINEMENT).max(affordable.next_power_of_two()).max(FINEST);
        if theirs.is_empty() || finer > size / 4 {
            return Ok(recipe.matches);
        }
        size = finer;
        let mut index = Index::default();
        for range in ours {
            chunk::cut(bases, range, size, &mut index.0, |_| {})?;
        }
        index.sort();
        let missing = bytes(&theirs);
        if bytes(&recipe.look_up(&index, &ask(Grain::Size(size), &theirs)?)) == missing {
            return Ok(recipe.matches);
        }
    }
}

impl Recipe {
    /// Notes the chunks that `index` has, and returns the ranges of the others.
    fn look_up(&mut self, index: &Index, chunks: &[Chunk]) -> Vec<Range<u64>> {
        let (mut unknown, mut wish) = (Vec::new(), 0);
        for chunk in chunks.iter().filter(|chunk| chunk.range().end > self.wanted.start) {
            match index.find(chunk, wish).filter(|_| self.matches.len() < MOST_MATCHES) {
                Some(from) => {
                    self.matches.push(Match { offset: chunk.offset, length: chunk.length, from });
                    wish = from + chunk.length;
                }
                None => join(&mut unknown, chunk.range()),
            }
        }
        self.matches.sort_unstable_by_key(|it| it.offset);
        self.matches.dedup_by(|next, last| {
            let continues = (last.end(), last.from + last.length) == (next.offset, next.from);
            last.length += if continues { next.length } else { 0 };
            continues
        });
        unknown
    }

    /// The ranges of the bases, and of the new file, where smaller chunks than those of `size` may
    /// match: each gap between two matches, and what the bases have between the same two.
    fn suspects(&self, bases: u64, size: u64) -> (Vec<Range<u64>>, Vec<Range<u64>>) {
        let first = Match { offset: self.wanted.start, length: 0, from: 0 };
        let last = Match { offset: self.wanted.end, length: 0, from: bases };
        let afters = self.matches.iter().chain([&last]);
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        for (before, after) in [&first].into_iter().chain(&self.matches).zip(afters) {
            let (start, end) = (before.from + before.length, after.from);
            if before.end() >= after.offset || start == end {
                continue;
            }
            // Where one side is far longer, only its ends can be what the other has.
            let gap = before.end()..after.offset;
            let between = end.checked_sub(start).unwrap_or(u64::MAX);
            let reach = between.min(gap.end - gap.start).saturating_add(2 * size);
            ours.push(start..start + reach.min(between).min(bases - start));
            ours.push(end.saturating_sub(reach.min(between))..end);
            join(&mut theirs, gap.start..gap.end.min(gap.start.saturating_add(reach)));
            join(&mut theirs, gap.start.max(gap.end.saturating_sub(reach))..gap.end);
        }
        ours.sort_unstable_by_key(|range| range.start);
        let mut joined = Vec::new();
        ours.into_iter().for_each(|range| join(&mut joined, range));
        (joined, theirs)
    }
}

/// Adds `range`, which starts no earlier than the last of `ranges`.
fn join(ranges: &mut Vec<Range<u64>>, range: Range<u64>) {
    match ranges.last_mut() {
        Some(last) if last.end >= range.start => last.end = last.end.max(range.end),
        _ if range.is_empty() => {}
        _ => ranges.push(range),
    }
}
