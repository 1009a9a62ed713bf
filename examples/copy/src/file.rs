//! What is done for one name that is not a folder: classing it, then copying, moving or purging it.

use crate::decide::class::Class;
use crate::decide::metadata::{Metadata, Volume};
use crate::decide::plan::{Action, Item, Task, Twin};
use crate::decide::rule::{self, Need, Permit, Successor};
use crate::folder::Folder;
use crate::links::{self, Key};
use crate::moving::{Moved, Removal};
use crate::properties::{ACCESS_ACL, Grant, can_have_acl, read_acl};
use crate::purge::{self, Obstacle};
use crate::remote::Want;
use crate::run::{Run, destination_changed};
use crate::source::Name;
use crate::summary::{Column, Row};
use crate::transfer::{Transfer, Way};
use crate::{restart, stat};
use std::ffi::OsStr;
use std::io;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::Arc;

pub enum Progress {
    Done,
    /// It has this many bytes to copy or compare, which is more than its job was admitted for.
    Heavier(u64),
    /// It cannot be judged before the source's links are known.
    NeedsLinks,
    /// It is small and far, and is best fetched along with others, while no job waits.
    Lacks(Want),
    /// It has arrived, and all that is left is for the far side to delete it.
    Leaves(Box<Removal>),
}

pub fn full_path(run: &Run, folder: &Folder, task: &Task) -> PathBuf {
    match task.action {
        Action::Copy(_) | Action::Sweep { in_source: true } => folder.source_path(run, &task.name),
        _ => folder.destination_path(run, &task.name),
    }
}

/// Blocks. It may be called again after an error.
pub fn perform(
    run: &Run,
    folder: &Arc<Folder>,
    task: &Task,
    max_size: u64,
) -> io::Result<Progress> {
    let outcome = run.check_stop().and_then(|()| act(run, folder, task, max_size));
    if let Some(far) = folder.far()
        && !matches!(outcome, Ok(Progress::Lacks(_)))
    {
        far.forget(&task.name);
    }
    outcome
}

fn act(run: &Run, folder: &Arc<Folder>, task: &Task, max_size: u64) -> io::Result<Progress> {
    let name = &*task.name;
    match &task.action {
        Action::Copy(item) => {
            let process = |item| SourceFile { run, folder, name, item }.process(max_size);
            // Where a name has one spelling, a file that has appeared under it is just its twin.
            let may_appear =
                item.twin == Twin::Absent && !folder.case.in_destination && !run.options.move_files;
            return match process(item) {
                Err(error) if may_appear && error.kind() == io::ErrorKind::AlreadyExists => {
                    process(&Item { twin: Twin::Present, ..item.clone() })
                }
                outcome => outcome,
            };
        }
        Action::Extra => purge::file(run, folder, name)?,
        Action::Sweep { in_source } => purge::sweep(run, folder, name, *in_source)?,
    }
    Ok(Progress::Done)
}

struct SourceFile<'a> {
    run: &'a Run,
    folder: &'a Arc<Folder>,
    name: &'a OsStr,
    item: &'a Item,
}

impl SourceFile<'_> {
    fn original(&self) -> Name<'_> {
        Name { run: self.run, folder: self.folder, name: self.name, follows: self.item.follows }
    }

    fn lacks(&self, want: Want, source: &Metadata) -> bool {
        self.folder.far().is_some_and(|far| far.lacks(self.name, source, want))
    }

    fn process(&self, max_size: u64) -> io::Result<Progress> {
        let Self { run, folder, name, item } = *self;
        let (options, path) = (&run.options, || folder.source_path(run, name));
        let (source, passes_filters) = self.original().stat()?;
        if !passes_filters {
            run.report.skipped(Row::Files, || "filtered".into(), Some(&source), path);
            return Ok(Progress::Done);
        }
        let twin = match item.twin {
            Twin::Present => stat::find(folder.destination_side()?, item.twin_name(name))?,
            _ => None,
        };
        let mut class = twin.map_or(Ok(Class::Lonely), |twin| self.class(&source, &twin))?;
        let is_moved = options.move_files && !folder.is_behind_link;
        // Without its time, only its data can show that a file has been copied.
        let may_be_copied = !options.file_properties.times
            && twin.is_some_and(|it| (it.size, it.file_type) == (source.size, source.file_type))
            && class != Class::Same;
        // The time of change only says where to look, since a new mode sets it too.
        let may_be_modified =
            options.include_modified && twin.is_some_and(|it| it.changed <= source.changed);
        let compares = may_be_copied
            || class == Class::Same && (is_moved || options.fix_security || may_be_modified);
        let reads = class.is_copied(options) && !options.list_only && !options.placeholders;
        if (reads || compares) && source.size > max_size {
            return Ok(Progress::Heavier(source.size));
        }
        if compares && self.lacks(Want::Digest, &source) {
            return Ok(Progress::Lacks(Want::Digest));
        }
        if let Some(twin) = &twin {
            if may_be_copied && self.has_same_content(&source)? {
                class = Class::Same;
            } else if class == Class::Same && may_be_modified && !self.has_same_content(&source)? {
                class = Class::Modified;
            }
            if class == Class::Same
                && (options.include_tweaked || options.fix_security)
                && self.is_tweaked(&source, twin)?
                && (options.include_tweaked || self.has_same_content(&source)?)
            {
                class = Class::Tweaked;
            }
        }
        let moved = Moved { run, folder, name, item, source: &source };
        if is_moved && matches!(class, Class::Same | Class::Tweaked) {
            moved.check_sides_are_apart()?;
        }
        let is_half_moved = is_moved && class == Class::Same;
        if class.is_copied(options) || is_half_moved {
            self.original().check_target()?;
        }
        if !class.is_copied(options) {
            if class == Class::Same {
                self.discard_restart_files()?;
            }
            if let Some(twin) = twin.filter(|_| is_half_moved) {
                return moved.finish(moved.examine(&twin)?, true);
            }
            run.report.skipped(Row::Files, || class.skipped_label(), Some(&source), path);
            return Ok(Progress::Done);
        }
        let want = if options.placeholders { Want::Digest } else { Want::Data };
        if !options.list_only && self.lacks(want, &source) {
            return Ok(Progress::Lacks(want));
        }
        self.copy_as(class, &source, twin, is_moved)
    }

    /// Asks the rule about whatever has the name, and copies if that may go.
    fn copy_as(
        &self,
        class: Class,
        source: &Metadata,
        twin: Option<Metadata>,
        is_moved: bool,
    ) -> io::Result<Progress> {
        let Self { run, folder, name, item } = *self;
        let (options, path) = (&run.options, || folder.source_path(run, name));
        let obstacle = Obstacle { run, parent: folder, name: item.twin_name(name) };
        let permit = match twin {
            Some(twin) => {
                let Some(need) = self.need(source, &twin)? else {
                    return Ok(Progress::NeedsLinks);
                };
                let kept =
                    |keep| io::Error::other(format!("the destination's file is kept: {keep}"));
                let verdict = rule::replace(options, class, &twin, need, item.may_be_excluded);
                Some(verdict.map_err(kept)?)
            }
            None if item.twin != Twin::Obstacle => None,
            None => match purge::permit(run, folder, obstacle.name, Column::Mismatch)? {
                None => return Ok(Progress::Done),
                permit => permit,
            },
        };
        let copied = self.transfer(source, permit.as_ref(), obstacle)?;
        let shown = Metadata { size: if options.placeholders { 0 } else { copied.size }, ..copied };
        run.report.entry(Row::Files, Column::Copied, class.label(), Some(&shown), path);
        self.discard_restart_files()?;
        match is_moved {
            true => {
                Moved { run, folder, name, item, source: &copied }.finish(Successor::Copy, false)
            }
            false => Ok(Progress::Done),
        }
    }

    /// Returns what the source was when it was copied.
    fn transfer(
        &self,
        source: &Metadata,
        permit: Option<&Permit>,
        obstacle: Obstacle,
    ) -> io::Result<Metadata> {
        let Self { run, folder, name, item } = *self;
        let way = match permit {
            None => Way::Free,
            Some(permit) if !permit.judged().is_folder() => Way::Over(permit),
            Some(_) => obstacle.survey().map(|()| Way::Through(&obstacle))?,
        };
        let copied = Transfer { run, folder, name, item, way }.copy(source)?;
        if let (Twin::Obstacle, Way::Over(permit)) = (item.twin, way) {
            purge::announce(run, folder, obstacle.name, permit.judged(), Column::Mismatch);
        }
        Ok(copied)
    }

    fn class(&self, source: &Metadata, twin: &Metadata) -> io::Result<Class> {
        if twin.is_folder() {
            return Err(destination_changed());
        }
        Ok(match Class::of(source, twin, self.folder.volumes, &self.run.options) {
            Class::Same if source.is_link() && !self.has_same_content(source)? => Class::Changed,
            class => class,
        })
    }

    fn has_same_content(&self, source: &Metadata) -> io::Result<bool> {
        let theirs = self.folder.destination_side()?.as_fd();
        let twin_name = self.item.twin_name(self.name);
        if source.is_link() {
            let targets = (self.original().target()?, links::target(theirs, twin_name)?);
            return Ok(targets.0.as_os_str() == targets.1.as_os_str());
        }
        match stat::open(theirs, twin_name, false) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(false),
            twin => self.original().has_data_of(&twin?, source.size),
        }
    }

    /// Whether copying it again would give the twin another mode, owner or ACL.
    fn is_tweaked(&self, source: &Metadata, twin: &Metadata) -> io::Result<bool> {
        let Self { run, folder, name, item } = *self;
        let wanted = run.options.file_properties;
        if source.is_link() || !folder.volumes[1].keeps_mode_of(twin) {
            return Ok(false);
        }
        let acl = self.original().acl()?;
        let ceiling = folder.ceiling(self.original())?;
        let grant = Grant::new(source, acl, wanted, run.umask, ceiling);
        let (mode, acl) = grant.for_owner_of(twin);
        let mut has_access = twin.mode == mode;
        if wanted.acl {
            let destination = folder.destination_side()?.as_fd();
            let copy = stat::open(destination, item.twin_name(name), false)?;
            let own_acl = read_acl(&copy, ACCESS_ACL)?;
            // FUSE may take an ACL and drop it. The mode is then all that a copy can have.
            let keeps_acls = folder.volumes[1] != Volume::Fuse && can_have_acl(&copy);
            if own_acl.is_some() || acl.is_some() && keeps_acls {
                has_access = own_acl.as_ref() == acl;
            }
        }
        let has_owner = (twin.user, twin.group) == (source.user, source.group);
        Ok(!has_access || wanted.owner && !has_owner)
    }

    /// Whether the source relies on the twin that it would replace. `None` if that takes the
    /// source's links to tell, and they are not known yet.
    fn need(&self, source: &Metadata, twin: &Metadata) -> io::Result<Option<Need>> {
        if !source.is_link() {
            return Ok(Some(Need::Free));
        }
        let (ours, theirs) = (self.folder.source()?, self.folder.destination_side()?);
        let (link, key) = (Key::new(ours.metadata(), source), Key::new(&theirs.metadata, twin));
        let target = self.original().target()?;
        let now = self.original().hops(&target)?;
        let once_copied = links::trace(theirs.as_fd(), &target)?.hops;
        // A move may already have put there the links that it would lead back through.
        let depth = if self.run.options.move_files { usize::MAX } else { 1 };
        let becomes_loop = once_copied.iter().take(depth).any(|&hop| hop == key);
        if now.contains(&key) || becomes_loop && now.first() != Some(&link) && !twin.is_link() {
            return Ok(Some(Need::Needed));
        }
        if twin.is_link() {
            return Ok(Some(Need::Free));
        }
        Ok(self.run.links().map(|links| links.need(self.folder, twin)))
    }

    /// For when the twin is whole.
    fn discard_restart_files(&self) -> io::Result<()> {
        if self.item.has_restart_files && !self.run.options.list_only {
            restart::discard(self.folder.writable(self.run)?.0, self.name)?;
        }
        Ok(())
    }
}
