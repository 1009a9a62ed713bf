//! Tags with their types erased.

use crate::machine::raw::{Described, Erased, VtableOf};
use crate::primitives::WordHasher;
use crate::trace::{Birth, Event, Exit, Sharing, Tag, Thread, ThreadId};
use std::any::TypeId;
use std::hash::{Hash, Hasher};
use std::panic::Location;

pub(super) type AnyTag = Erased<Methods>;

/// What can be done with a tag whose type is not known. The last four are for shared tags only.
pub(crate) struct Methods {
    observe: fn(&AnyTag, Event),
    end: fn(&AnyTag, Exit),
    pass_on: fn(&AnyTag, ThreadId, &mut Thread, &'static Location<'static>),
    pub(super) clone: fn(&AnyTag) -> AnyTag,
    pub(super) eq: fn(&AnyTag, &AnyTag) -> bool,
    pub(super) hash: fn(&AnyTag) -> u64,
    pub(super) leave: Option<fn(&AnyTag, ThreadId)>,
}

impl<T: Tag> Described<Methods> for T {
    const VTABLE: &'static VtableOf<T, Methods> = &VtableOf::new(Methods {
        observe: |tag, event| typed::<T>(tag).observe(event),
        end: |tag, exit| typed::<T>(tag).on_end(exit),
        pass_on: |tag, parent, child, site| {
            if child.tag::<T>().is_none()
                && let Some(tag) = typed::<T>(tag).inherit(&Birth { parent, child, site })
            {
                child.set_tag(tag);
            }
        },
        clone: |tag| AnyTag::new((sharing::<T>().clone)(typed(tag))),
        eq: |tag, other| other.get().is_some_and(|other| (sharing::<T>().eq)(typed(tag), other)),
        hash: |tag| hash_of(typed::<T>(tag)),
        leave: match T::SHARING {
            Some(Sharing { leave: Some(_), .. }) => Some(|tag, thread| {
                sharing::<T>().leave.inspect(|leave| leave(typed(tag), thread));
            }),
            _ => None,
        },
    });
}

#[inline(always)]
fn typed<T: Tag>(tag: &AnyTag) -> &T {
    tag.get().expect("a tag is given to its own methods")
}

#[inline(always)]
pub(super) fn sharing<T: Tag>() -> Sharing<T> {
    T::SHARING.expect("only a tag that can be shared is")
}

#[inline]
pub(super) fn hash_of<T: Tag>(tag: &T) -> u64 {
    let mut hasher = WordHasher::default();
    TypeId::of::<T>().hash(&mut hasher);
    (sharing::<T>().hash)(tag, &mut hasher);
    hasher.finish()
}

/// Tags of distinct types. There are few, so a search beats a hash, and a single one of up to two
/// words needs no allocation.
pub(crate) enum TagList {
    One(AnyTag),
    Many(Box<[AnyTag]>),
}

impl TagList {
    #[inline]
    pub(super) fn as_slice(&self) -> &[AnyTag] {
        match self {
            Self::One(tag) => std::slice::from_ref(tag),
            Self::Many(tags) => tags,
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.as_slice().is_empty()
    }

    #[inline]
    pub(super) fn get<T: Tag>(&self) -> Option<&T> {
        match self {
            Self::One(tag) => tag.get(),
            Self::Many(tags) => tags.iter().find_map(AnyTag::get),
        }
    }

    #[inline]
    pub(super) fn get_mut<T: Tag>(&mut self) -> Option<&mut T> {
        match self {
            Self::One(tag) => tag.get_mut(),
            Self::Many(tags) => tags.iter_mut().find_map(AnyTag::get_mut),
        }
    }

    #[inline]
    pub(super) fn insert<T: Tag>(&mut self, tag: T) -> Option<T> {
        if let Some(old) = self.get_mut() {
            return Some(std::mem::replace(old, tag));
        }
        self.push(tag);
        None
    }

    #[inline]
    pub(super) fn push<T: Tag>(&mut self, tag: T) {
        self.push_erased(AnyTag::new(tag));
    }

    #[inline]
    fn push_erased(&mut self, tag: AnyTag) {
        if self.is_empty() {
            // An empty list has nothing to drop.
            std::mem::forget(std::mem::replace(self, Self::One(tag)));
        } else {
            self.edit(1, |tags| tags.push(tag));
        }
    }

    pub(super) fn remove<T: Tag>(&mut self) -> Option<T> {
        let position = self.as_slice().iter().position(AnyTag::is::<T>)?;
        self.edit(0, |tags| tags.remove(position)).take()
    }

    fn edit<R>(&mut self, growth: usize, change: impl FnOnce(&mut Vec<AnyTag>) -> R) -> R {
        let mut tags = Vec::with_capacity(self.as_slice().len() + growth);
        match std::mem::take(self) {
            Self::One(tag) => tags.push(tag),
            Self::Many(old) => tags.extend(old),
        }
        let result = change(&mut tags);
        *self = match <[AnyTag; 1]>::try_from(tags) {
            Ok([only]) => Self::One(only),
            Err(tags) => Self::Many(tags.into()),
        };
        result
    }

    #[inline(never)]
    pub(super) fn observe(&self, event: Event) {
        self.as_slice().iter().for_each(|tag| (tag.methods().observe)(tag, event));
    }

    pub(crate) fn end(&self, exit: Exit) {
        self.as_slice().iter().for_each(|tag| (tag.methods().end)(tag, exit));
    }

    /// Has the list drop its tags last first, so that what a thread was born with outlives what it
    /// made.
    pub(crate) fn reverse(&mut self) {
        if let Self::Many(tags) = self {
            tags.reverse();
        }
    }

    pub(super) fn pass_on(
        &self,
        parent: ThreadId,
        child: &mut Thread,
        site: &'static Location<'static>,
    ) {
        self.as_slice().iter().for_each(|tag| (tag.methods().pass_on)(tag, parent, child, site));
    }
}

impl Default for TagList {
    #[inline]
    fn default() -> Self {
        Self::Many(Box::default())
    }
}

impl FromIterator<AnyTag> for TagList {
    fn from_iter<I: IntoIterator<Item = AnyTag>>(tags: I) -> Self {
        let mut list = Self::default();
        tags.into_iter().for_each(|tag| list.push_erased(tag));
        list
    }
}
