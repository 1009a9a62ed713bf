//! A thread's tags: those that it has to itself, and those that it shares with other threads.
//!
//! A type is in at most one of the two. One that can be shared is among a thread's own only once it
//! has been lent out to be changed.

mod list;
mod shared;

pub(crate) use list::TagList;
pub(crate) use shared::SharedTags;

use super::raw::{LentTags, TagsMut, running};
use crate::trace::{Event, Tag, Thread, ThreadId};
use shared::Interned;
use std::any::TypeId;
use std::panic::Location;
use std::sync::Arc;

#[derive(Clone, Copy)]
pub(crate) struct Tags<'a> {
    pub(super) own: Option<&'a TagList>,
    pub(super) shared: Option<LentTags<'a>>,
}

/// A shared tag that has been looked up once, to be given to many threads.
pub(crate) struct Preset(Arc<SharedTags>);

impl Preset {
    pub(crate) fn new(tag: &impl Tag) -> Self {
        Self(SharedTags::with(None, tag).0)
    }
}

impl<'a> Tags<'a> {
    #[inline]
    pub(crate) fn get<T: Tag>(self) -> Option<&'a T> {
        self.get_shared().or_else(|| self.own?.get())
    }

    #[inline]
    fn get_shared<T: Tag>(self) -> Option<&'a T> {
        T::SHARING?;
        self.shared?.get().list.get()
    }

    fn has(self, type_id: TypeId) -> bool {
        let lists = self.own.into_iter().chain(self.shared.map(|shared| &shared.get().list));
        lists.flat_map(TagList::as_slice).any(|tag| tag.type_id() == type_id)
    }

    #[inline(always)]
    pub(crate) fn observe(self, event: Event) {
        if let Some(own) = self.own {
            own.observe(event);
        }
    }

    /// Gives `child` what it inherits from the running thread, whose tags these are.
    #[inline]
    pub(crate) fn pass_on(self, child: &mut Thread, site: &'static Location<'static>) {
        if let Some((shared, child)) = self.shared.zip(child.owner_mut()) {
            let mut child = child.tags_mut();
            if let Tags { own: None, shared: None } = child.as_ref() {
                child.set_shared(Some(shared.to_arc()));
            } else if let Some(merged) = SharedTags::merge(child.as_ref(), shared.get()) {
                child.adopt(Some(merged));
            }
        }
        if let Some(own) = self.own {
            own.pass_on(ThreadId(running::address()), child, site);
        }
    }
}

impl<'a> TagsMut<'a> {
    #[inline]
    pub(crate) fn get_mut<T: Tag>(mut self) -> Option<&'a mut T> {
        if let Some(tag) = self.remove_shared::<T>() {
            self.reborrow().into_own().push(tag);
        }
        self.as_ref().own?;
        self.into_own().get_mut()
    }

    pub(crate) fn get_or_default<T: Tag + Default>(mut self) -> &'a mut T {
        if self.as_ref().get::<T>().is_none() {
            self.reborrow().into_own().push(T::default());
        }
        self.get_mut().expect("it was just inserted")
    }

    #[inline]
    pub(crate) fn insert<T: Tag>(mut self, tag: T) -> Option<T> {
        let Some(sharing) = T::SHARING else { return self.into_own().insert(tag) };
        let old = self.as_ref().get_shared().map(sharing.clone);
        self.share(&tag);
        old.or_else(|| self.remove_own())
    }

    /// Puts `tag`, which can be shared, among the shared tags. It is cloned only if no other thread
    /// has the same ones.
    #[inline]
    pub(crate) fn share<T: Tag>(&mut self, tag: &T) {
        let shared = SharedTags::with(self.as_ref().shared.map(LentTags::get), tag);
        self.adopt(Some(shared));
    }

    /// Gives a thread that has no tags yet those of `preset`.
    #[inline]
    pub(crate) fn start_with(&mut self, preset: &Preset) {
        self.set_shared(Some(Arc::clone(&preset.0)));
    }

    #[inline]
    fn adopt(&mut self, shared: Option<Interned>) {
        // Tags that nobody else has yet may well stay so, and one record costs less than a trie.
        let is_new = matches!(shared, Some(Interned(_, true)));
        if is_new {
            self.reborrow().into_own();
        }
        self.set_shared(shared.map(|Interned(set, _)| set));
        if !is_new {
            self.release_own();
        }
    }

    pub(crate) fn remove<T: Tag>(mut self) -> Option<T> {
        self.remove_shared().or_else(|| self.remove_own())
    }

    #[inline]
    fn remove_shared<T: Tag>(&mut self) -> Option<T> {
        let tags = self.as_ref();
        let tag = (T::SHARING?.clone)(tags.get_shared()?);
        let rest = tags.shared?.get().without(TypeId::of::<T>());
        self.adopt(rest);
        Some(tag)
    }

    #[inline]
    fn remove_own<T: Tag>(self) -> Option<T> {
        self.as_ref().own?;
        self.into_own().remove()
    }
}
