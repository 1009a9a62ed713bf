//! Values that a thread carries, and that its scheduler can see.

use super::{Event, Exit, Thread, ThreadId};
use std::any::Any;
use std::panic::Location;

/// A value that a thread carries, and that both it and its scheduler can read: a priority, a
/// deadline, a name. A thread has at most one of each type.
///
/// A thread that has none pays nothing for them. Its tags are dropped when it ends, after its
/// future.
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
    /// The tag for a thread that this one's carrier forks, unless that has one of this type
    /// already. By default there is none.
    fn inherit(&self, birth: &Birth<'_>) -> Option<Self> {
        let _ = birth;
        None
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
