//! What happens to a thread between its nodes.

use super::ThreadId;
use crate::machine::Step;
use crate::machine::raw::running;
use std::fmt;
use std::panic::Location;
use std::task::Poll;

/// Something that a thread's [tags](super::Tag::observe) are told, and that its nodes do not show.
///
/// A thread that has no tags costs nothing for these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// It was parked, and is now on its way back to its scheduler.
    Woken,
    /// It cannot go on without this. It says so again in each step.
    Awaits(Resource),
    /// It no longer waits for this, though it has not had it.
    GivesUp(Resource),
    /// Others who want this now wait for it.
    Acquires(Resource),
    /// It has let go of this.
    Releases(Resource),
}

/// Something that threads wait for, apart from the requests of a [`Wait`](super::Wait) node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Resource {
    kind: ResourceKind,
    address: usize,
    made: Option<(&'static str, &'static Location<'static>)>,
}

/// What a [`Resource`] is, and how it is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum ResourceKind {
    /// A mutex.
    Mutex,
    /// A read-write lock, to read.
    Read,
    /// A read-write lock, to write.
    Write,
    /// The end of a thread or of a blocking job.
    Join,
    /// The end of a scope's threads, each of which holds this.
    Scope,
    /// A semaphore's permits.
    Semaphore,
    /// Room in a channel or a stream.
    Send,
    /// A message or an item.
    Receive,
    /// A condition variable's notification.
    Condvar,
    /// A barrier's opening.
    Barrier,
    /// A promise's result.
    Promise,
    /// A change to what a transaction has read.
    Transaction,
    /// The reply to a [`Call`](super::Call).
    Reply,
    /// A token's being cancelled.
    Cancellation,
    /// A broadcast channel's next message.
    Broadcast,
    /// A change to a watch channel's value.
    Watch,
    /// A oneshot channel's message.
    Oneshot,
    /// A `Notify`'s notification.
    Notify,
    /// A `SetOnce`'s value.
    SetOnce,
    /// The end of a channel's receivers.
    Closing,
    /// The end of any thread of a [`JoinSet`](crate::JoinSet).
    JoinSet,
}

impl Event {
    /// Tells the running thread's tags, and makes the event only if there are any.
    #[inline(always)]
    pub(crate) fn report(event: impl FnOnce() -> Self) {
        if running::has_own_tags() {
            running::with_tags(|tags| tags.observe(event()));
        }
    }

    /// Reports a wait for the resource at `object`, and is that wait's result.
    #[inline(always)]
    pub(crate) fn pending<T, O: ?Sized>(kind: ResourceKind, object: &O) -> Poll<T> {
        Self::report(|| Self::Awaits(Resource::new(kind, object)));
        Poll::Pending
    }

    pub(crate) fn give_up<O: ?Sized>(kind: ResourceKind, object: &O) {
        Self::report(|| Self::GivesUp(Resource::new(kind, object)));
    }

    /// For a wait that began with [`Coop::poll_proceed`](super::Coop::poll_proceed): reports it, or counts it if it has ended.
    #[inline(always)]
    pub(crate) fn after_try<T, O: ?Sized>(
        poll: Poll<T>,
        kind: ResourceKind,
        object: &O,
    ) -> Poll<T> {
        if poll.is_pending() { Self::pending(kind, object) } else { Step::spend(poll) }
    }
}

impl Resource {
    #[inline]
    pub(crate) fn new<O: ?Sized>(kind: ResourceKind, object: &O) -> Self {
        Self { kind, address: std::ptr::from_ref(object).addr(), made: None }
    }

    #[inline]
    pub(crate) fn lock<L: ?Sized>(
        kind: ResourceKind,
        lock: &L,
        site: &'static Location<'static>,
    ) -> Self {
        Self { made: Some((std::any::type_name::<L>(), site)), ..Self::new(kind, lock) }
    }

    #[inline]
    pub(crate) fn end_of(address: usize) -> Self {
        Self { kind: ResourceKind::Join, address, made: None }
    }

    /// What it is.
    pub fn kind(&self) -> ResourceKind {
        self.kind
    }

    /// Tells it from other resources of its kind that exist now. A read-write lock has the same one
    /// for both of its kinds.
    pub fn address(&self) -> usize {
        self.address
    }

    /// The thread or job whose end this is.
    pub fn thread(&self) -> Option<ThreadId> {
        (self.kind == ResourceKind::Join).then_some(ThreadId(self.address))
    }
}

/// What is waited for, in words.
impl fmt::Display for ResourceKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use ResourceKind::*;
        f.write_str(match self {
            Mutex => "the lock",
            Read => "a read lock",
            Write => "the write lock",
            Join => "the end of a thread",
            Scope => "the threads of a scope",
            Semaphore => "a semaphore",
            Send => "room to send",
            Receive => "a message",
            Condvar => "a condition variable",
            Barrier => "a barrier",
            Promise => "a promise",
            Transaction => "a change to a TVar",
            Reply => "the reply to a call",
            JoinSet => "a thread of a join set to end",
            Cancellation => "a token to be cancelled",
            Broadcast => "a broadcast message",
            Watch => "a change to a watch channel",
            Oneshot => "a oneshot message",
            Notify => "a Notify",
            SetOnce => "the value of a SetOnce",
            Closing => "a channel to close",
        })
    }
}

/// What it is in words, without its address. A lock has its type, and where it was made.
impl fmt::Display for Resource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.kind)?;
        let Some((type_name, site)) = self.made else { return Ok(()) };
        let start =
            type_name.split('<').next().and_then(|path| path.rfind(':')).map_or(0, |at| at + 1);
        write!(f, " of {} made at {}:{}", &type_name[start..], site.file(), site.line())
    }
}
