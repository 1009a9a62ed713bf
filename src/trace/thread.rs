//! The unevaluated rest of a trace.

use super::{JoinError, JoinHandle, Tag, Trace};
use crate::machine::backlog::Backlog;
use crate::machine::box_if_large;
use crate::machine::raw::{self, Canceller, Owner, Packed, Unpacked, lent};
use crate::machine::step::{Entry, Grant, Step};
use std::fmt;
use std::task::{Context, Poll, ready};

/// The rest of a thread's trace, not yet evaluated. [`force`](Self::force) gives its next node.
///
/// It is one word, and the only way to run the thread. Dropping it ends the thread: its future is
/// dropped, and whoever joins it gets an error.
///
/// ```
/// use unspool::{Thread, Trace};
///
/// let thread = Thread::new(unspool::yield_now());
/// let Trace::Yield(rest) = thread.force() else { unreachable!() };
/// assert!(matches!(rest.force(), Trace::Ret));
/// ```
#[must_use = "dropping a thread ends it"]
pub struct Thread(Packed<Backlog>);

/// Tells a thread from all others that are alive. A later thread may get the same one, but never
/// the same [serial](Thread::serial).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ThreadId(pub(crate) usize);

impl Thread {
    /// Makes a thread of a future or a [`Cps`](crate::Cps), with no handle. None of it runs yet.
    #[inline]
    pub fn new(body: impl IntoFuture<IntoFuture: Send + 'static>) -> Self {
        Self::with_owner(raw::allocate_detached(body))
    }

    /// Makes a thread, and the handle that joins it.
    #[inline]
    pub fn with_handle<F>(body: F) -> (Self, JoinHandle<F::Output>)
    where
        F: IntoFuture<IntoFuture: Send + 'static, Output: Send>,
    {
        let (owner, claim) = box_if_large!(body: F => raw::allocate(body));
        (Self::with_owner(owner), JoinHandle(claim))
    }

    /// Makes a thread that need not be `Send`, [pinned](Self::pinned_to) to this OS thread.
    pub fn pinned<F>(body: F) -> (Self, JoinHandle<F::Output>)
    where
        F: IntoFuture<IntoFuture: 'static>,
    {
        let (owner, claim) = box_if_large!(body: F => raw::allocate_pinned(body));
        (Self::with_owner(owner), JoinHandle(claim))
    }

    /// Makes a [pinned](Self::pinned) thread of a future that may borrow, for the length of `run`.
    /// Returns how the thread ended.
    ///
    /// `run` gets the thread and its handle, and should force it to its end. If it does not, the
    /// future is dropped when `run` returns, and what is left of the thread does nothing.
    ///
    /// ```
    /// use unspool::{Thread, Trace};
    ///
    /// let word = String::from("borrowed");
    /// let length = Thread::scoped(async { word.len() }, |thread, _| {
    ///     assert!(matches!(thread.force(), Trace::Ret));
    /// });
    /// assert_eq!(length.unwrap(), 8);
    /// ```
    ///
    /// # Errors
    /// If the thread gave no value: it failed, exited, was dropped, or had not ended.
    pub fn scoped<F: IntoFuture>(
        body: F,
        run: impl FnOnce(Self, &mut JoinHandle<()>),
    ) -> Result<F::Output, JoinError> {
        // On the heap, where a debug build makes no copy of it for each wrapper.
        let (mut future, mut output) = (Some(Box::pin(body.into_future())), None);
        let mut driver = |cx: Option<&mut Context<'_>>| {
            match cx.zip(future.as_mut()) {
                Some((cx, body)) => output = Some(ready!(body.as_mut().poll(cx))),
                None => future = None,
            }
            Poll::Ready(())
        };
        let ending = raw::scoped::with_proxy(&mut driver, |proxy| {
            let (thread, mut handle) = Self::pinned(proxy);
            run(thread, &mut handle);
            if handle.is_finished() { handle.join_blocking() } else { Err(JoinError::DROPPED) }
        });
        ending.and_then(|()| output.ok_or(JoinError::EXITED))
    }

    /// Runs the thread's code up to its next system call, and returns that call as a node.
    ///
    /// A panic in the thread does not come out of here: it ends the thread, with [`Trace::Ret`].
    #[inline(always)]
    pub fn force(self) -> Trace {
        self.force_within(0)
    }

    /// Like [`force`](Self::force), but the step yields before its second lock, message or other
    /// wait, even one that need not wait. Also returns whether that is why it ended.
    ///
    /// This lets a scheduler on one OS thread try the orders that several workers could give.
    pub fn force_finely(self) -> (Trace, bool) {
        self.force_until_cut(Grant::FINE)
    }

    /// Like [`force`](Self::force), but up to `calls` effects, such as reads and writes, go ahead
    /// within the step, without an [`Nbio`](Trace::Nbio) node.
    ///
    /// This is how the built-in runtime runs a thread. It saves a poll for each effect, and a socket
    /// that has data is ready at its first poll. With no calls, this is `force`.
    ///
    /// ```
    /// use unspool::{Thread, Trace, nbio};
    ///
    /// let thread = Thread::new(async {
    ///     for _ in 0..3 {
    ///         nbio(|| ()).await;
    ///     }
    /// });
    /// let Trace::Nbio(third) = thread.force_within(2) else { unreachable!() };
    /// assert!(matches!(third.run(), Trace::Ret));
    /// ```
    #[inline(always)]
    pub fn force_within(self, calls: u8) -> Trace {
        match self.0.unpack() {
            Unpacked::Owner(owner) => Step::run(owner, Grant::calls(calls)),
            Unpacked::Boxed(backlog) => backlog.next_node(),
        }
    }

    /// How many effects went ahead within the step that was last forced on this OS thread. It is
    /// `u8::MAX` if the step ran out of any part of its budget, which should end the thread's turn.
    #[inline]
    pub fn calls_in_last_step() -> u8 {
        Step::used().calls
    }

    /// Like [`force_finely`](Self::force_finely), but the step goes on past each call or wait for as
    /// long as `may_go_on`, which is asked before all but the first, says so. After the first no, the step ends as soon as it can.
    ///
    /// The argument says whether the step has forks or jobs that the scheduler will see only when it
    /// ends. A panic in `may_go_on` ends the thread.
    pub fn force_asking(self, mut may_go_on: impl FnMut(bool) -> bool) -> (Trace, bool) {
        lent::lend_closure(&mut may_go_on, || self.force_until_cut(Grant::ASKING))
    }

    fn force_until_cut(self, grant: Grant) -> (Trace, bool) {
        match self.into_owner() {
            Ok(owner) => (Step::run(owner, grant), Step::used().is_cut),
            Err(rest) => (rest.force(), false),
        }
    }

    /// The thread's identity, which is the same in all of its nodes.
    #[inline]
    pub fn id(&self) -> ThreadId {
        ThreadId(self.0.as_ref().map_or_else(Backlog::address, Owner::address))
    }

    /// The only OS thread that may force or drop this thread, if it is not `Send`.
    ///
    /// Doing either elsewhere is safe but ends the thread: its memory is leaked, and the failure
    /// goes to whoever joins it.
    #[inline]
    pub fn pinned_to(&self) -> Option<std::thread::ThreadId> {
        self.owner()?.pinned_to()
    }

    /// The name of the type of the thread's future, which says where it was written. `None` if the
    /// thread has ended, and only nodes of its last step are left.
    pub fn type_name(&self) -> Option<&'static str> {
        self.owner().map(Owner::type_name)
    }

    /// Whether forcing it runs none of its code, and gives a node of a step that has run already.
    #[inline]
    pub fn has_nodes_left(&self) -> bool {
        self.0.as_ref().is_err_and(Backlog::has_nodes)
    }

    /// The thread's [`Tag`] of this type.
    #[inline]
    pub fn tag<T: Tag>(&self) -> Option<&T> {
        self.owner()?.tags().get()
    }

    /// The thread's [`Tag`] of this type, to change.
    #[inline]
    pub fn tag_mut<T: Tag>(&mut self) -> Option<&mut T> {
        self.owner_mut()?.tags_mut().get_mut()
    }

    /// Gives the thread a [`Tag`], and returns the one that this replaces. If the thread has ended,
    /// and only nodes of its last step are left, the tag is dropped.
    pub fn set_tag<T: Tag>(&mut self, tag: T) -> Option<T> {
        self.owner_mut()?.tags_mut().insert(tag)
    }

    /// Cancels the thread, as [`JoinHandle::cancel`] does. Unlike dropping it, this lets it clean
    /// up, so it must still be run.
    pub fn cancel(&self) {
        self.canceller().inspect(Canceller::cancel);
    }

    pub(crate) fn canceller(&self) -> Option<Canceller> {
        self.owner().map(Owner::canceller)
    }

    /// `None` if the thread has ended, and only nodes of its last step are left.
    #[inline(always)]
    pub(crate) fn owner(&self) -> Option<&Owner> {
        self.0.as_ref().map_or_else(Backlog::owner, Some)
    }

    #[inline]
    pub(crate) fn owner_mut(&mut self) -> Option<&mut Owner> {
        self.0.as_mut().map_or_else(Backlog::owner_mut, Some)
    }

    /// Fails if the thread's last step has nodes that the scheduler has not seen yet.
    #[inline]
    pub(crate) fn into_owner(self) -> Result<Owner, Self> {
        match self.0.unpack() {
            Unpacked::Owner(owner) => Ok(owner),
            Unpacked::Boxed(backlog) => Err(Self::with_backlog(backlog)),
        }
    }

    pub(crate) fn with_backlog(backlog: Box<Backlog>) -> Self {
        Self(Packed::boxed(backlog))
    }

    #[inline(always)]
    pub(crate) fn with_owner(owner: Owner) -> Self {
        Self(Packed::owner(owner))
    }
}

/// Runs `body` as if no thread were running on this OS thread, so that it may block. It is for a
/// scheduler that lets a thread [block in place](crate::block_in_place).
///
/// `body` gets the threads that the step has forked so far, except those that are pinned. They would
/// otherwise wait for the step to end, and now get no [`Fork`](Trace::Fork) node. It also gets a thread
/// for each [`Blio`](Trace::Blio) and [`Aio`](Trace::Aio) node that the step has asked for, whose
/// trace is that node.
pub fn outside_step<R>(body: impl FnOnce(Vec<Thread>) -> R) -> R {
    let forks = Step::try_with(Step::withdraw_work).unwrap_or_default();
    Step::put_aside(Entry::default(), || body(forks))
}

impl ThreadId {
    #[inline]
    pub(crate) fn running() -> Option<Self> {
        Some(Self(raw::running::address())).filter(|id| id.0 != 0)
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
