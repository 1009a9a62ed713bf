//! How a step collects the requests of its `Wait` node.

use crate::trace::wait::RequestKey;
use crate::trace::{ReadyRequest, Request, Wait};
use std::cell::Cell;
use std::collections::BTreeMap;

/// Boxed to keep a node at three words, and recycled so that waiting does not allocate.
#[derive(Default)]
pub(crate) struct Requests {
    /// In order, and no two with the same key.
    pub(crate) asked: Vec<Request>,
    /// During the step, those that came once `asked` was too long to search, with their places in
    /// the order.
    later: BTreeMap<RequestKey, (u64, Request)>,
    next_place: u64,
}

const MAX_SEARCHED: usize = 16;

std::thread_local!(static SPARE: Cell<Option<Box<Requests>>> = const { Cell::new(None) });

impl Request {
    #[inline]
    pub(crate) fn key(&self) -> RequestKey {
        match self {
            Self::Ready(ready) => ReadyRequest::key(&*ready.source, ready.interest, ready.ticket),
            Self::Deadline(deadline) => (deadline.world, deadline.timer.0),
        }
    }
}

impl Wait {
    pub(crate) const EMPTY: Self = Self(None);

    /// The wait of a step that has made its first request.
    #[inline(always)]
    pub(crate) fn of(request: impl FnOnce() -> Request) -> Self {
        let mut requests =
            SPARE.try_with(Cell::take).ok().flatten().unwrap_or_else(Requests::boxed);
        // Unlike `push`, this builds the request in its place.
        requests.asked.extend(std::iter::once_with(request));
        Self(Some(requests))
    }

    /// Adds a request, or gives it back if there is one with its key, which asks the same.
    pub(crate) fn insert(&mut self, request: Request) -> Option<Request> {
        let Requests { asked, later, next_place } =
            &mut **self.0.get_or_insert_with(Requests::boxed);
        let key = request.key();
        let same = if let Some(index) = asked.iter().position(|other| other.key() == key) {
            &mut asked[index]
        } else if asked.len() < MAX_SEARCHED && later.is_empty() {
            asked.push(request);
            return None;
        } else if let Some((_, same)) = later.get_mut(&key) {
            same
        } else {
            *next_place += 1;
            later.insert(key, (*next_place, request));
            return None;
        };
        if let Request::Deadline(deadline) = same {
            deadline.is_renewal = false;
        }
        Some(request)
    }

    pub(crate) fn withdraw(&mut self, key: RequestKey) -> Option<Request> {
        let Requests { asked, later, .. } = self.0.as_deref_mut()?;
        match asked.iter().position(|request| request.key() == key) {
            Some(index) => Some(asked.remove(index)),
            None => later.remove(&key).map(|(_, request)| request),
        }
    }

    /// Puts all the requests in one list, at the end of the step.
    #[inline(always)]
    pub(crate) fn close(&mut self) {
        if let Some(requests) = self.0.as_deref_mut().filter(|all| !all.later.is_empty()) {
            requests.append_later();
        }
    }

    /// For a thread that has another step anyway.
    pub(crate) fn drop_renewals(&mut self) {
        if let Some(requests) = &mut self.0 {
            requests.asked.retain(|it| !matches!(it, Request::Deadline(it) if it.is_renewal));
        }
    }

    /// For a thread that has ended. A future that outlives it is woken, to ask again where it is.
    pub(crate) fn turn_down(&mut self) {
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
    #[inline(never)]
    fn boxed() -> Box<Self> {
        Box::default()
    }

    #[cold]
    #[inline(never)]
    fn append_later(&mut self) {
        let mut later: Vec<_> = std::mem::take(&mut self.later).into_values().collect();
        later.sort_unstable_by_key(|(place, _)| *place);
        self.asked.extend(later.into_iter().map(|(_, request)| request));
    }
}

/// Takes requests out in order. The list is reversed meanwhile, so that each is a `pop`.
pub(crate) struct Drain<'a>(Option<&'a mut Vec<Request>>);

impl<'a> Drain<'a> {
    #[inline(always)]
    pub(crate) fn new(wait: &'a mut Wait) -> Self {
        let mut asked = wait.0.as_mut().map(|requests| &mut requests.asked);
        if let Some(asked) = asked.as_mut().filter(|asked| asked.len() > 1) {
            reverse(asked);
        }
        Self(asked)
    }
}

#[inline(never)]
fn reverse(requests: &mut [Request]) {
    requests.reverse();
}

impl Iterator for Drain<'_> {
    type Item = Request;

    #[inline(always)]
    fn next(&mut self) -> Option<Request> {
        self.0.as_mut()?.pop()
    }
}

impl Drop for Drain<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(left) = self.0.as_mut().filter(|left| !left.is_empty()) {
            clear(left);
        }
    }
}

#[cold]
#[inline(never)]
fn clear(requests: &mut Vec<Request>) {
    requests.clear();
}

impl Drop for Wait {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(requests) = self.0.take() {
            recycle(requests);
        }
    }
}

#[inline(never)]
fn recycle(mut requests: Box<Requests>) {
    /// A list that has grown past this is freed.
    const MAX_SPARE_REQUESTS: usize = 64;
    if requests.asked.capacity() <= MAX_SPARE_REQUESTS && requests.later.is_empty() {
        if !requests.asked.is_empty() {
            clear(&mut requests.asked);
        }
        let _ = SPARE.try_with(|spare| spare.set(Some(requests)));
    }
}
