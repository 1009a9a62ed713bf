//! Values that a thread carries, and that its scheduler can see.

use super::{Event, Exit, Thread, ThreadId};
use crate::primitives::WordHasher;
use std::any::Any;
use std::fmt;
use std::hash::Hash;
use std::panic::Location;

/// A value that a thread carries, and that both it and its scheduler can read: a priority, a
/// deadline, a name. A thread has at most one of each type.
///
/// A thread that has none pays nothing for them, and nothing for [shared](Sharing) ones either. The
/// first of any other kind costs it 64 bytes. Its tags are dropped when it ends, after its future.
///
/// ```
/// use unspool::this_thread;
/// use unspool::trace::{Birth, Tag};
///
/// #[derive(Clone, Debug, PartialEq)]
/// struct Tenant(&'static str);
///
/// impl Tag for Tenant {
///     fn inherit(&self, _: &Birth<'_>) -> Option<Self> {
///         Some(self.clone())
///     }
/// }
///
/// let seen = unspool::run(async {
///     this_thread::set_tag(Tenant("acme"));
///     unspool::fork(async { this_thread::tag() }).await.join().await
/// });
/// assert_eq!(seen.unwrap(), Some(Tenant("acme")));
/// ```
pub trait Tag: Any + Send + Sync + Sized {
    /// Whether threads whose tags are equal share one copy. By default they do not.
    const SHARING: Option<Sharing<Self>> = None;

    /// The tag for a thread that this one's carrier forks, unless that has one of this type
    /// already. By default there is none, unless the tag is [shared](Sharing).
    fn inherit(&self, birth: &Birth<'_>) -> Option<Self> {
        let _ = birth;
        Self::SHARING.map(|sharing| (sharing.clone)(self))
    }

    /// Hears of what happens to the thread between its nodes. It is called inside the thread's own
    /// calls and inside `Waker::wake`, so it should only take a note.
    fn observe(&self, event: Event) {
        let _ = event;
    }

    /// Hears that the thread has ended, in any way, just before the tag is dropped.
    fn on_end(&self, exit: Exit) {
        let _ = exit;
    }
}

/// Lets the threads that have a [`Tag`] share it: all whose shared tags are equal point to one copy.
///
/// It suits a plain value that many threads have, such as a priority or a tenant. Children always
/// inherit it. It belongs to no one thread, so its type should override no method of `Tag`. A thread
/// that [changes it in place](crate::this_thread::with_tag) first gets a clone of its own.
///
/// Each combination of values that is in use costs about 170 bytes, however many threads have it, so
/// this does not suit a value that each thread has its own of. There is no limit on combinations. But an
/// OS thread remembers only 16,384 of them, and makes a new copy of one that it has forgotten.
///
/// ```
/// use unspool::this_thread;
/// use unspool::trace::{Sharing, Tag};
///
/// #[derive(Clone, Debug, PartialEq, Eq, Hash)]
/// struct Tenant(String);
///
/// impl Tag for Tenant {
///     const SHARING: Option<Sharing<Self>> = Some(Sharing::by_value());
/// }
///
/// let seen = unspool::run(async {
///     this_thread::set_tag(Tenant("acme".into()));
///     unspool::fork(async { this_thread::tag() }).await.join().await
/// });
/// assert_eq!(seen.unwrap(), Some(Tenant("acme".into())));
/// ```
pub struct Sharing<T> {
    pub(crate) clone: fn(&T) -> T,
    pub(crate) eq: fn(&T, &T) -> bool,
    pub(crate) hash: fn(&T, &mut WordHasher),
    /// Hears of the end of each thread that has it.
    pub(crate) leave: Option<fn(&T, ThreadId)>,
}

impl<T: Clone + Eq + Hash> Sharing<T> {
    /// Shares the tags that are `==`.
    pub const fn by_value() -> Self {
        Self { clone: T::clone, eq: T::eq, hash: T::hash, leave: None }
    }
}

impl<T> fmt::Debug for Sharing<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sharing").finish_non_exhaustive()
    }
}

/// A fork, as a [`Tag`] sees it.
#[derive(Debug)]
pub struct Birth<'a> {
    pub(crate) parent: ThreadId,
    pub(crate) child: &'a Thread,
    pub(crate) site: &'static Location<'static>,
}

impl Birth<'_> {
    /// The thread that forks.
    pub fn parent(&self) -> ThreadId {
        self.parent
    }

    /// The new thread.
    pub fn child(&self) -> &Thread {
        self.child
    }

    /// Where the fork is in the source.
    pub fn site(&self) -> &'static Location<'static> {
        self.site
    }
}
