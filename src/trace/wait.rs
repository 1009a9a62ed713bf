//! What a thread waits for.

use crate::world::{Interest, Source, TimerId, World};
use std::cell::Cell;
use std::collections::BTreeMap;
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
    /// In order, and no two with the same key.
    asked: Vec<Request>,
    /// During the step, those that came once `asked` was too long to search, with their places in
    /// the order.
    later: BTreeMap<RequestKey, (u64, Request)>,
    next_place: u64,
}

const MAX_SEARCHED: usize = 16;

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

    /// Adds a request, unless there is one with its key, which asks the same.
    #[inline]
    pub(super) fn insert(&mut self, key: RequestKey, request: impl FnOnce() -> Request) {
        let spare = || SPARE.try_with(Cell::take).ok().flatten().unwrap_or_default();
        let Requests { asked, later, next_place } = &mut **self.0.get_or_insert_with(spare);
        let request = if let Some(index) = asked.iter().position(|other| other.key() == key) {
            &mut asked[index]
        } else if asked.len() < MAX_SEARCHED && later.is_empty() {
            return asked.push(request());
        } else if let Some((_, same)) = later.get_mut(&key) {
            same
        } else {
            *next_place += 1;
            later.insert(key, (*next_place, request()));
            return;
        };
        if let Request::Deadline(deadline) = request {
            deadline.is_renewal = false;
        }
    }

    pub(super) fn withdraw(&mut self, key: RequestKey) -> Option<Request> {
        let Requests { asked, later, .. } = self.0.as_deref_mut()?;
        match asked.iter().position(|request| request.key() == key) {
            Some(index) => Some(asked.remove(index)),
            None => later.remove(&key).map(|(_, request)| request),
        }
    }

    /// Puts all the requests in one list, at the end of the step.
    #[inline]
    pub(super) fn close(&mut self) {
        if let Some(requests) = self.0.as_deref_mut().filter(|all| !all.later.is_empty()) {
            requests.append_later();
        }
    }

    /// For a thread that has another step anyway.
    pub(super) fn drop_renewals(&mut self) {
        if let Some(requests) = &mut self.0 {
            requests.asked.retain(|it| !matches!(it, Request::Deadline(it) if it.is_renewal));
        }
    }

    /// For a thread that has ended. A future that outlives it is woken, to ask again where it is.
    pub(super) fn turn_down(&mut self) {
        for request in self.drain() {
            match request {
                Request::Ready(ready) => {
                    ready.source.readiness().wake(ready.interest, ready.ticket)
                }
                Request::Deadline(deadline) => deadline.waker.wake(),
            }
        }
    }
}

impl Requests {
    #[cold]
    fn append_later(&mut self) {
        let mut later: Vec<_> = std::mem::take(&mut self.later).into_values().collect();
        later.sort_unstable_by_key(|(place, _)| *place);
        self.asked.extend(later.into_iter().map(|(_, request)| request));
    }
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
    if requests.asked.capacity() <= MAX_SPARE_REQUESTS && requests.later.is_empty() {
        requests.asked.clear();
        let _ = SPARE.try_with(|spare| spare.set(Some(requests)));
    }
}

impl fmt::Debug for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.requests()).finish()
    }
}
