//! The unevaluated rest of a trace.

use super::backlog::Backlog;
use super::raw::{self, Owner, Packed, Unpacked};
use super::step::Step;
use super::{JoinHandle, Trace};
use std::fmt;

/// The rest of a thread's trace, not yet evaluated. [`force`](Self::force) gives its next node.
///
/// It is one word, and the only way to run the thread. Dropping it ends the thread: its future is
/// dropped, and whoever joins it gets an error.
#[must_use = "dropping a thread ends it"]
pub struct Thread(Packed<Backlog>);

/// Tells a thread from all others that are alive. A later thread may get the same one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ThreadId(pub(super) usize);

impl Thread {
    /// Makes a detached thread of a future or a [`Cps`](crate::Cps). None of it runs yet.
    #[inline]
    pub fn new(body: impl IntoFuture<IntoFuture: Send + 'static>) -> Self {
        Self::with_owner(raw::allocate_detached(body.into_future()))
    }

    /// Makes a thread, and the handle that joins it.
    #[inline]
    pub fn with_handle<F>(body: F) -> (Self, JoinHandle<F::Output>)
    where
        F: IntoFuture<IntoFuture: Send + 'static, Output: Send>,
    {
        let (owner, claim) = raw::allocate(body.into_future());
        (Self::with_owner(owner), JoinHandle(claim))
    }

    /// Makes a thread that need not be `Send`, [pinned](Self::pinned_to) to this OS thread.
    pub fn pinned<F>(body: F) -> (Self, JoinHandle<F::Output>)
    where
        F: IntoFuture<IntoFuture: 'static>,
    {
        let (owner, claim) = raw::allocate_pinned(body.into_future());
        (Self::with_owner(owner), JoinHandle(claim))
    }

    /// Runs the thread's code up to its next system call, and returns that call as a node.
    ///
    /// A panic in the thread does not come out of here: it ends the thread, with [`Trace::Ret`].
    #[inline(always)]
    pub fn force(self) -> Trace {
        match self.0.unpack() {
            Unpacked::Owner(owner) => Step::run(owner),
            Unpacked::Boxed(backlog) => backlog.next_node(),
        }
    }

    /// The thread's identity, which is the same in all of its nodes.
    #[inline]
    pub fn id(&self) -> ThreadId {
        ThreadId(self.0.inspect(Owner::address, Backlog::address))
    }

    /// The only OS thread that may force or drop this thread, if it is not `Send`.
    ///
    /// Doing either elsewhere is safe but ends the thread: its memory is leaked, and the failure
    /// goes to whoever joins it.
    #[inline]
    pub fn pinned_to(&self) -> Option<std::thread::ThreadId> {
        self.inspect_owner(Owner::pinned_to).flatten()
    }

    /// `None` if the thread has ended, and only nodes of its last step are left.
    #[inline]
    pub(super) fn inspect_owner<R>(&self, look: impl Fn(&Owner) -> R) -> Option<R> {
        self.0.inspect(|owner| Some(look(owner)), |backlog| backlog.owner().map(&look))
    }

    /// Fails if the thread's last step has nodes that the scheduler has not seen yet.
    #[inline]
    pub(super) fn into_owner(self) -> Result<Owner, Self> {
        match self.0.unpack() {
            Unpacked::Owner(owner) => Ok(owner),
            Unpacked::Boxed(backlog) => Err(Self::with_backlog(backlog)),
        }
    }

    pub(super) fn with_backlog(backlog: Box<Backlog>) -> Self {
        Self(Packed::boxed(backlog))
    }

    #[inline(always)]
    pub(super) fn with_owner(owner: Owner) -> Self {
        Self(Packed::owner(owner))
    }
}

impl fmt::Debug for Thread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Thread({:#x})", self.id().0)
    }
}

impl fmt::Debug for ThreadId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ThreadId({:#x})", self.0)
    }
}
