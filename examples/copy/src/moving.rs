//! The second half of a move: deleting from the source what the destination now has.

use crate::decide::metadata::Metadata;
use crate::decide::names::fnv1a;
use crate::decide::options::Options;
use crate::decide::plan::Item;
use crate::decide::rule::{self, Keep, Permit, Successor};
use crate::folder::{Folder, Side};
use crate::links::Key;
use crate::run::{Run, source_changed};
use crate::summary::{Column, Row};
use crate::{data, destroy, guard, listing, scratch, stat};
use rustix::fs::{self, CWD, XattrFlags};
use rustix::io::Errno;
use std::collections::BTreeSet;
use std::ffi::{CStr, OsStr};
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::PoisonError;
use std::sync::atomic::Ordering::Relaxed;

/// Set on the destination, so that a rerun can tell a source that was moved from a wrong path.
const MOVED_FROM: &CStr = c"user.unspool-copy.moved";
/// Set on the folder that held the source, if the destination cannot take the other.
const MOVED_OUT: &CStr = c"user.unspool-copy.moved-out";

/// A deletion that waits for the end of the walk, because a link may yet be read through it.
pub struct Deferred {
    /// From the root.
    path: PathBuf,
    key: Key,
    permit: Permit,
    is_in_linked_folder: bool,
}

pub struct Moved<'a> {
    pub run: &'a Run,
    pub folder: &'a Folder,
    pub name: &'a OsStr,
    pub item: &'a Item,
    /// As it was copied or compared. For a link that is followed, this is its target.
    pub source: &'a Metadata,
}

impl Moved<'_> {
    /// Fails if the two sides are one folder, where every file looks as if it had been copied.
    pub fn check_sides_are_apart(&self) -> io::Result<()> {
        let (run, folder) = (self.run, self.folder);
        if folder.are_sides_apart.get().is_none() && !run.options.list_only {
            let (source, destination) = (folder.source()?, folder.writable(run)?.0);
            // A full source, which is a reason to move, may have no room even for a name.
            let is_one = scratch::shows_in(destination, source)?
                || scratch::shows_in(source, destination).unwrap_or(false);
            let _ = folder.are_sides_apart.set(!is_one);
        }
        match folder.are_sides_apart.get() {
            Some(false) => Err(kept(Keep::OnlyCopy)),
            _ => Ok(()),
        }
    }

    /// Looks into a twin that has the source's size and time. A kill may have left both.
    pub fn examine(&self, twin: &Metadata) -> io::Result<Successor> {
        if twin.identity == self.source.identity && (twin.links < 2 || twin.is_mount) {
            return Ok(Successor::TheSameFile);
        }
        if twin.is_link() {
            return Ok(Successor::Copy);
        }
        let source = stat::open(self.folder.source()?, self.name, self.item.follows)?;
        let destination = self.folder.destination_side()?.as_fd();
        let copy = stat::open(destination, self.item.twin_name(self.name), false)?;
        if !data::are_equal(self.run, &source, &copy, twin.size)? {
            return Ok(Successor::OtherData);
        }
        if !self.run.options.list_only {
            copy.sync_all()?;
        }
        Ok(Successor::Copy)
    }

    pub fn delete_source(&self, successor: Successor) -> io::Result<()> {
        let Self { run, folder, name, item, source } = *self;
        let (options, side) = (&run.options, folder.source_side()?);
        let mut entry = *source;
        if item.follows {
            entry = stat::at(side, name, false)?;
            if !source.is_unchanged_in(&stat::at(side, name, true)?) {
                return Err(source_changed());
            }
        }
        let stays = item.stays.or(folder.stays);
        let permit = rule::remove_moved(options, &entry, successor, stays).map_err(kept)?;
        if !options.list_only {
            // The data was synced before it got its name. This makes the name durable.
            fs::fsync(folder.destination_side()?)?;
        }
        let key = Key::new(&side.metadata, &entry);
        if let Some(links) = run.links() {
            let mut around = folder.and_ancestors().flat_map(|up| &up.source);
            let is_in_linked_folder = around.any(|up| links.enter(&up.metadata));
            if is_in_linked_folder || links.lead_to(key) {
                let path = folder.path.join(name);
                let mut deferred = run.deferred.lock().unwrap_or_else(PoisonError::into_inner);
                deferred.push(Deferred { path, key, permit, is_in_linked_folder });
                return Ok(());
            }
        }
        if !options.list_only {
            destroy::remove(side.as_fd(), name, &permit)?;
        }
        run.links().inspect(|links| links.note_moved(key));
        Ok(())
    }
}

fn kept(keep: Keep) -> io::Error {
    io::Error::other(format!("it is kept in the source: {keep}"))
}

/// Deletes what was deferred, each link before what it leads through. So after a kill at any
/// point, the links that are left still lead somewhere.
pub fn delete_deferred(run: &Run) {
    let Some(links) = run.links() else { return };
    let mut left =
        std::mem::take(&mut *run.deferred.lock().unwrap_or_else(PoisonError::into_inner));
    let fail = |path: &Path, error: io::Error| {
        run.report.error(&run.roots.source.join(path), &error);
        run.report.count(Row::Files, Column::Failed, 0);
    };
    let (has_failed, mut folders) = (run.has_failed_behind_link.load(Relaxed), BTreeSet::new());
    while !links.has_gaps() {
        let needed = links.still_needed();
        let is_free =
            |it: &mut Deferred| !(needed.contains(&it.key) || it.is_in_linked_folder && has_failed);
        let free: Vec<_> = left.extract_if(.., is_free).collect();
        if free.is_empty() {
            break;
        }
        for Deferred { path, key, permit, .. } in free {
            if run.stop.is_asked() {
                return;
            }
            let remove = |(side, name): (Side, _)| destroy::remove(side.as_fd(), name, &permit);
            match if run.options.list_only { Ok(()) } else { reopen(run, &path).and_then(remove) } {
                Ok(()) => links.note_moved(key),
                Err(error) => fail(&path, error),
            }
            folders.extend(path.ancestors().skip(1).map(Path::to_owned));
        }
    }
    let reason = if links.has_gaps() { Keep::LinksUnknown } else { Keep::LinkStays };
    left.iter().for_each(|it| fail(&it.path, kept(reason)));
    // The walk found these not empty. In this order each comes before its parent.
    for path in folders.iter().rev().filter(|path| path.file_name().is_some()) {
        let remove = |(parent, name): (Side, _)| remove_if_empty(run, &parent, name);
        if let Err(error) = reopen(run, path).and_then(remove) {
            fail(path, error);
        }
    }
}

/// Opens the source's folder that holds `path`, without following links.
fn reopen<'a>(run: &Run, path: &'a Path) -> io::Result<(Side, &'a OsStr)> {
    let (folder, name) = path.parent().zip(path.file_name()).ok_or(Errno::NOENT)?;
    let root = Side::open(CWD, run.roots.source.as_ref(), false)?;
    Ok((folder.iter().try_fold(root, |side, name| Side::open(side, name, false))?, name))
}

fn remove_if_empty(run: &Run, parent: impl AsFd, name: &OsStr) -> io::Result<()> {
    let Some(found) = stat::find(&parent, name)? else { return Ok(()) };
    let is_linked = run.links().is_some_and(|links| links.enter(&found) || links.has_gaps());
    match rule::remove_emptied(&run.options, &found, is_linked) {
        Ok(permit) if !run.options.list_only && !run.stop.is_asked() => {
            destroy::remove_folder(parent.as_fd(), name, &permit).map(drop)
        }
        _ => Ok(()),
    }
}

/// What is left in it was excluded, deferred, or has been reported.
pub fn remove_folder(run: &Run, folder: &Folder) -> io::Result<()> {
    let is_moved =
        folder.destination().is_some() && !folder.is_behind_link && folder.stays.is_none();
    if !is_moved || !run.options.move_folders || run.options.list_only {
        return Ok(());
    }
    if let Some(parent) = &folder.place.parent {
        return remove_if_empty(run, parent.source()?, &folder.place.name);
    }
    // A link by which the command names the source must go on leading somewhere.
    let is_linked = run.options.source.components().as_path().is_symlink();
    if !is_linked && listing::read(folder.source()?)?.is_empty() {
        for (path, name, mark) in marks(&run.roots.source, &run.roots.destination) {
            if fs::setxattr(path, name, &mark, XattrFlags::empty()).is_ok() {
                break;
            }
        }
        remove_if_empty(run, CWD, run.roots.source.as_ref())?;
    }
    Ok(())
}

/// The folders that may note a finished move, each with its attribute and the value for it.
fn marks<'a>(source: &'a Path, destination: &'a Path) -> [(&'a Path, &'static CStr, [u8; 8]); 2] {
    let [from, to] = [source, destination].map(|path| fnv1a(path.as_os_str().as_encoded_bytes()));
    [
        (destination, MOVED_FROM, from.to_be_bytes()),
        (source.parent().unwrap_or(source), MOVED_OUT, (from ^ to).to_be_bytes()),
    ]
}

/// Whether the source is missing because the last move into the destination took it.
pub fn is_finished(options: &Options) -> bool {
    if !options.move_folders || options.source.exists() || !options.destination.is_dir() {
        return false;
    }
    let roots = [&options.source, &options.destination].map(|path| guard::resolve(path));
    let [Ok(source), Ok(destination)] = roots else { return false };
    marks(&source, &destination).into_iter().any(|(path, name, mark)| {
        let mut found = [0; 8];
        fs::getxattr(path, name, &mut found).is_ok() && found == mark
    })
}
