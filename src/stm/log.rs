//! What an attempt has read and written, and how to take back the writes of a branch.

use super::draft::{Draft, SpareDrafts};
use super::var::{AnyVar, Value, Var};
use crate::primitives::WordMap;
use std::sync::Arc;

/// Up to this many entries are searched one by one, and room for as many is kept for the next use.
const SMALL_LOG: usize = 16;

pub(super) struct Entry {
    pub(super) var: Arc<AnyVar>,
    /// The version that was read, if one was.
    pub(super) seen: Option<u64>,
    pub(super) draft: Option<Draft>,
    /// The branch that wrote the draft.
    written_in: BranchId,
}

impl Entry {
    /// Whether the variable has been written since it was read.
    pub(super) fn is_stale(&self) -> bool {
        self.seen.is_some_and(|seen| self.var.lock().version != seen)
    }
}

/// Numbers the first alternatives of an attempt's `or_else`s.
type BranchId = u64;

/// Outside every branch, where no write is taken back.
const TRUNK: BranchId = 0;

/// Where the log stood when a branch began.
pub(super) struct Branch {
    parent: BranchId,
    undo_len: usize,
}

/// An entry as it was before a branch first wrote to it.
struct Undo {
    index: usize,
    draft: Option<Draft>,
    written_in: BranchId,
}

#[derive(Default)]
pub(super) struct Log {
    /// One for each variable.
    pub(super) entries: Vec<Entry>,
    /// The indices of the entries after the first `SMALL_LOG`, by address.
    later_indices: WordMap<usize>,
    undo: Vec<Undo>,
    branch: BranchId,
    last_branch: BranchId,
    spare_drafts: SpareDrafts,
}

impl Log {
    /// The index of the variable's entry, which is added if there is none.
    pub(super) fn index_of<T: Send + Sync + 'static>(&mut self, var: &Arc<Var<Value<T>>>) -> usize {
        self.find(var.address()).unwrap_or_else(|| self.push(var.clone()))
    }

    #[inline]
    fn find(&self, address: u64) -> Option<usize> {
        let mut first = self.entries.iter().take(SMALL_LOG);
        let index = first.position(|entry| entry.var.address() == address);
        index.or_else(|| self.later_indices.get(&address).copied())
    }

    #[inline]
    fn push(&mut self, var: Arc<AnyVar>) -> usize {
        let index = self.entries.len();
        if index >= SMALL_LOG {
            self.later_indices.insert(var.address(), index);
        }
        self.entries.push(Entry { var, seen: None, draft: None, written_in: TRUNK });
        index
    }

    pub(super) fn write<T: 'static>(&mut self, index: usize, value: Value<T>) {
        let entry = &mut self.entries[index];
        let draft = entry.draft.replace(self.spare_drafts.fill(value));
        let written_in = std::mem::replace(&mut entry.written_in, self.branch);
        if self.branch != TRUNK && self.branch != written_in {
            self.undo.push(Undo { index, draft, written_in });
        } else if let Some(draft) = draft {
            self.spare_drafts.recycle(draft);
        }
    }

    pub(super) fn begin_branch(&mut self) -> Branch {
        self.last_branch += 1;
        let parent = std::mem::replace(&mut self.branch, self.last_branch);
        Branch { parent, undo_len: self.undo.len() }
    }

    /// Its undo records stay, since a branch around it may yet be taken back.
    pub(super) fn keep_branch(&mut self, branch: Branch) {
        self.branch = branch.parent;
    }

    /// Its reads stay, since they are why it was given up.
    pub(super) fn undo_branch(&mut self, branch: Branch) {
        self.branch = branch.parent;
        for Undo { index, draft, written_in } in self.undo.drain(branch.undo_len..).rev() {
            let entry = &mut self.entries[index];
            entry.written_in = written_in;
            if let Some(undone) = std::mem::replace(&mut entry.draft, draft) {
                self.spare_drafts.recycle(undone);
            }
        }
    }

    /// Drops values, and so runs their owners' code.
    pub(super) fn clear(&mut self) {
        if self.entries.len() > SMALL_LOG || self.undo.len() > SMALL_LOG {
            *self = Self::default();
        }
        while let Some(entry) = self.entries.pop() {
            entry.draft.into_iter().for_each(|draft| self.spare_drafts.recycle(draft));
        }
        while let Some(undo) = self.undo.pop() {
            undo.draft.into_iter().for_each(|draft| self.spare_drafts.recycle(draft));
        }
        self.branch = TRUNK;
    }
}
