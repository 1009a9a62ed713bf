//! Sorts the names of a folder by what is to be done with them.

use super::metadata::{Entry, Leads, Listing};
use super::names::Reserved;
use super::pairing::{Pairing, Relation, differ_only_in_case};
use super::rule::Keep;
use super::select::Selection;
use std::collections::HashSet;
use std::ffi::{OsStr, OsString};

/// What the destination has under a name of the source.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Twin {
    Absent,
    /// Nothing is listed, but a name that is made earlier may prove to be the same.
    Doubtful,
    Present,
    /// Something of another kind, which a purge may take away.
    Obstacle,
}

/// A name of the source that is to be copied or entered.
#[derive(Clone, Debug)]
pub struct Item {
    pub twin: Twin,
    /// The destination's spelling, if that differs. It is boxed because that is rare.
    pub alias: Option<Box<OsString>>,
    /// Whether it is a link whose target is copied.
    pub follows: bool,
    /// Why a move must leave it, and all that is in it.
    pub stays: Option<Keep>,
    /// Whether an exclusion may have meant it, so that it replaces nothing and is not moved.
    pub may_be_excluded: bool,
    pub may_restart: bool,
    pub has_restart_files: bool,
}

impl Item {
    pub fn new(twin: Twin, follows: bool) -> Self {
        Self {
            twin,
            alias: None,
            follows,
            stays: None,
            may_be_excluded: false,
            may_restart: false,
            has_restart_files: false,
        }
    }

    /// The name in the destination, for one that is `name` in the source.
    pub fn twin_name<'a>(&'a self, name: &'a OsStr) -> &'a OsStr {
        self.alias.as_deref().map_or(name, OsString::as_os_str)
    }
}

#[derive(Clone, Debug)]
pub enum Action {
    Copy(Item),
    Extra,
    /// A temporary file or a probe, which a kill may have left.
    Sweep {
        in_source: bool,
    },
}

#[derive(Clone, Debug)]
pub struct Task {
    pub name: Box<OsStr>,
    pub action: Action,
}

#[derive(Default)]
pub struct Work {
    pub files: Vec<Task>,
    pub folders: Vec<Task>,
}

/// Why a name gets no task.
pub enum Remark {
    /// The only one that is about a name of the destination.
    Spared,
    Excluded,
    Lonely,
    Special,
    Mismatch,
    Clash(OsString),
}

#[derive(Default)]
pub struct Plan {
    /// These come first, because they free names and space.
    pub extras: Work,
    pub copies: Work,
    /// These come last, and one at a time.
    pub doubtful: Work,
    pub remarks: Vec<(OsString, Entry, Remark)>,
    /// Whether the destination has a name that a purge passes over.
    pub has_spared: bool,
    pub has_obstacles: bool,
}

impl Work {
    fn add(&mut self, name: &OsStr, entry: Entry, action: Action) {
        let tasks = if entry.is_folder() { &mut self.folders } else { &mut self.files };
        tasks.push(Task { name: name.into(), action });
    }

    pub fn is_empty(&self) -> bool {
        self.files.is_empty() && self.folders.is_empty()
    }
}

pub struct Planner<'a> {
    pub selection: &'a Selection<'a>,
    pub source: &'a Listing,
    pub destination: &'a Listing,
    pub pairing: &'a Pairing<'a>,
}

impl Planner<'_> {
    pub fn plan(&self) -> Plan {
        let options = self.selection.options;
        let (mut plan, mut restart_files) = (Plan::default(), HashSet::new());
        for (name, &entry) in self.source {
            if matches!(Reserved::of(name), Some((Reserved::Probe, _))) && !entry.is_folder() {
                if options.move_files {
                    plan.extras.add(name, entry, Action::Sweep { in_source: true });
                }
                continue;
            }
            let (mut may_restart, mut has_restart_files) = (false, false);
            if options.restartable {
                let names = Reserved::restart_names(name).map(OsString::from);
                may_restart = !names.iter().any(|name| self.source.contains_key(name));
                has_restart_files =
                    may_restart && names.iter().any(|name| self.destination.contains_key(name));
                restart_files.extend(names.into_iter().filter(|_| has_restart_files));
            }
            if !self.selection.asks_for(name, entry) {
                continue;
            }
            match self.item(name, entry) {
                Ok(item) => {
                    plan.has_obstacles |= item.twin == Twin::Obstacle;
                    let is_doubtful = item.twin == Twin::Doubtful;
                    let work = if is_doubtful { &mut plan.doubtful } else { &mut plan.copies };
                    let item = Item { may_restart, has_restart_files, ..item };
                    work.add(name, entry, Action::Copy(item));
                }
                Err(remark) => plan.remarks.push((name.clone(), entry, remark)),
            }
        }
        let mut ours = self.source.keys().peekable();
        for (name, &entry) in self.destination {
            while ours.next_if(|&other| other < name).is_some() {}
            let is_paired =
                ours.next_if_eq(&name).is_some() || self.pairing.taken.contains(&**name);
            if is_paired || restart_files.contains(name) {
                continue;
            }
            let kind = Reserved::of(name).map(|it| it.0).filter(|_| entry.is_file_or_link());
            if matches!(kind, Some(Reserved::Temporary | Reserved::Probe)) {
                plan.extras.add(name, entry, Action::Sweep { in_source: false });
            } else if options.exclude_extra || self.selection.spares(name, entry) {
                plan.has_spared = true;
                if options.list_spared {
                    plan.remarks.push((name.clone(), entry, Remark::Spared));
                }
            } else {
                plan.extras.add(name, entry, Action::Extra);
            }
        }
        plan
    }

    fn item(&self, name: &OsStr, entry: Entry) -> Result<Item, Remark> {
        let (selection, options) = (self.selection, self.selection.options);
        if selection.excludes(name, entry) {
            return Err(Remark::Excluded);
        }
        if !entry.is_folder() && !entry.is_file_or_link() {
            return Err(Remark::Special);
        }
        let Relation { alias, lost_to, has_won, is_doubtful } =
            self.pairing.relations.get(name).copied().unwrap_or_default();
        // Such a clash cannot be foreseen, so an earlier run may have moved the other name there.
        let moved_before = alias.filter(|it| options.move_files && !differ_only_in_case(name, it));
        if let Some(other) = lost_to.or(moved_before) {
            return Err(Remark::Clash(other.into()));
        }
        let follows = entry.link.is_some_and(|leads| options.follows(leads));
        let may_be_excluded = selection.may_exclude(name, entry);
        let twin_name = alias.unwrap_or(name);
        let twin = match self.destination.get(twin_name) {
            None if entry.is_folder() && options.exclude_lonely => return Err(Remark::Lonely),
            None if is_doubtful => Twin::Doubtful,
            None => Twin::Absent,
            Some(twin) if entry.is_folder() && twin.is_folder() => Twin::Present,
            Some(&twin) if entry.is_file_or_link() && twin.is_file_or_link() => {
                if selection.excludes(twin_name, twin) {
                    return Err(Remark::Excluded);
                }
                Twin::Present
            }
            Some(&twin) => {
                let is_broken = follows && entry.link == Some(Leads::Nowhere);
                let has_successor = !(options.exclude_lonely || options.placeholders || is_broken);
                let is_covered = !(may_be_excluded || selection.spares(twin_name, twin))
                    && (!twin.is_folder() || options.reaches(selection.level + 1));
                if !(options.deletes_extras() && has_successor && is_covered) {
                    return Err(Remark::Mismatch);
                }
                Twin::Obstacle
            }
        };
        let is_reserved = Reserved::of(name).is_some_and(|it| it.0 == Reserved::Temporary);
        Ok(Item {
            alias: alias.map(|alias| Box::new(alias.into())),
            stays: has_won
                .then_some(Keep::Clash)
                .or(is_reserved.then_some(Keep::Reserved))
                .or(may_be_excluded.then_some(Keep::MayBeExcluded)),
            may_be_excluded,
            ..Item::new(twin, follows)
        })
    }
}
