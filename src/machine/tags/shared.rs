//! Sets of tags that any number of threads point to, and how an equal one is found.

use super::Tags;
use super::list::{AnyTag, TagList, hash_of, sharing};
use crate::machine::raw::Records;
use crate::primitives::WordMap;
use crate::trace::{Tag, ThreadId};
use std::any::TypeId;
use std::cell::RefCell;
use std::sync::{Arc, Weak};

/// How many sets an OS thread remembers. A set that it has forgotten is merely made again.
const MAX_KNOWN: usize = 16_384;
/// How many new sets there may be before any that is unused is forgotten.
const MIN_ROOM: usize = 12;

/// It never changes, and is never empty.
pub(crate) struct SharedTags {
    pub(super) list: TagList,
    pub(in crate::machine) records: Records,
}

std::thread_local! {
    /// By the sum of their tags' hashes.
    static KNOWN: RefCell<WordMap<Known>> = RefCell::default();
}

enum Known {
    /// So that a tag is dropped with the last thread that has it.
    Weak(Weak<SharedTags>),
    /// Nobody can tell that plain data stays, and threads that come and go then allocate nothing.
    Kept(Arc<SharedTags>),
}

/// A set, and whether it has just been made.
pub(super) struct Interned(pub(super) Arc<SharedTags>, pub(super) bool);

impl Known {
    #[inline]
    fn get(&self) -> Option<Arc<SharedTags>> {
        match self {
            Self::Weak(set) => set.upgrade(),
            Self::Kept(set) => Some(Arc::clone(set)),
        }
    }

    fn is_in_use(&self) -> bool {
        match self {
            Self::Weak(set) => set.strong_count() > 0,
            Self::Kept(set) => Arc::strong_count(set) > 1,
        }
    }
}

impl SharedTags {
    /// The set of `tag`, and of those in `base` that are of other types.
    #[inline]
    pub(super) fn with<T: Tag>(base: Option<&Self>, tag: &T) -> Interned {
        let others = base.map_or(&[][..], |base| base.list.as_slice());
        let others = others.iter().filter(|other| !other.is::<T>());
        let has_tag = |set: &Self| set.list.get().is_some_and(|it| (sharing::<T>().eq)(it, tag));
        intern(
            sum_of_hashes(others.clone()).wrapping_add(hash_of(tag)),
            |set| has_tag(set) && set.has_all_and(others.clone(), 1),
            || {
                others
                    .clone()
                    .map(clone)
                    .chain([AnyTag::new((sharing::<T>().clone)(tag))])
                    .collect()
            },
        )
    }

    pub(super) fn without(&self, type_id: TypeId) -> Option<Interned> {
        Self::of(self.list.as_slice().iter().filter(|tag| tag.type_id() != type_id))
    }

    /// The shared tags of `child`, and those of `parent` whose types it lacks. `None` if it lacks none.
    pub(super) fn merge(child: Tags<'_>, parent: &Self) -> Option<Interned> {
        let given = child.shared.map_or(&[][..], |given| given.get().list.as_slice());
        let inherited = parent.list.as_slice().iter().filter(|tag| !child.has(tag.type_id()));
        inherited.clone().next()?;
        Self::of(given.iter().chain(inherited))
    }

    fn of<'a>(tags: impl Iterator<Item = &'a AnyTag> + Clone) -> Option<Interned> {
        tags.clone().next()?;
        Some(intern(
            sum_of_hashes(tags.clone()),
            |set| set.has_all_and(tags.clone(), 0),
            || tags.clone().map(clone).collect(),
        ))
    }

    /// Whether it has each of `tags`, and just `more` others.
    #[inline]
    fn has_all_and<'a>(
        &self,
        mut tags: impl Iterator<Item = &'a AnyTag> + Clone,
        more: usize,
    ) -> bool {
        let ours = self.list.as_slice();
        ours.len() == tags.clone().count() + more
            && tags.all(|tag| ours.iter().any(|our| (tag.methods().eq)(tag, our)))
    }

    /// For the end of each thread that has it.
    #[inline]
    pub(in crate::machine) fn leave(&self, thread: ThreadId) {
        for tag in self.list.as_slice() {
            tag.methods().leave.inspect(|leave| leave(tag, thread));
        }
    }
}

fn clone(tag: &AnyTag) -> AnyTag {
    (tag.methods().clone)(tag)
}

#[inline]
fn sum_of_hashes<'a>(tags: impl Iterator<Item = &'a AnyTag>) -> u64 {
    tags.fold(0, |sum, tag| sum.wrapping_add((tag.methods().hash)(tag)))
}

/// The closures run the tags' own code, so the table is not borrowed meanwhile.
#[inline]
fn intern(
    hash: u64,
    is_it: impl FnOnce(&SharedTags) -> bool,
    make: impl FnOnce() -> TagList,
) -> Interned {
    // A thread may be forked in the destructor of another thread-local.
    let known = KNOWN.try_with(|known| known.borrow().get(&hash)?.get()).ok().flatten();
    match known.filter(|set| is_it(set)) {
        Some(set) => Interned(set, false),
        None => Interned(remember(hash, make()), true),
    }
}

#[inline(never)]
fn remember(hash: u64, list: TagList) -> Arc<SharedTags> {
    let set = Arc::new(SharedTags { list, records: Records::default() });
    let _ = KNOWN.try_with(|known| {
        let mut known = known.borrow_mut();
        if known.len() == known.capacity() {
            known.retain(|_, set| set.is_in_use());
            if known.len() >= MAX_KNOWN {
                known.clear();
            }
            // Room for as many again, so that the next sweep is far off.
            let (live, room) = (known.len(), known.len().max(MIN_ROOM));
            known.shrink_to(live + room);
            known.reserve(room);
        }
        let is_plain = !set.list.as_slice().iter().any(AnyTag::needs_drop);
        let set =
            if is_plain { Known::Kept(set.clone()) } else { Known::Weak(Arc::downgrade(&set)) };
        known.insert(hash, set);
    });
    set
}
