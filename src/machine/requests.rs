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

    /// Adds a request, unless there is one with its key, which asks the same.
    #[inline]
    pub(crate) fn insert(&mut self, key: RequestKey, request: impl FnOnce() -> Request) {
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

    pub(crate) fn withdraw(&mut self, key: RequestKey) -> Option<Request> {
        let Requests { asked, later, .. } = self.0.as_deref_mut()?;
        match asked.iter().position(|request| request.key() == key) {
            Some(index) => Some(asked.remove(index)),
            None => later.remove(&key).map(|(_, request)| request),
        }
    }

    /// Puts all the requests in one list, at the end of the step.
    #[inline]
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
