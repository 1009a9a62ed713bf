//! The large files of the destination, among which a new file's bases are found.
//!
//! Nothing is stored between runs, and reading the whole destination could cost more than it
//! saves. So each search looks at names, and sketches files, in proportion to the new file's size,
//! and later searches use what earlier ones have found.

use crate::decide::metadata::{FileType, Identity, Metadata};
use crate::decide::names::Reserved;
use crate::decide::options::Options;
use crate::decide::select::Selection;
use crate::delta::{Data, sketch};
use crate::folder::{Folder, Side};
use crate::remote::extents::{Extents, Packed};
use crate::remote::lock;
use crate::run::Run;
use crate::walk::SMALL_FILE;
use crate::{listing, stat};
use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};
use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

const MOST_FILES: usize = 1 << 17;
const MOST_FOLDERS: usize = 1 << 17;
const MOST_BASES: usize = 3;
/// A run may look at this many names, and at one more for each KiB of a file that it searches for.
const FREE_NAMES: u64 = 50_000;
/// A search sketches this many files, and one more for each MiB.
const FREE_SKETCHES: u64 = 8;
/// From this size on, the file that is nearest in size is tried even if no trait is shared.
const WORTH_A_GUESS: u64 = 4 << 20;

/// A file of the destination that parts of a new file may be taken from.
pub struct Basis {
    pub identity: Identity,
    packed: Packed,
    size: u64,
}

impl Basis {
    fn new(run: &Run, file: Arc<File>) -> Option<Self> {
        let found = stat::of(&file).ok().filter(|it| it.file_type == FileType::RegularFile)?;
        let packed = Packed { extents: Extents::of(&file, &found), file, stop: run.stop.clone() };
        Some(Self { identity: found.identity, size: packed.size(), packed })
            .filter(|it| it.size > 0)
    }

    pub fn twin(run: &Run, (folder, name): (&Folder, &OsStr)) -> Option<Self> {
        let side = folder.destination()?;
        stat::find(side, name).ok()?.filter(|it| it.file_type == FileType::RegularFile)?;
        Self::new(run, stat::open(side, name, false).ok()?.into())
    }

    pub fn limit(&mut self, size: u64) {
        self.size = self.size.min(size);
    }
}

impl Data for Basis {
    fn size(&self) -> u64 {
        self.size
    }

    /// A basis that cannot be read only fails to match, or makes the copy's digest wrong.
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        if self.packed.read_exact_at(buffer, offset).is_err() {
            buffer.fill(0);
        }
        self.packed.stop.check()
    }
}

pub struct Catalog {
    held: Mutex<Held>,
    found: Mutex<Found>,
}

/// Files that a purge has deleted. They are kept open, since a mirror sees a renamed file as an
/// extra, and extras go first.
struct Held {
    files: HashMap<Identity, Arc<File>>,
    /// Those that no search has noted yet.
    fresh: Vec<Metadata>,
    most: usize,
}

struct Candidate {
    identity: Identity,
    /// From the root. It is empty for a file that was first seen by a purge.
    path: PathBuf,
}

#[derive(Default)]
struct Found {
    files: Vec<Candidate>,
    identities: HashSet<Identity>,
    /// These three have places in `files`.
    by_size: BTreeSet<(u64, usize)>,
    unsketched: BTreeSet<(u64, usize)>,
    by_trait: HashMap<u32, usize>,
    unvisited: VecDeque<PathBuf>,
    visited: HashSet<PathBuf>,
    names_earned: u64,
    names_seen: u64,
}

impl Catalog {
    /// At most `descriptors` deleted files are held.
    pub fn new(descriptors: usize) -> Self {
        let held =
            Held { files: HashMap::new(), fresh: Vec::new(), most: descriptors.min(MOST_FILES) };
        let found = Found { unvisited: [PathBuf::new()].into(), ..Found::default() };
        Self { held: Mutex::new(held), found: Mutex::new(found) }
    }

    /// For a file that is about to be purged.
    pub fn hold(&self, options: &Options, folder: BorrowedFd, name: &OsStr, file: &Metadata) {
        if !is_candidate(name, file) || options.placeholders || !stat::hides_deleted_files(folder) {
            return;
        }
        let mut held = lock(&self.held);
        if held.files.len() < held.most
            && let Ok(opened) = stat::open(folder, name, false)
        {
            held.files.insert(file.identity, opened.into());
            held.fresh.push(*file);
        }
    }

    /// Frees the space of the files that are held, and holds no more.
    pub fn let_go(&self) {
        *lock(&self.held) = Held { files: HashMap::new(), fresh: Vec::new(), most: 0 };
    }

    /// The best bases for a new file in `folder`, the best first.
    pub fn similar(&self, run: &Run, folder: &Folder, size: u64, traits: &[u32]) -> Vec<Basis> {
        let top = folder.and_ancestors().last().and_then(|top| top.destination_side().ok());
        let Some(top) = top.filter(|_| !traits.is_empty()) else { return Vec::new() };
        let mut found = lock(&self.found);
        found.explore(run, top, &folder.path, size >> 10);
        for file in std::mem::take(&mut lock(&self.held).fresh) {
            found.add(&file, PathBuf::new());
        }
        let open = |file: &Candidate| {
            let held = || lock(&self.held).files.get(&file.identity).cloned();
            Basis::new(run, open_path(top, &file.path).map(Arc::new).ok().or_else(held)?)
        };
        for _ in 0..FREE_SKETCHES + (size >> 20) {
            let has_answer = found.votes(traits).first().is_some_and(|it| 2 * it.1 > traits.len());
            let Some(next) = nearest(&found.unsketched, size).filter(|_| !has_answer) else {
                break;
            };
            found.unsketched.remove(&next);
            let own = open(&found.files[next.1]).and_then(|it| sketch::traits(&it).ok());
            found.by_trait.extend(own.into_iter().flatten().map(|it| (it, next.1)));
        }
        let is_near = |it: &(u64, usize)| size >= WORTH_A_GUESS && it.0.abs_diff(size) <= size / 2;
        let mut best: Vec<_> = found.votes(traits).into_iter().map(|(place, _)| place).collect();
        if best.is_empty() {
            best.extend(nearest(&found.by_size, size).filter(is_near).map(|(_, place)| place));
        }
        best.into_iter().filter_map(|place| open(&found.files[place])).take(MOST_BASES).collect()
    }
}

impl Found {
    /// Lists the folder `first`, and then others from the top down for as long as that is paid for.
    fn explore(&mut self, run: &Run, top: &Side, first: &Path, earned: u64) {
        self.names_earned = self.names_earned.saturating_add(earned);
        let mut next = Some(first.to_owned());
        while let Some(path) = next.filter(|_| !run.stop.is_asked()) {
            if self.visited.len() < MOST_FOLDERS && self.visited.insert(path.clone()) {
                // What cannot be listed is only not used.
                let _ = self.visit(run, top, &path);
            }
            let may_go_on = self.names_seen < FREE_NAMES.saturating_add(self.names_earned);
            next = if may_go_on { self.unvisited.pop_front() } else { None };
        }
    }

    /// Follows no link, enters no mount, and passes over what the command excludes.
    fn visit(&mut self, run: &Run, top: &Side, path: &Path) -> io::Result<()> {
        let folder = open_folder(top, path)?;
        let selection = Selection {
            options: &run.options,
            paths: [&run.roots.source.join(path), &run.roots.destination.join(path), path],
            level: path.iter().count() as u64 + 1,
            source_ignores_case: true,
            any_ignores_case: true,
            may_be_excluded: false,
        };
        for (name, entry) in listing::read(folder.as_fd())? {
            self.names_seen += 1;
            if selection.excludes(&name, entry) || selection.may_exclude(&name, entry) {
                continue;
            }
            let Some(found) = stat::find(&folder, &name)?.filter(|it| !it.is_mount) else {
                continue;
            };
            if is_candidate(&name, &found) {
                self.add(&found, path.join(name));
            } else if found.is_folder()
                && selection.asks_for(&name, entry)
                && self.unvisited.len() < MOST_FOLDERS
            {
                self.unvisited.push_back(path.join(name));
            }
        }
        Ok(())
    }

    fn add(&mut self, file: &Metadata, path: PathBuf) {
        if self.files.len() < MOST_FILES && self.identities.insert(file.identity) {
            self.by_size.insert((file.size, self.files.len()));
            self.unsketched.insert((file.size, self.files.len()));
            self.files.push(Candidate { identity: file.identity, path });
        }
    }

    /// The places of the files that share traits, with how many, the most first.
    fn votes(&self, traits: &[u32]) -> Vec<(usize, usize)> {
        let mut places: Vec<_> = traits.iter().filter_map(|it| self.by_trait.get(it)).collect();
        places.sort_unstable();
        let mut votes: Vec<_> =
            places.chunk_by(PartialEq::eq).map(|it| (*it[0], it.len())).collect();
        votes.sort_by_key(|&(_, count)| Reverse(count));
        votes
    }
}

fn nearest(files: &BTreeSet<(u64, usize)>, size: u64) -> Option<(u64, usize)> {
    let neighbours = [files.range((size, 0)..).next(), files.range(..(size, 0)).next_back()];
    neighbours.into_iter().flatten().min_by_key(|it| it.0.abs_diff(size)).copied()
}

fn is_candidate(name: &OsStr, file: &Metadata) -> bool {
    file.file_type == FileType::RegularFile
        && file.size > SMALL_FILE
        && Reserved::of(name).is_none()
}

fn open_folder(top: &Side, path: &Path) -> io::Result<Side> {
    let top = Side::open(top, ".".as_ref(), false)?;
    path.iter().try_fold(top, |folder, name| Side::open(folder, name, false))
}

fn open_path(top: &Side, path: &Path) -> io::Result<File> {
    let (folder, name) = path.parent().zip(path.file_name()).ok_or(io::ErrorKind::NotFound)?;
    stat::open(open_folder(top, folder)?.as_fd(), name, false)
}
