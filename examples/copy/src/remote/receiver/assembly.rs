//! Puts a large file together from the bases and from the link, and checks it whole.

use super::catalog::Basis;
use super::file::LargeFile;
use super::link::Reply;
use crate::data::{self, CHUNK, PACKET};
use crate::delta::Data;
use crate::delta::recipe::{self, Index, Match};
use crate::delta::tree::{MOST_LEAVES, leaf_size};
use crate::destroy::OwnFile;
use crate::folder::Folder;
use crate::remote::LONGEST_READ;
use crate::remote::extents::BUFFER;
use crate::run::Run;
use std::collections::VecDeque;
use std::ffi::OsStr;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering::Relaxed;
use unspool::sync::OwnedPermit;

/// One file asks ahead for what a link of a gigabit a second carries in a round trip.
const BYTES_PER_MICROSECOND: u64 = 125;
const AHEAD: Range<u64> = 1 << 20..32 << 20;

pub fn wrong_digest() -> io::Error {
    io::Error::other("the data that came does not have the hash that the source gave")
}

pub fn copy(
    run: &Run,
    file: &LargeFile,
    place: (&Folder, &OsStr),
    copy: &OwnFile,
    offset: u64,
    mut reached: impl FnMut(u64) -> io::Result<()>,
) -> io::Result<()> {
    let mut plan = Plan::new(run, file, place, file.extents.before(offset))?;
    loop {
        let is_from_scratch = plan.start == 0 && plan.matches.is_empty();
        if plan.carry_out(run, file, copy, &mut reached)? {
            let has_holes = file.extents.size() < file.metadata.size;
            return if has_holes { copy.resize(file.metadata.size) } else { Ok(()) };
        }
        reached(0)?;
        copy.resize(0)?;
        if is_from_scratch {
            return Err(wrong_digest());
        }
        // A basis has changed, a short hash has matched by chance, or restart data was damaged.
        plan = Plan::default();
    }
}

#[derive(Default)]
struct Plan {
    /// The bytes before this are in the copy already.
    start: u64,
    bases: Vec<Basis>,
    matches: Vec<Match>,
    digest: Option<blake3::Hash>,
}

impl Plan {
    fn new(run: &Run, file: &LargeFile, place: (&Folder, &OsStr), start: u64) -> io::Result<Self> {
        let (mut plan, size) = (Self { start, ..Self::default() }, file.extents.size());
        if !place.0.has_room_for(size - start) {
            run.catalog.let_go();
        }
        let similar = || run.catalog.similar(run, place.0, size, &file.traits);
        let twin = Basis::twin(run, place).filter(|_| size > 0);
        let has_twin = twin.is_some();
        let first = twin.map_or_else(similar, |twin| vec![twin]);
        if first.is_empty() {
            return Ok(plan);
        }
        // Both sides cut their files at the same time.
        let (outline, mut index) = (file.outline(), Index::default());
        plan.add_bases(first, size, &mut index)?;
        let (outline, digest) = outline.wait()?;
        plan.digest = Some(digest);
        if has_twin && 2 * index.hits(&outline) < outline.samples.len() {
            plan.add_bases(similar(), size, &mut index)?;
        }
        if index.hits(&outline) > 0 {
            let ask = |grain, ranges: &[_]| file.chunks(grain, ranges.into()).wait();
            let (bases, wanted) = (&plan.bases[..], start..size);
            plan.matches = recipe::work_out(bases, index, outline, leaf_size(size), wanted, ask)?;
        }
        Ok(plan)
    }

    /// The bases are cut short where they would take far more time or memory than the file.
    fn add_bases(&mut self, bases: Vec<Basis>, size: u64, index: &mut Index) -> io::Result<()> {
        let most = size.saturating_mul(32).min(leaf_size(size).saturating_mul(4 * MOST_LEAVES));
        for mut basis in bases {
            let start = self.bases.size();
            if self.bases.iter().all(|other| other.identity != basis.identity) {
                basis.limit(most - start);
                self.bases.push(basis);
                index.add(&self.bases[..], start..self.bases.size(), leaf_size(size))?;
            }
        }
        Ok(())
    }

    /// Returns whether the copy has the source's digest.
    fn carry_out(
        &self,
        run: &Run,
        file: &LargeFile,
        copy: &OwnFile,
        reached: &mut impl FnMut(u64) -> io::Result<()>,
    ) -> io::Result<bool> {
        let size = file.extents.size();
        let digest = self.digest.ok_or_else(|| file.digest());
        let ends = [self.start].into_iter().chain(self.matches.iter().map(Match::end));
        let starts = self.matches.iter().map(|found| found.offset).chain([size]);
        let gaps = ends.zip(starts).map(|(from, to)| from..to).filter(|gap| !gap.is_empty());
        let mut missing = Missing::new(run, file, gaps.collect());
        let hasher = file.extents.hash(copy.file(), self.start, &run.stop)?;
        let mut output = Output { run, file, copy, hasher, position: self.start, unrecorded: 0 };
        let mut buffer = Vec::new();
        for found in self.matches.iter().chain([&Match { offset: size, length: 0, from: 0 }]) {
            while output.position < found.offset {
                output.write(missing.next(found.offset - output.position)?, reached)?;
            }
            while output.position < found.end() {
                buffer.resize((found.end() - output.position).min(BUFFER) as usize, 0);
                self.bases
                    .read_exact_at(&mut buffer, found.from + output.position - found.offset)?;
                output.write(&buffer, reached)?;
                run.report.saved(buffer.len() as u64);
            }
        }
        Ok(output.hasher.finalize() == digest.or_else(Reply::wait)?)
    }
}

/// The bytes that no basis has, in order. They are asked for well before they are written.
struct Missing<'a> {
    run: &'a Run,
    file: &'a LargeFile,
    unasked: VecDeque<Range<u64>>,
    asked: VecDeque<(Reply<Vec<u8>>, Option<OwnedPermit>)>,
    current: Vec<u8>,
    used: usize,
}

impl<'a> Missing<'a> {
    fn new(run: &'a Run, file: &'a LargeFile, unasked: VecDeque<Range<u64>>) -> Self {
        let mut this =
            Self { run, file, unasked, asked: VecDeque::new(), current: Vec::new(), used: 0 };
        this.ask_ahead();
        this
    }

    fn ask_ahead(&mut self) {
        let shared = &self.file.link.0;
        let piece = if self.run.options.packet_gap.is_zero() { LONGEST_READ } else { PACKET };
        let ahead = shared.round_trip.load(Relaxed).saturating_mul(BYTES_PER_MICROSECOND);
        let most = (ahead.clamp(AHEAD.start, AHEAD.end) / piece) as usize;
        while !self.unasked.is_empty() && self.asked.len() < most {
            // One piece needs no room, so that no file waits for another.
            let room = shared.large_files.clone().try_acquire_many_owned(piece as usize);
            if room.is_none() && !self.asked.is_empty() {
                return;
            }
            let (mut ranges, mut left) = (Vec::new(), piece);
            while let Some(gap) = self.unasked.front_mut().filter(|_| left > 0) {
                let length = left.min(gap.end - gap.start);
                ranges.push(gap.start..gap.start + length);
                (gap.start, left) = (gap.start + length, left - length);
                if gap.is_empty() {
                    self.unasked.pop_front();
                }
            }
            self.asked.push_back((self.file.read(ranges), room));
        }
    }

    fn next(&mut self, most: u64) -> io::Result<&[u8]> {
        if self.used == self.current.len() {
            let (reply, _) =
                self.asked.pop_front().expect("a gap is asked for before it is reached");
            (self.current, self.used) = (reply.wait()?, 0);
            self.run.leave_gap()?;
            self.ask_ahead();
        }
        let start = self.used;
        self.used += most.min((self.current.len() - start) as u64) as usize;
        Ok(&self.current[start..self.used])
    }
}

struct Output<'a> {
    run: &'a Run,
    file: &'a LargeFile,
    copy: &'a OwnFile,
    hasher: blake3::Hasher,
    position: u64,
    unrecorded: u64,
}

impl Output<'_> {
    fn write(
        &mut self,
        bytes: &[u8],
        reached: &mut impl FnMut(u64) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut end = 0;
        for (offset, part) in self.file.extents.locate(self.position, bytes.len()) {
            end = offset + part.len() as u64;
            self.copy.file().write_all_at(&bytes[part], offset)?;
        }
        self.hasher.update(bytes);
        self.position += bytes.len() as u64;
        self.unrecorded += bytes.len() as u64;
        self.run.report.transferred(bytes.len() as u64);
        let is_last = self.position == self.file.extents.size();
        if is_last || self.unrecorded >= CHUNK {
            data::uncache(self.run, self.copy.file());
        }
        if !is_last && self.unrecorded >= CHUNK {
            self.unrecorded = 0;
            reached(end)?;
        }
        self.run.check_stop()
    }
}
