//! What is done for one name that is not a folder: classing it, then copying, moving or purging it.

use crate::class::{Class, has_wanted_size_and_age};
use crate::folder::{Folder, check_link_target};
use crate::metadata::Metadata;
use crate::run::{Run, source_changed};
use crate::summary::{Column, Row};
use crate::transfer::Transfer;
use rustix::fs::{self, AtFlags, FileType};
use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::PathBuf;

#[derive(Clone)]
pub struct Task {
    pub name: OsString,
    pub action: Action,
}

#[derive(Clone)]
pub enum Action {
    Copy {
        /// Whether it is a link whose target is copied.
        follows: bool,
        in_destination: bool,
        may_restart: bool,
    },
    /// The second half of a move, which is tried again by itself.
    DeleteSource {
        follows: bool,
        copied: Box<Metadata>,
    },
    Extra(Column),
}

pub enum Progress {
    Done,
    /// It has this many bytes to copy, which is more than its job was admitted for.
    Heavier(u64),
}

impl Task {
    pub fn full_path(&self, run: &Run, folder: &Folder) -> PathBuf {
        let root = match self.action {
            Action::Extra(_) => &run.roots.destination,
            _ => &run.roots.source,
        };
        root.join(&folder.path).join(&self.name)
    }

    /// Blocks. It may be called again after an error.
    pub fn perform(&mut self, run: &Run, folder: &Folder, max_size: u64) -> io::Result<Progress> {
        run.check_stop()?;
        match self.action {
            Action::Copy { follows, in_destination, may_restart } => {
                let source = Metadata::at(folder.source()?, &self.name, follows)?;
                let Some(class) = self.select(run, folder, &source, in_destination)? else {
                    run.report.count(Row::Files, Column::Skipped, source.size);
                    return Ok(Progress::Done);
                };
                if follows {
                    check_link_target(run, &folder.path.join(&self.name))?;
                }
                let copied = match run.options.list_only {
                    true => source,
                    false if source.size > max_size => return Ok(Progress::Heavier(source.size)),
                    false => {
                        let (name, is_new) = (self.name.as_os_str(), class == Class::Lonely);
                        Transfer { run, folder, name, follows, is_new, may_restart }
                            .copy(&source)?
                    }
                };
                let path = || self.full_path(run, folder);
                run.report.line(Row::Files, class.label(), Some(copied.size), path);
                run.report.count(Row::Files, Column::Copied, copied.size);
                if run.options.move_files && !run.options.list_only && !folder.is_behind_link {
                    self.action = Action::DeleteSource { follows, copied: Box::new(copied) };
                    self.delete_source(run, folder, follows, &copied)?;
                }
            }
            Action::DeleteSource { follows, ref copied } => {
                self.delete_source(run, folder, follows, copied)?;
            }
            Action::Extra(column) => self.purge(run, folder, column)?,
        }
        Ok(Progress::Done)
    }

    /// The file's class, if it is to be copied.
    fn select(
        &self,
        run: &Run,
        folder: &Folder,
        source: &Metadata,
        in_destination: bool,
    ) -> io::Result<Option<Class>> {
        if !has_wanted_size_and_age(source, &run.options) {
            return Ok(None);
        }
        let twin = if in_destination { self.in_destination(folder)? } else { None };
        let mut class = Class::of(source, twin.as_ref(), &run.options);
        if class == Class::Same
            && source.file_type == FileType::Symlink
            && let Some(destination) = folder.destination()
            && fs::readlinkat(folder.source()?, &self.name, [])?
                != fs::readlinkat(destination, &self.name, [])?
        {
            class = Class::Changed;
        }
        Ok(class.is_copied(&run.options).then_some(class))
    }

    fn in_destination(&self, folder: &Folder) -> io::Result<Option<Metadata>> {
        match folder.destination().map(|it| Metadata::at(it, &self.name, false)).transpose() {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            outcome => outcome,
        }
    }

    fn delete_source(
        &self,
        run: &Run,
        folder: &Folder,
        follows: bool,
        copied: &Metadata,
    ) -> io::Result<()> {
        // The data was synced before it got its name. This makes the name durable.
        fs::fsync(folder.writable(run)?)?;
        if !copied.is_unchanged_in(&Metadata::at(folder.source()?, &self.name, follows)?) {
            return Err(io::Error::other(format!("{}, and is kept", source_changed())));
        }
        Ok(fs::unlinkat(folder.source()?, &self.name, AtFlags::empty())?)
    }

    fn purge(&self, run: &Run, folder: &Folder, column: Column) -> io::Result<()> {
        let Some(extra) = self.in_destination(folder)? else { return Ok(()) };
        if run.options.purge && !run.options.list_only {
            fs::unlinkat(folder.writable(run)?, &self.name, AtFlags::empty())?;
        }
        let path = || self.full_path(run, folder);
        run.report.line(Row::Files, column.label(false), Some(extra.size), path);
        run.report.count(Row::Files, column, extra.size);
        Ok(())
    }
}
