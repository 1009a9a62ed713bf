//! What a thread waits for.

use crate::machine::requests::{Drain, Requests};
use crate::world::{Interest, Source, TimerId, World};
use std::fmt;
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

/// The requests of a thread that waits. It resumes on any of them, or on any other wake-up.
///
/// There are none if it waits only for its `Waker`, as on a channel or a join. A thread asks again
/// in each step for whatever it still waits for, so waking it early is always allowed.
pub struct Wait(pub(crate) Option<Box<Requests>>);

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

    /// Returns the source, for the scheduler to watch. The source's
    /// [`Readiness`](crate::world::Readiness) has the waker, and wakes it at the next event.
    #[inline]
    pub fn subscribe(self) -> Arc<dyn Source> {
        self.source.readiness().note_watch(self.interest);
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
    /// Made by a reset and not by a poll, in case the thread parks without polling the sleep again.
    pub(crate) is_renewal: bool,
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

impl Wait {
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
        Drain::new(self)
    }
}

impl fmt::Debug for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.requests()).finish()
    }
}
