//! The right to a thread's outcome.

use super::header::FramePtr;
use super::state::{End, State};
use super::{Canceller, cancel, joiners};
use crate::machine::{Reach, Step};
use crate::trace::{Event, JoinError, Resource};
use std::marker::PhantomData;
use std::task::{Poll, Waker, ready};

/// Holds the `CLAIMED` bit of a thread whose output is `T`, until the outcome is taken.
pub(crate) struct Claim<T> {
    frame: Option<FramePtr>,
    output: PhantomData<*mut T>,
}

// SAFETY: the only thing that a claim moves between OS threads is the `T`.
unsafe impl<T: Send> Send for Claim<T> {}
// SAFETY: no shared method touches the outcome. Cancelling may make its caller the thread's owner,
// as waking does, and an owner is `Send`.
unsafe impl<T> Sync for Claim<T> {}

impl<T> Claim<T> {
    /// # Safety
    /// The frame's output is `T`, and its `CLAIMED` bit is the caller's to pass on.
    #[inline]
    pub(super) unsafe fn from_frame(frame: FramePtr) -> Self {
        Self { frame: Some(frame), output: PhantomData }
    }

    #[inline]
    fn state(&self) -> Option<&State> {
        // SAFETY: the `CLAIMED` bit keeps the frame alive.
        self.frame.map(|frame| &unsafe { frame.header() }.state)
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.state().is_none_or(|state| state.load().end().is_some())
    }

    pub(crate) fn cancel(&self) {
        if let Some(frame) = self.frame {
            // SAFETY: the `CLAIMED` bit holds the frame.
            unsafe { cancel::request(frame) }
        }
    }

    /// `None` once the outcome is taken.
    pub(crate) fn address(&self) -> Option<usize> {
        self.frame.map(FramePtr::address)
    }

    /// `None` once the outcome is taken.
    pub(crate) fn canceller(&self) -> Option<Canceller> {
        // SAFETY: the `CLAIMED` bit holds the frame.
        self.frame.map(|frame| unsafe { Canceller::new(frame) })
    }

    /// The outcome, if the thread has ended. No waker may be left in the table of joiners.
    pub(crate) fn try_take(&mut self) -> Option<Result<T, JoinError>> {
        let end = self.state()?.load().end()?;
        // SAFETY: `end` is from this thread's state.
        unsafe { self.take(end) }
    }

    /// Has the thread's end wake `waker`, unless it has come: then this returns false.
    pub(crate) fn wake_at_end(&mut self, waker: &Waker) -> bool {
        !self.has_ended() && self.subscribe(waker).is_none()
    }

    #[inline]
    fn subscribe(&self, waker: &Waker) -> Option<End> {
        let (frame, state) = self.frame.zip(self.state())?;
        joiners::insert(frame.address(), waker);
        let end = state.set_joiner().end();
        if end.is_some() {
            // The thread may have looked into the table before the waker was there.
            joiners::remove(frame.address());
        }
        end
    }

    pub(crate) fn poll(&mut self, waker: &Waker) -> Poll<Result<T, JoinError>> {
        let (frame, state) = self.frame.zip(self.state()).expect("polled after it had finished");
        ready!(Reach::poll(self, waker));
        let seen = state.load();
        let mut end = seen.end();
        if end.is_some() {
            // The bit says that this join has been pending before, so it yields at most once.
            if !seen.has_joiner()
                && Step::poll_pass(std::ptr::from_ref(self).addr(), waker).is_pending()
            {
                state.set_joiner();
                return Poll::Pending;
            }
        } else {
            end = self.subscribe(waker);
            if end.is_none() {
                Event::report(|| Event::Awaits(Resource::end_of(frame.address())));
            }
        }
        // SAFETY: `end` is from this thread's state.
        end.and_then(|end| unsafe { self.take(end) }).map_or(Poll::Pending, Poll::Ready)
    }

    /// # Safety
    /// The state word has shown that the thread ended with `end`.
    unsafe fn take(&mut self, end: End) -> Option<Result<T, JoinError>> {
        let frame = self.frame.take()?;
        let mut outcome: Option<Result<T, JoinError>> = None;
        // SAFETY: the thread ended while claimed, so the outcome is ours, and is taken once.
        unsafe {
            (frame.vtable().take_outcome)(frame, end, (&raw mut outcome).cast());
            if frame.header().state.release_claim() {
                frame.free();
            }
        }
        outcome
    }
}

impl<T> Drop for Claim<T> {
    #[inline]
    fn drop(&mut self) {
        let Some((frame, state)) = self.frame.zip(self.state()) else { return };
        // First, because once the claim is gone the address may be another thread's.
        if state.load().has_joiner() {
            joiners::remove(frame.address());
            Event::report(|| Event::GivesUp(Resource::end_of(frame.address())));
        }
        if !state.disclaim()
            && let Some(end) = state.load().end()
            // SAFETY: `end` is from this thread's state.
            && let Some(outcome) = unsafe { self.take(end) }
        {
            JoinError::dispose_unjoined(outcome);
        }
    }
}
