//! Lists both sides of a folder, and sorts the names by what is to be done with them.

use crate::file::{Action, Task};
use crate::folder::Folder;
use crate::metadata::Metadata;
use crate::restart;
use crate::run::Run;
use crate::summary::{Column, Row};
use rustix::fs::{FileType, RawDir, SeekFrom, seek};
use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

const LISTING_BUFFER: usize = 32 << 10;

type Names = BTreeMap<OsString, FileType>;

pub struct Subfolder {
    pub name: OsString,
    pub in_source: bool,
    pub in_destination: bool,
    pub is_link: bool,
}

#[derive(Default)]
pub struct Work {
    pub files: Vec<Task>,
    pub folders: Vec<Subfolder>,
}

#[derive(Default)]
pub struct Listing {
    /// Comes first, because it frees names and space.
    pub extras: Work,
    pub copies: Work,
}

/// Fails unless both sides were read to their ends, so a purge never rests on a part of a listing.
pub fn list(run: &Run, folder: &Folder) -> io::Result<Listing> {
    let source = read(folder.source().ok())?;
    let mut destination = read(folder.destination().filter(|_| !folder.was_created()))?;
    let (in_source, in_destination) =
        (run.roots.source.join(&folder.path), run.roots.destination.join(&folder.path));
    let paths = [&in_source, &in_destination, &folder.path].map(|path| path.as_path());
    let mut sorter = Sorter { run, folder, paths, listing: Listing::default() };
    for (name, &file_type) in &source {
        let mut may_restart = run.options.restartable;
        if may_restart {
            let own_names = restart::names(name);
            may_restart = !own_names.iter().any(|name| source.contains_key(name));
            for name in own_names.iter().filter(|_| may_restart) {
                destination.remove(name);
            }
        }
        sorter.add_source(name, file_type, destination.remove(name), may_restart);
    }
    for (name, file_type) in destination {
        sorter.add_extra(name, file_type, Column::Extras);
    }
    Ok(sorter.listing)
}

fn read(folder: Option<BorrowedFd>) -> io::Result<Names> {
    let mut names = Names::new();
    let Some(folder) = folder else { return Ok(names) };
    // An earlier try may have moved the position.
    seek(folder, SeekFrom::Start(0))?;
    // Not `Dir`, which takes `ENOENT` for the end of the listing.
    let mut buffer = Vec::with_capacity(LISTING_BUFFER);
    let mut entries = RawDir::new(folder, buffer.spare_capacity_mut());
    while let Some(entry) = entries.next() {
        let entry = entry?;
        let name = OsStr::from_bytes(entry.file_name().to_bytes());
        let file_type = match entry.file_type() {
            _ if name == "." || name == ".." => continue,
            FileType::Unknown => Metadata::at(folder, name, false)?.file_type,
            known => known,
        };
        names.insert(name.into(), file_type);
    }
    Ok(names)
}

struct Sorter<'a> {
    run: &'a Run,
    folder: &'a Folder,
    /// The folder's path in the source, in the destination, and from the roots.
    paths: [&'a Path; 3],
    listing: Listing,
}

impl Sorter<'_> {
    fn add_source(
        &mut self,
        name: &OsStr,
        listed: FileType,
        mut twin: Option<FileType>,
        may_restart: bool,
    ) {
        let Run { options, report, .. } = self.run;
        let is_link = listed == FileType::Symlink;
        let target = || Metadata::at(self.folder.source().ok()?, name, true).ok();
        let follows = is_link && !options.copy_links;
        // A link that leads nowhere goes on as a file, whose copy will fail and say why.
        let target = (follows || is_link && options.exclude_folder_links).then(target).flatten();
        let is_junction = target.is_some_and(|target| target.file_type == FileType::Directory);
        let file_type = target.filter(|_| follows).map_or(listed, |target| target.file_type);
        let is_folder = file_type == FileType::Directory;
        let row = if is_folder { Row::Folders } else { Row::Files };

        let is_asked_for = match is_folder {
            true => options.reaches(self.folder.level + 1),
            false => self.is_named(name),
        };
        if !is_asked_for {
            return;
        }
        if self.is_excluded(name, is_folder) || is_junction && options.exclude_folder_links {
            return report.count(row, Column::Skipped, 0);
        }
        if !is_folder && !is_file_or_link(file_type) {
            report.line(row, "Special", None, || self.paths[0].join(name));
            return report.count(row, Column::Skipped, 0);
        }
        let fits = |twin| if is_folder { twin == file_type } else { is_file_or_link(twin) };
        if let Some(other) = twin.take_if(|twin| !fits(*twin)) {
            let is_broken = follows && target.is_none();
            let may_replace = options.deletes_extras() && !options.exclude_lonely && !is_broken;
            if !(may_replace && self.add_extra(name.into(), other, Column::Mismatch)) {
                report.line(row, "*MISMATCH", None, || self.paths[0].join(name));
                return report.count(row, Column::Mismatch, 0);
            }
        }
        let (name, in_destination) = (name.to_owned(), twin.is_some());
        if !is_folder {
            let action = Action::Copy { follows, in_destination, may_restart };
            self.listing.copies.files.push(Task { name, action });
        } else if in_destination || !options.exclude_lonely {
            let folder = Subfolder { name, in_source: true, in_destination, is_link };
            self.listing.copies.folders.push(folder);
        } else {
            report.count(row, Column::Skipped, 0);
        }
    }

    /// Returns whether it will be purged, if anything is.
    fn add_extra(&mut self, name: OsString, file_type: FileType, column: Column) -> bool {
        let Run { options, report, .. } = self.run;
        let is_folder = file_type == FileType::Directory;
        if options.exclude_extra || self.is_excluded(&name, is_folder) {
            return false;
        }
        if !is_folder {
            let is_named = self.is_named(&name);
            let task = Task { name, action: Action::Extra(column) };
            self.listing.extras.files.extend(is_named.then_some(task));
            return is_named;
        }
        let is_purged = options.purge && options.reaches(self.folder.level + 1);
        if is_purged || column == Column::Extras {
            report.line(Row::Folders, column.label(true), None, || self.paths[1].join(&name));
            report.count(Row::Folders, column, 0);
        }
        let folder = Subfolder { name, in_source: false, in_destination: true, is_link: false };
        self.listing.extras.folders.extend(is_purged.then_some(folder));
        is_purged
    }

    fn is_named(&self, name: &OsStr) -> bool {
        let files = &self.run.options.files;
        files.is_empty() || files.matches(name, &[])
    }

    fn is_excluded(&self, name: &OsStr, is_folder: bool) -> bool {
        let options = &self.run.options;
        let patterns = if is_folder { &options.excluded_folders } else { &options.excluded_files };
        patterns.matches(name, &self.paths)
    }
}

fn is_file_or_link(file_type: FileType) -> bool {
    matches!(file_type, FileType::RegularFile | FileType::Symlink)
}
