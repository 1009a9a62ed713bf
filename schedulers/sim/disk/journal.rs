//! Changes to names and permissions, which reach the disk whole and in order, as with a journal.

use super::super::chooser::Chooser;
use super::tree::{Body, Ino, Tree};
use std::ffi::{OsStr, OsString};

/// With more changes than this outstanding, the oldest becomes durable.
const MAX_CHANGES: usize = 1024;

/// One call's edits, and how to undo them.
#[derive(Clone, Default)]
pub(super) struct Change {
    undo: Vec<Undo>,
    /// All that it involves. It is a user of each.
    inodes: Vec<Ino>,
}

#[derive(Clone)]
enum Undo {
    Entry(Ino, OsString, Option<Ino>),
    Mode(Ino, u32),
}

impl Tree {
    /// Makes each name in its directory lead to an inode or to nothing, all in one change.
    pub(super) fn set_entries(&mut self, entries: &[(Ino, &OsStr, Option<Ino>)]) {
        let mut change = Change::default();
        for &(directory, name, new) in entries {
            let old = self.set_entry(directory, name, new);
            self.inode_mut(directory).modified = self.now;
            change.undo.push(Undo::Entry(directory, name.to_owned(), old));
            change.inodes.extend([Some(directory), old, new].into_iter().flatten());
        }
        self.record(change);
    }

    pub(super) fn set_mode(&mut self, ino: Ino, mode: u32) {
        let old = std::mem::replace(&mut self.inode_mut(ino).mode, mode & 0o7777);
        self.record(Change { undo: vec![Undo::Mode(ino, old)], inodes: vec![ino] });
    }

    /// Makes a file's content durable, and every change up to the last that involves the inode.
    pub(super) fn sync(&mut self, ino: Ino) {
        if let Body::File(content) = &mut self.inode_mut(ino).body {
            content.sync();
        }
        let last = self.journal.iter().rposition(|change| change.inodes.contains(&ino));
        self.commit(last.map_or(0, |index| index + 1));
    }

    pub(super) fn commit_all(&mut self) {
        self.commit(self.journal.len());
    }

    /// Loses some of the latest changes, and some of each file's unsynced content.
    pub(super) fn crash(&mut self, chooser: &mut Chooser) {
        self.crashes += 1;
        let kept = self.journal.len() - chooser.one_of(self.journal.len() + 1);
        for change in self.journal.split_off(kept).into_iter().rev() {
            for undo in change.undo.into_iter().rev() {
                match undo {
                    Undo::Entry(directory, name, old) => _ = self.set_entry(directory, &name, old),
                    Undo::Mode(ino, old) => self.inode_mut(ino).mode = old,
                }
            }
            change.inodes.into_iter().for_each(|ino| self.release(ino));
        }
        self.commit_all();
        for inode in self.inodes.values_mut() {
            inode.locks.clear();
            if let Body::File(content) = &mut inode.body {
                self.used_blocks -= content.blocks();
                content.crash(chooser);
                self.used_blocks += content.blocks();
            }
        }
    }

    fn record(&mut self, change: Change) {
        let now = self.now;
        for &ino in &change.inodes {
            let inode = self.inode_mut(ino);
            (inode.users, inode.changed) = (inode.users + 1, now);
        }
        self.journal.push_back(change);
        self.commit(self.journal.len().saturating_sub(MAX_CHANGES));
    }

    fn commit(&mut self, count: usize) {
        let used: Vec<Ino> = self.journal.drain(..count).flat_map(|change| change.inodes).collect();
        used.into_iter().for_each(|ino| self.release(ino));
    }

    /// Returns what the name led to.
    fn set_entry(&mut self, parent: Ino, name: &OsStr, new: Option<Ino>) -> Option<Ino> {
        let Body::Directory(directory) = &mut self.inode_mut(parent).body else {
            unreachable!("names are looked up in directories")
        };
        let old = match new {
            Some(new) => directory.entries.insert(name.to_owned(), new),
            None => directory.entries.remove(name),
        };
        if let Some(old) = old {
            self.inode_mut(old).names -= 1;
            self.used_blocks -= 1;
        }
        if let Some(new) = new {
            self.used_blocks += 1;
            let inode = self.inode_mut(new);
            inode.names += 1;
            if let Body::Directory(directory) = &mut inode.body {
                directory.parent = parent;
            }
        }
        old
    }
}
