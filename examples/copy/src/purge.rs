//! Reports and deletes what only the destination has, and what stands in a copy's way.

use crate::decide::metadata::{Listing, Metadata};
use crate::decide::names::Reserved;
use crate::decide::plan::{Action, Task};
use crate::decide::rule::{self, Extra, Keep, Need, Permit};
use crate::folder::{Folder, Place};
use crate::run::Run;
use crate::summary::{Column, Row};
use crate::{destroy, listing, scratch, stat};
use std::ffi::OsStr;
use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// How deep a folder may be that a file replaces. It is cleared on one job's stack.
const DEEPEST_OBSTACLE: u64 = 128;

/// Asks the rule about `name` in the destination. `None` if it is gone.
fn judge(
    run: &Run,
    folder: &Folder,
    name: &OsStr,
) -> io::Result<Option<(Metadata, Result<Permit, Keep>)>> {
    let side = folder.destination_side()?;
    let Some(mut metadata) = stat::find(side, name)? else { return Ok(None) };
    metadata.is_mount |=
        metadata.is_folder() && metadata.identity.device != side.metadata.identity.device;
    let extra = Extra {
        metadata,
        level: folder.level + 1,
        passes_filters: stat::passes_filters(&run.options, side.as_fd(), name, &metadata),
        is_in_mount: folder.is_in_mount,
        need: run.links().map_or(Need::Unknown, |links| links.need(folder, &metadata)),
    };
    Ok(Some((metadata, rule::purge(&run.options, &extra))))
}

/// A permit for `name`, or else `None` after reporting why it stays.
pub fn permit(
    run: &Run,
    folder: &Folder,
    name: &OsStr,
    column: Column,
) -> io::Result<Option<Permit>> {
    let (found, keep) = match judge(run, folder, name)? {
        None if column == Column::Mismatch => return Err(crate::run::destination_changed()),
        None => return Ok(None),
        Some((_, Ok(permit))) => return Ok(Some(permit)),
        Some((found, Err(keep))) => (found, keep),
    };
    folder.has_kept.store(true, Relaxed);
    if keep == Keep::Filtered && column == Column::Extras {
        if run.options.list_spared {
            run.report.kept(Row::Files, &folder.destination_path(run, name), keep);
        }
        return Ok(None);
    }
    let row = announce(run, folder, name, &found, column);
    if keep != Keep::Unasked {
        run.report.kept(row, &folder.destination_path(run, name), keep);
    }
    Ok(None)
}

pub fn announce(run: &Run, folder: &Folder, name: &OsStr, found: &Metadata, column: Column) -> Row {
    let (row, file) =
        if found.is_folder() { (Row::Folders, None) } else { (Row::Files, Some(found)) };
    let path = || folder.destination_path(run, name);
    run.report.entry(row, column, column.label(found.is_folder()), file, path);
    row
}

pub fn file(run: &Run, folder: &Folder, name: &OsStr) -> io::Result<()> {
    let Some(permit) = permit(run, folder, name, Column::Extras)? else { return Ok(()) };
    if !run.options.list_only {
        let side = folder.writable(run)?.0;
        if run.link.is_some() {
            run.catalog.hold(&run.options, side, name, permit.judged());
        }
        destroy::remove(side, name, &permit)?;
    }
    announce(run, folder, name, permit.judged(), Column::Extras);
    Ok(())
}

/// Deletes a temporary file that a kill has left. Any run does, but only a purge counts it.
pub fn sweep(run: &Run, folder: &Folder, name: &OsStr, in_source: bool) -> io::Result<()> {
    // A far side sweeps its own folders as it lists them.
    if in_source && folder.far().is_some() {
        return Ok(());
    }
    let side = if in_source { folder.source_side()? } else { folder.destination_side()? };
    let Some(found) = stat::find(side, name)? else { return Ok(()) };
    let Ok(permit) = scratch::judge(name, &found) else {
        folder.has_kept.store(true, Relaxed);
        return Ok(());
    };
    if !run.options.list_only {
        let side = if in_source { side.as_fd() } else { folder.writable(run)?.0 };
        match destroy::remove(side, name, &permit) {
            // In a shared folder it may be another user's, and it is in nobody's way.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied && !run.options.purge => {
            }
            outcome => outcome?,
        }
    }
    if run.options.deletes_extras() && Reserved::of(name).is_some_and(|it| it.0 != Reserved::Probe)
    {
        announce(run, folder, name, &found, Column::Extras);
    }
    Ok(())
}

/// Deletes a folder that the source lacks, once all that is in it has been dealt with.
pub fn emptied_folder(run: &Run, folder: &Folder, column: Column) -> io::Result<()> {
    let (Some(parent), Some(permit)) = (&folder.place.parent, &folder.permit) else {
        return Ok(());
    };
    let name = &folder.place.name;
    run.check_stop()?;
    let is_gone = !folder.has_kept.load(Relaxed)
        && (run.options.list_only
            || destroy::remove_folder(parent.writable(run)?.0, name, permit)?);
    if is_gone {
        announce(run, parent, name, permit.judged(), column);
    } else {
        parent.has_kept.store(true, Relaxed);
        run.report.kept(Row::Folders, &parent.destination_path(run, name), Keep::HoldsKept);
    }
    Ok(())
}

/// A folder that has the name of a file of the source. It goes whole or not at all.
pub struct Obstacle<'a> {
    pub run: &'a Run,
    pub parent: &'a Arc<Folder>,
    pub name: &'a OsStr,
}

impl Obstacle<'_> {
    /// Fails unless the rule lets all of it go.
    pub fn survey(&self) -> io::Result<()> {
        self.visit(self.parent, self.name, false)
    }

    pub fn clear(&self) -> io::Result<()> {
        self.visit(self.parent, self.name, true)
    }

    fn visit(&self, parent: &Arc<Folder>, name: &OsStr, clears: bool) -> io::Result<()> {
        let run = self.run;
        run.check_stop()?;
        let kept = |keep: Keep| {
            io::Error::other(format!(
                "the destination has a folder of this name, which is kept: {keep}"
            ))
        };
        let inside = |keep: Keep| kept(if keep.is_failure() { keep } else { Keep::HoldsKept });
        let Some((_, verdict)) = judge(run, parent, name)? else { return Ok(()) };
        let permit = verdict.map_err(inside)?;
        if parent.level - self.parent.level >= DEEPEST_OBSTACLE {
            return Err(kept(Keep::TooDeep));
        }
        let place = Place::of(parent, Task { name: name.into(), action: Action::Extra });
        let mut folder = Folder::open(run, place)?;
        folder.permit = Some(permit);
        let plan = listing::plan(run, &mut folder, &Listing::new())?;
        if plan.has_spared {
            return Err(kept(Keep::HoldsKept));
        }
        let folder = Arc::new(folder);
        let inner = plan.extras.files.iter().try_for_each(|task| match task.action {
            Action::Sweep { .. } if clears => sweep(run, &folder, &task.name, false),
            Action::Sweep { .. } => Ok(()),
            _ if clears => file(run, &folder, &task.name),
            _ => {
                judge(run, &folder, &task.name)?.map_or(Ok(()), |it| it.1.map(drop)).map_err(inside)
            }
        });
        let visit = |task: &Task| self.visit(&folder, &task.name, clears);
        let inner = inner.and_then(|()| plan.extras.folders.iter().try_for_each(visit));
        inner.and(folder.finish(run))?;
        let column =
            if Arc::ptr_eq(parent, self.parent) { Column::Mismatch } else { Column::Extras };
        if clears { emptied_folder(run, &folder, column) } else { Ok(()) }
    }
}
