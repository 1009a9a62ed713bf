//! What a thread waits for.

use crate::world::{Interest, Source, TimerId, World};
use smallvec::SmallVec;
use std::cell::Cell;
use std::fmt;
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

/// The requests of a thread that waits. It resumes on any of them, or on any other wake-up.
///
/// There are none if it waits only for its `Waker`, as on a channel or a join. A thread asks again
/// in each step for whatever it still waits for, so waking it early is always allowed.
pub struct Wait(Option<Box<Requests>>);

/// Boxed to keep a node at three words, and recycled so that waiting does not allocate.
#[derive(Default)]
struct Requests {
    /// Room for the usual most: a socket and its timeout.
    asked: Vec<Request>,
    /// Each with the length of `asked` at the time: a later request may have the same key.
    withdrawn: SmallVec<[(RequestKey, usize); 2]>,
}

std::thread_local!(static SPARE: Cell<Option<Box<Requests>>> = const { Cell::new(None) });

/// One thing that a thread waits for.
#[derive(Debug)]
#[non_exhaustive]
pub enum Request {
    /// A socket or another source is to become ready.
    Ready(ReadyRequest),
    /// A time is to come.
    Deadline(DeadlineRequest),
}

/// Identifies a request: the address of its source or world, and a number unique there.
pub(crate) type RequestKey = (usize, u64);

/// Asks to be woken when a [`Source`] is ready.
pub struct ReadyRequest {
    pub(crate) source: Arc<dyn Source>,
    pub(crate) interest: Interest,
    pub(crate) ticket: u32,
    pub(crate) waker: Waker,
}

impl ReadyRequest {
    /// What the thread waits on.
    pub fn source(&self) -> &Arc<dyn Source> {
        &self.source
    }

    /// What it wants to do with the source.
    pub fn interest(&self) -> Interest {
        self.interest
    }

    /// Leaves the waker with the source's [`Readiness`](crate::world::Readiness), or wakes it if
    /// the source is ready by now. Returns the source, for the scheduler to watch.
    #[inline]
    pub fn subscribe(self) -> Arc<dyn Source> {
        self.source.readiness().subscribe(self.interest, self.ticket, self.waker);
        self.source
    }

    #[inline]
    pub(crate) fn key(source: &dyn Source, interest: Interest, ticket: u32) -> RequestKey {
        (std::ptr::from_ref(source).addr(), u64::from(ticket) << 1 | interest as u64)
    }
}

impl fmt::Debug for ReadyRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadyRequest")
            .field("descriptor", &self.source.descriptor())
            .field("interest", &self.interest)
            .finish()
    }
}

/// Asks to be woken when the [`Clock`](crate::world::Clock) reaches a deadline.
pub struct DeadlineRequest {
    pub(crate) deadline: Instant,
    pub(crate) world: usize,
    pub(crate) timer: TimerId,
    pub(crate) waker: Waker,
}

impl DeadlineRequest {
    /// The time to wake at.
    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// The timer that the clock made for this deadline. A later request for the same timer replaces
    /// this one.
    pub fn timer(&self) -> TimerId {
        self.timer
    }

    /// Whether it was the clock of `world` that made the timer. A node that has moved between
    /// workers may hold another's; woken, its thread asks again where it is.
    pub fn is_from(&self, world: &World) -> bool {
        self.world == world.address()
    }

    /// The waker to wake.
    pub fn into_waker(self) -> Waker {
        self.waker
    }
}

impl fmt::Debug for DeadlineRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DeadlineRequest").field("deadline", &self.deadline).finish()
    }
}

impl Request {
    #[inline]
    fn key(&self) -> RequestKey {
        match self {
            Self::Ready(ready) => ReadyRequest::key(&*ready.source, ready.interest, ready.ticket),
            Self::Deadline(deadline) => (deadline.world, deadline.timer.0),
        }
    }
}

impl Wait {
    pub(super) const EMPTY: Self = Self(None);

    /// The requests, in the order in which they were made.
    #[inline]
    pub fn requests(&self) -> &[Request] {
        self.0.as_ref().map_or(&[], |requests| &requests.asked)
    }

    /// Whether there are none, and the thread waits only for its `Waker`.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.0.as_ref().is_none_or(|requests| requests.asked.is_empty())
    }

    /// Takes the requests out, to answer them.
    #[inline]
    pub fn drain(&mut self) -> impl Iterator<Item = Request> {
        let mut drain = self.0.as_mut().map(|requests| requests.asked.drain(..));
        std::iter::from_fn(move || drain.as_mut()?.next())
    }

    #[inline]
    pub(super) fn push(&mut self, request: Request) {
        let spare = || SPARE.try_with(Cell::take).ok().flatten().unwrap_or_default();
        self.0.get_or_insert_with(spare).asked.push(request);
    }

    /// Returns what it removed. In a long list searching would be quadratic, so there the requests
    /// go only when the step ends, and keep their sources open until then.
    pub(super) fn withdraw(&mut self, key: RequestKey) -> SmallVec<[Request; 2]> {
        const MAX_SEARCHED: usize = 32;
        let mut removed = SmallVec::new();
        let Some(Requests { asked, withdrawn }) = self.0.as_deref_mut() else { return removed };
        if asked.len() > MAX_SEARCHED {
            withdrawn.push((key, asked.len()));
        } else {
            while let Some(index) = asked.iter().position(|request| request.key() == key) {
                removed.push(asked.remove(index));
            }
        }
        removed
    }

    #[inline]
    pub(super) fn apply_withdrawals(&mut self) {
        if let Some(Requests { asked, withdrawn }) = self.0.as_deref_mut()
            && !withdrawn.is_empty()
        {
            remove_withdrawn(asked, std::mem::take(withdrawn));
        }
    }
}

#[cold]
fn remove_withdrawn(asked: &mut Vec<Request>, mut withdrawn: SmallVec<[(RequestKey, usize); 2]>) {
    withdrawn.sort_unstable();
    let mut position = 0;
    asked.retain(|request| {
        position += 1;
        let first_later = withdrawn.partition_point(|&entry| entry < (request.key(), position));
        withdrawn.get(first_later).is_none_or(|&(key, _)| key != request.key())
    });
}

impl Drop for Wait {
    #[inline]
    fn drop(&mut self) {
        if let Some(requests) = self.0.take() {
            recycle(requests);
        }
    }
}

#[inline]
fn recycle(mut requests: Box<Requests>) {
    /// A list that has grown past this is freed.
    const MAX_SPARE_REQUESTS: usize = 64;
    if requests.asked.capacity() <= MAX_SPARE_REQUESTS {
        requests.asked.clear();
        requests.withdrawn.clear();
        let _ = SPARE.try_with(|spare| spare.set(Some(requests)));
    }
}

impl fmt::Debug for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.requests()).finish()
    }
}
