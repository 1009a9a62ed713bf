//! What a thread's header points to: its vtable, its lot and its tags.
//!
//! Threads that agree in all three share one record, so none of them costs a thread a field.
//!
//! | the thread has | its record belongs to | which it keeps alive by |
//! |---|---|---|
//! | tags of its own | itself, as the start of an [`OwnRecord`] | |
//! | only shared tags | that [`SharedTags`] | the count that it has of them |
//! | no tags, and a lot | the lot | being registered |
//! | neither | nobody: it is a constant | |

use super::header::{FramePtr, Vtable};
use super::lot;
use super::state::End;
use crate::machine::join_error::{contain, discard};
use crate::machine::tags::{SharedTags, TagList, Tags};
use crate::primitives::hash_word;
use crate::trace::{Exit, ThreadId};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::{Arc, OnceLock};

#[derive(Clone, Copy)]
pub(super) struct Record {
    pub(super) vtable: &'static Vtable,
    /// Null unless the thread is registered.
    pub(super) lot: *const lot::Shared,
    /// Null, or from `Arc::into_raw`. Each thread that has this record has one count.
    pub(super) shared_tags: *const SharedTags,
    pub(super) is_own: bool,
    /// A copy of what the vtable says, which every fork asks.
    pub(super) is_pinned: bool,
}

/// Made by `Box::leak`. A record that says `is_own` is the first field of one of these.
#[repr(C)]
struct OwnRecord {
    record: Record,
    tags: TagList,
}

// The most that fits a 64-byte block of the usual allocators.
const _: () = assert!(size_of::<OwnRecord>() <= 56);

impl Record {
    pub(super) const fn constant(vtable: &'static Vtable) -> Self {
        let is_pinned = vtable.pinned_to.is_some();
        Self { vtable, lot: ptr::null(), shared_tags: ptr::null(), is_own: false, is_pinned }
    }

    #[inline(always)]
    pub(super) fn has_tags(&self) -> bool {
        self.is_own | !self.shared_tags.is_null()
    }

    #[inline(always)]
    pub(super) fn is_constant(&self) -> bool {
        !self.has_tags() & self.lot.is_null()
    }
}

/// The records of one lot, or of one set of shared tags: a binary trie that only grows, and so is
/// read without a lock. It has an entry for each type of future, in each lot that it has met.
#[derive(Default)]
pub(crate) struct Records(OnceLock<Box<(Record, [Records; 2])>>);

// SAFETY: here a record's pointers are only compared. It is a thread that follows them.
unsafe impl Send for Records {}
// SAFETY: as for `Send`.
unsafe impl Sync for Records {}

impl Records {
    #[inline]
    fn intern(&self, wanted: Record) -> &Record {
        let key = |record: &Record| (ptr::from_ref(record.vtable), record.lot);
        let (vtable, lot) = key(&wanted);
        let (mut path, mut trie) = (hash_word((vtable.addr() ^ lot.addr()) as u64), self);
        loop {
            let (record, below) = &**trie.0.get_or_init(|| Box::new((wanted, Default::default())));
            if key(record) == (vtable, lot) {
                return record;
            }
            (trie, path) = (&below[(path >> 63) as usize], path << 1);
        }
    }
}

/// Gives the thread a record that is equal to `record`.
///
/// # Safety
/// The caller owns the live thread. `record` is for its type of frame, and names a lot and tags that
/// the thread keeps alive. It says `is_own` only if the thread's present record does.
#[inline]
pub(super) unsafe fn assign(frame: FramePtr, record: Record) {
    // SAFETY: by the contract, and the table at the top.
    unsafe {
        if record.is_own {
            return frame.record_ptr().write(record);
        }
        frame.set_record(NonNull::from(match (record.shared_tags.as_ref(), record.lot.as_ref()) {
            (Some(tags), _) => tags.records.intern(record),
            (None, Some(lot)) => lot.records.intern(record),
            (None, None) => (record.vtable.constant)(record.vtable.mode),
        }));
    }
}

/// # Safety
/// The caller owns the thread or has borrowed its owner, and uses the result only while the thread
/// lives and its tags stay as they are.
#[inline(always)]
pub(super) unsafe fn tags<'a>(frame: FramePtr) -> Tags<'a> {
    // SAFETY: by the contract, and the invariants of a record.
    unsafe {
        let (record, own) = (frame.record(), frame.record_ptr().cast::<OwnRecord>().as_ptr());
        let shared =
            NonNull::new(record.shared_tags.cast_mut()).map(|it| LentTags(it, PhantomData));
        Tags { own: record.is_own.then(|| &(*own).tags), shared }
    }
}

/// The `Arc` of a thread's shared tags, borrowed.
#[derive(Clone, Copy)]
pub(crate) struct LentTags<'a>(NonNull<SharedTags>, PhantomData<&'a Arc<SharedTags>>);

impl<'a> LentTags<'a> {
    #[inline(always)]
    pub(crate) fn get(self) -> &'a SharedTags {
        // SAFETY: the thread keeps its count for `'a`.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub(crate) fn to_arc(self) -> Arc<SharedTags> {
        // SAFETY: the pointer is from `Arc::into_raw`, and the thread's count is left as it is.
        Arc::clone(&ManuallyDrop::new(unsafe { Arc::from_raw(self.0.as_ptr()) }))
    }
}

/// The right to change a live thread's tags.
pub(crate) struct TagsMut<'a>(FramePtr, PhantomData<&'a mut TagList>);

impl<'a> TagsMut<'a> {
    /// # Safety
    /// The caller owns the live thread, and for `'a` nothing else reaches its tags.
    #[inline]
    pub(super) unsafe fn new(frame: FramePtr) -> Self {
        Self(frame, PhantomData)
    }

    #[inline]
    pub(crate) fn reborrow(&mut self) -> TagsMut<'_> {
        TagsMut(self.0, PhantomData)
    }

    #[inline]
    pub(crate) fn as_ref(&self) -> Tags<'_> {
        // SAFETY: they change only through `self`, which is borrowed.
        unsafe { tags(self.0) }
    }

    /// The tags that are not shared. This gives the thread a record of its own, if it has none.
    #[inline]
    pub(crate) fn into_own(self) -> &'a mut TagList {
        // SAFETY: we own the thread. The copy names what the thread keeps alive already.
        unsafe {
            if !self.0.record().is_own {
                let record = Record { is_own: true, ..*self.0.record() };
                let own = Box::new(OwnRecord { record, tags: TagList::default() });
                self.0.set_record(NonNull::from(Box::leak(own)).cast());
            }
            &mut (*self.0.record_ptr().cast::<OwnRecord>().as_ptr()).tags
        }
    }

    /// Goes back to a shared record, if the thread's own has no tags in it.
    #[inline]
    pub(in crate::machine) fn release_own(&mut self) {
        if self.as_ref().own.is_some_and(TagList::is_empty) {
            // SAFETY: we own the thread, and its box is freed once its header points elsewhere.
            unsafe {
                let own = self.0.record_ptr();
                assign(self.0, Record { is_own: false, ..own.read() });
                drop(Box::from_raw(own.cast::<OwnRecord>().as_ptr()));
            }
        }
    }

    #[inline]
    pub(in crate::machine) fn set_shared(&mut self, tags: Option<Arc<SharedTags>>) {
        // SAFETY: we own the thread. It gets one count, and gives up another once its record can no
        // longer be in what that keeps alive.
        unsafe {
            let old = *self.0.record();
            assign(self.0, Record { shared_tags: tags.map_or(ptr::null(), Arc::into_raw), ..old });
            drop(take_shared_tags(old));
        }
    }
}

/// # Safety
/// The caller has the count of a thread that had `record`.
#[inline]
unsafe fn take_shared_tags(record: Record) -> Option<Arc<SharedTags>> {
    // SAFETY: by the contract.
    (!record.shared_tags.is_null()).then(|| unsafe { Arc::from_raw(record.shared_tags) })
}

/// Takes a thread that has ended out of its lot, and tells and drops its tags.
///
/// # Safety
/// The caller owns the thread, and has just replaced its record `last`. Nothing refers to the tags.
#[inline(never)]
pub(super) unsafe fn retire(frame: FramePtr, last: NonNull<Record>, end: End) {
    // SAFETY: the thread still keeps `last` alive, and each of its shares is given up once.
    let (own, shared) = unsafe {
        let record = last.read();
        if !record.lot.is_null() {
            lot::unregister(frame, record.lot);
        }
        let own = record.is_own.then(|| Box::from_raw(last.cast::<OwnRecord>().as_ptr()));
        (own, take_shared_tags(record))
    };
    if let Some(mut own) = own {
        let exit = match end {
            End::Returned | End::Exited => Exit::Finished,
            End::Panicked => Exit::Failed,
            End::Cancelled => Exit::Cancelled,
            End::Dropped | End::Stranded => Exit::Dropped,
        };
        contain(|| own.tags.end(exit));
        own.tags.reverse();
        discard(own);
    }
    if let Some(shared) = shared {
        contain(|| shared.leave(ThreadId(frame.address())));
        discard(shared);
    }
}
