//! An operation on a source: wait until it is ready, try it, and repeat while it would block.

use super::held::{Held, Key};
use super::intercept::means_try_again;
use super::{Attempt, Attempted};
use crate::machine::{Step, Turn};
use crate::trace::{ReadyRequest, Request};
use crate::world::{AnySource, Interest, Observation, Readiness};
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

/// Two words, because every idle connection holds one. Dropping it withdraws its wait.
pub(crate) struct Operation<'a, S: AnySource + ?Sized> {
    source: &'a Arc<S>,
    progress: Progress,
}

#[derive(Clone, Copy)]
enum Progress {
    Trying(Turn),
    Waiting(Interest, u32),
    /// By a layer, with its ticket.
    Held(Interest, u32),
}

/// One call on a source, as a future.
///
/// The interest is a function so that it takes no room in the future.
#[inline]
pub(crate) fn once<S: AnySource + ?Sized, T>(
    source: &Arc<S>,
    interest: impl Fn() -> Interest,
    mut attempt: impl FnMut(Attempt<'_, S>) -> Attempted<T>,
) -> impl Future<Output = io::Result<T>> {
    let mut operation = Operation::new(source);
    inlined(
        #[inline(always)]
        move |cx| operation.poll(cx, interest(), &mut attempt),
    )
}

/// `poll_fn`, which is always inlined, for the sake of [`Operation::poll`].
#[inline(always)]
pub(crate) fn inlined<T>(poll: impl FnMut(&mut Context<'_>) -> Poll<T>) -> impl Future<Output = T> {
    pin_project_lite::pin_project! {
        struct Inlined<F> {
            poll: F,
        }
    }

    impl<T, F: FnMut(&mut Context<'_>) -> Poll<T>> Future for Inlined<F> {
        type Output = T;

        #[inline(always)]
        fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
            (self.project().poll)(cx)
        }
    }

    Inlined { poll }
}

impl<'a, S: AnySource + ?Sized> Operation<'a, S> {
    #[inline]
    pub(crate) fn new(source: &'a Arc<S>) -> Self {
        Self { source, progress: Progress::Trying(Turn::default()) }
    }

    /// Runs `attempt`, each time when it is its turn, until it neither would block nor is
    /// interrupted. After it is ready, the operation can be used for another.
    ///
    /// Always inlined: in a profile, each frame that is open across a system call is slow to return.
    #[inline(always)]
    pub(crate) fn poll<T>(
        &mut self,
        cx: &mut Context<'_>,
        interest: Interest,
        mut attempt: impl FnMut(Attempt<'_, S>) -> Attempted<T>,
    ) -> Poll<io::Result<T>> {
        let (source, readiness) = (self.source, self.source.readiness());
        loop {
            let turn = |step: &Step| self.poll_turn(step, readiness, interest, cx.waker());
            let (seen, ticket) = ready!(Step::with("a socket or a pipe", turn))?;
            let Poll::Ready(result) =
                attempt(Attempt { source, interest, ticket, waker: cx.waker() })
            else {
                self.note_held(interest, ticket);
                return Poll::Pending;
            };
            match result {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    readiness.clear(interest, seen);
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => return Poll::Ready(result),
            }
        }
    }

    #[cold]
    fn note_held(&mut self, interest: Interest, ticket: u32) {
        let own = self.source.readiness().ticket();
        Held::assign(self.key(interest, ticket), own);
        self.progress = Progress::Held(interest, own);
    }

    fn key(&self, interest: Interest, ticket: u32) -> Key {
        Key::new(self.source.as_source(), interest, ticket, Waker::noop())
    }

    /// Ready when it is time for an attempt, with that attempt's ticket. The usual case is apart, to be inlined.
    #[inline(always)]
    fn poll_turn(
        &mut self,
        step: &Step,
        readiness: &Readiness,
        interest: Interest,
        waker: &Waker,
    ) -> Poll<io::Result<(Observation, u32)>> {
        let seen = readiness.observe();
        if let Progress::Trying(turn) = &mut self.progress
            && seen.is_plainly_ready(interest)
            && !Step::is_stopped()
            && turn.try_in_line(step)
        {
            return Poll::Ready(Ok((seen, Key::FRESH)));
        }
        self.wait_for_turn(step, readiness, interest, waker)
    }

    #[inline(never)]
    fn wait_for_turn(
        &mut self,
        step: &Step,
        readiness: &Readiness,
        interest: Interest,
        waker: &Waker,
    ) -> Poll<io::Result<(Observation, u32)>> {
        if let Progress::Held(_, ticket) = self.progress {
            // It has had its turn.
            ready!(Step::poll_uncancelled(waker));
            ready!(Held::poll_delay(self.key(interest, ticket), waker));
            self.progress = Progress::Trying(Turn::default());
            return Poll::Ready(Ok((readiness.observe(), ticket)));
        }
        loop {
            let seen = ready!(self.poll_ready(step, readiness, interest, waker))?;
            if let Progress::Trying(turn) = &mut self.progress {
                ready!(turn.poll(step, Arc::as_ptr(self.source).addr(), waker));
            }
            match step.take_fault() {
                None => return Poll::Ready(Ok((seen, Key::FRESH))),
                // The source is as ready as it was, so these only mean another try.
                Some(error) if means_try_again(&error) => {}
                Some(error) => return Poll::Ready(Err(error)),
            }
        }
    }

    /// Ready when the source is, and otherwise asks for a `Wait` node.
    #[inline]
    pub(super) fn poll_ready(
        &mut self,
        step: &Step,
        readiness: &Readiness,
        interest: Interest,
        waker: &Waker,
    ) -> Poll<io::Result<Observation>> {
        loop {
            let seen = readiness.observe();
            if seen.is_ready(interest) {
                if let Progress::Waiting(interest, ticket) = self.progress {
                    // The event took our waker from the source, but this step may have asked already.
                    Step::withdraw(ReadyRequest::key(self.source.as_source(), interest, ticket));
                    self.progress = Progress::Trying(Turn::default());
                }
                return Poll::Ready(readiness.take_failure(seen).map_or(Ok(seen), Err));
            }
            let ticket = match self.progress {
                Progress::Waiting(_, ticket) => ticket,
                Progress::Trying(_) | Progress::Held(..) => readiness.ticket(),
            };
            self.progress = Progress::Waiting(interest, ticket);
            if ask_until_ready(step, self.source, readiness, interest, ticket, waker) {
                return Poll::Pending;
            }
        }
    }
}

/// Leaves `waker` with the source, and asks the scheduler to watch that. Does neither, and returns
/// false, if the source is ready by now.
#[inline]
pub(crate) fn ask_until_ready<S: AnySource + ?Sized>(
    step: &Step,
    source: &Arc<S>,
    readiness: &Readiness,
    interest: Interest,
    ticket: u32,
    waker: &Waker,
) -> bool {
    let is_waiting = readiness.subscribe(interest, ticket, waker);
    if is_waiting {
        step.ask_wait(ReadyRequest::key(source.as_source(), interest, ticket), || {
            Request::Ready(ReadyRequest { source: Arc::clone(source).upcast(), interest, ticket })
        });
    }
    is_waiting
}

impl<S: AnySource + ?Sized> Drop for Operation<'_, S> {
    #[inline]
    fn drop(&mut self) {
        match self.progress {
            Progress::Trying(turn) => turn.abandon(|| Arc::as_ptr(self.source).addr()),
            Progress::Held(interest, ticket) => Held::abandon(self.key(interest, ticket)),
            Progress::Waiting(interest, ticket) => {
                let is_unseen =
                    Step::withdraw(ReadyRequest::key(self.source.as_source(), interest, ticket));
                self.source.readiness().unsubscribe(interest, ticket);
                // A source without a descriptor reports its events whether or not it is watched.
                if is_unseen && self.source.descriptor().is_some() {
                    self.source.readiness().doubt_unless_watched(interest);
                }
            }
        }
    }
}

/// A write of nothing would be repeated for ever.
#[inline]
pub(crate) fn some_progress(written: usize) -> io::Result<usize> {
    if written == 0 { Err(ErrorKind::WriteZero.into()) } else { Ok(written) }
}
