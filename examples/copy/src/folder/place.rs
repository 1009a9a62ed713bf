//! A folder that is yet to be opened.

use super::Folder;
use crate::decide::metadata::Identity;
use crate::decide::options::End;
use crate::decide::plan::{Action, Item, Task, Twin};
use crate::run::Run;
use std::ffi::OsStr;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

/// Where a folder is, and on which sides.
#[derive(Clone)]
pub struct Place {
    pub parent: Option<Arc<Folder>>,
    pub name: Box<OsStr>,
    /// `None` for a folder that only the destination has.
    pub item: Option<Item>,
}

impl Place {
    pub fn root(twin: Twin) -> Self {
        Self { parent: None, name: Default::default(), item: Some(Item::new(twin, false)) }
    }

    pub fn of(parent: &Arc<Folder>, task: Task) -> Self {
        let item = if let Action::Copy(item) = task.action { Some(item) } else { None };
        Self { parent: Some(Arc::clone(parent)), name: task.name, item }
    }

    pub fn path(&self) -> PathBuf {
        self.parent.as_ref().map(|parent| parent.path.join(&*self.name)).unwrap_or_default()
    }

    /// The path to show: the source's, if it is there.
    pub fn full_path(&self, run: &Run) -> PathBuf {
        let end = if self.item.is_some() { End::Source } else { End::Destination };
        run.roots.shown(end).join(self.path())
    }

    pub fn twin(&self) -> Twin {
        self.item.as_ref().map_or(Twin::Present, |item| item.twin)
    }

    pub fn twin_name(&self) -> &OsStr {
        self.item.as_ref().map_or(&self.name, |item| item.twin_name(&self.name))
    }

    pub fn is_link(&self) -> bool {
        self.item.as_ref().is_some_and(|item| item.follows)
    }

    /// Links and bind mounts can lead back up a tree, or across into the other.
    pub(super) fn check_is_new(&self, identity: Identity) -> io::Result<()> {
        let has_it = |up: &Folder| {
            up.source.as_ref().is_some_and(|it| it.metadata().identity == identity)
                || up.destination.get().is_some_and(|it| it.metadata.identity == identity)
        };
        let mut above = self.parent.iter().flat_map(|parent| parent.and_ancestors());
        match above.any(has_it) {
            true => Err(io::Error::other("it leads back to a folder that is being copied")),
            false => Ok(()),
        }
    }
}
