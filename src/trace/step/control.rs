//! How control leaves a future that has not finished: by an escape, or by cancellation.
//!
//! An *escape* is raised by a future that then stays pending. It travels outwards with that
//! `Pending`, until a future intercepts it or it ends the thread.
//!
//! Cancelling a future drops it. A future with clean-up to wait for says so by *holding*, each time
//! that it is pending. Whoever would cancel one that holds polls it instead, in an *enclosure* that
//! is marked as cancelling, until it no longer does.
//!
//! None of this needs a running thread, so it also works under other executors.

use super::{EXIT, STEP, Step, WOKEN};
use crate::trace::join_error::Payload;
use crate::trace::raw::running;
use std::task::Poll;

/// A way out that skips what would have come next.
pub(crate) enum Escape {
    Exit,
    Throw(Box<dyn std::error::Error + Send + Sync>),
    /// To a `call_cc`, which knows the payload's type.
    Jump(Payload),
    /// A panic that was caught, to go on after a clean-up. It is never raised in a step.
    Panic(Payload),
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Enclosure {
    /// There is none, so a hold goes to the thread itself.
    Thread,
    Running,
    RunningHeld,
    Cancelling,
    CancellingHeld,
}

impl Escape {
    pub(crate) fn is_panic(&self) -> bool {
        matches!(self, Self::Panic(_))
    }
    /// Sends it on its way. The first wins, should the future around poll others before it returns.
    pub(crate) fn raise<T>(self: Box<Self>) -> Poll<T> {
        let is_lost = running::address() == 0 && !STEP.with(|step| step.is_intercepted.get());
        match *self {
            Self::Panic(payload) => std::panic::resume_unwind(payload),
            Self::Throw(exception) if is_lost => panic!(
                "nothing caught {:?}, and there is no unspool thread for it to end",
                exception.to_string()
            ),
            _ => {}
        }
        let first = STEP.with(|step| step.escape.take()).unwrap_or(self);
        Step::replace_escape(Some(first));
        Poll::Pending
    }
}

impl Step {
    /// Runs `poll`, and also returns the escape that it raised.
    #[inline]
    pub(crate) fn intercept<R>(poll: impl FnOnce() -> R) -> (R, Option<Box<Escape>>) {
        struct Restore(Option<Box<Escape>>, bool);

        impl Drop for Restore {
            #[inline]
            fn drop(&mut self) {
                Step::replace_escape(self.0.take());
                STEP.with(|step| step.is_intercepted.set(self.1));
            }
        }

        let _outer = Restore(
            Self::replace_escape(None),
            STEP.with(|step| step.is_intercepted.replace(true)),
        );
        (poll(), Self::replace_escape(None))
    }

    #[inline]
    pub(super) fn replace_escape(escape: Option<Box<Escape>>) -> Option<Box<Escape>> {
        STEP.with(|step| {
            let note = if escape.is_some() { EXIT } else { 0 };
            step.asked.set(step.asked.get() & !EXIT | note);
            step.escape.replace(escape)
        })
    }

    /// Whether an escape is on its way out, so that nothing around it should go on.
    #[inline]
    pub(crate) fn is_escaping() -> bool {
        STEP.with(|step| step.asked.get() & EXIT != 0)
    }

    /// Runs `poll`, and also returns whether something in it held. The hold goes no further.
    #[inline]
    pub(crate) fn enclose<R>(is_cancelling: bool, poll: impl FnOnce() -> R) -> (R, bool) {
        struct Restore(Enclosure);

        impl Drop for Restore {
            #[inline]
            fn drop(&mut self) {
                STEP.with(|step| step.enclosure.set(self.0));
            }
        }

        let inner = if is_cancelling { Enclosure::Cancelling } else { Enclosure::Running };
        let _outer = Restore(STEP.with(|step| step.enclosure.replace(inner)));
        let result = poll();
        (result, STEP.with(|step| step.enclosure.get()) != inner)
    }

    /// Whether the future that is being polled is to finish its clean-up, and then be dropped.
    #[inline]
    pub(crate) fn is_cancelling() -> bool {
        let enclosure = STEP.with(|step| step.enclosure.get());
        matches!(enclosure, Enclosure::Cancelling | Enclosure::CancellingHeld)
    }

    /// Runs a combinator's `poll`. What held in it holds no longer if the combinator has finished.
    #[inline]
    pub(crate) fn combine<T>(poll: impl FnOnce() -> Poll<T>) -> Poll<T> {
        let (poll, is_held) = Self::enclose(Self::is_cancelling(), poll);
        if is_held && poll.is_pending() {
            Self::hold();
        }
        poll
    }

    #[inline]
    pub(crate) fn hold() {
        STEP.with(|step| match step.enclosure.get() {
            Enclosure::Thread => running::hold(),
            Enclosure::Running => step.enclosure.set(Enclosure::RunningHeld),
            Enclosure::Cancelling => step.enclosure.set(Enclosure::CancellingHeld),
            Enclosure::RunningHeld | Enclosure::CancellingHeld => {}
        });
    }

    /// For a future that may have held in this very poll, and is now dropped. Its canceller would
    /// wait for it in vain, so the thread gets one more step.
    #[inline]
    pub(crate) fn let_go() {
        if Self::is_cancelling() {
            STEP.with(|step| step.asked.set(step.asked.get() | WOKEN));
        }
    }
}
