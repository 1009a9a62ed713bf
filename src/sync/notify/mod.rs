mod state;

use crate::machine::{Coop, Step};
use crate::primitives::const_fn;
use crate::trace::{Event, ResourceKind};
use state::{End, Stage, State};
use std::fmt;
use std::ops::Deref;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

/// Wakes threads, and carries no data. Any OS thread may notify.
///
/// A [`notify_one`](Self::notify_one) that finds nobody waiting stores one *permit*, which ends the
/// next wait at once. So a single consumer can look for work and then wait, and miss nothing.
///
/// ```
/// use unspool::sync::Notify;
///
/// unspool::run(async {
///     let work = Notify::new();
///     work.notify_one();
///     work.notified().await;
///
///     let (first, second) = (work.notified(), work.notified());
///     work.notify_waiters();
///     unspool::join!(first, second);
/// });
/// ```
pub struct Notify(State);

/// The future of [`Notify::notified`].
#[must_use = "futures do nothing unless awaited"]
pub struct Notified<'a>(Waiter<&'a Notify>);

/// The future of [`Notify::notified_owned`].
#[must_use = "futures do nothing unless awaited"]
pub struct OwnedNotified(Waiter<Arc<Notify>>);

struct Waiter<N: Deref<Target = Notify>> {
    notify: N,
    generation: u64,
    stage: Stage,
    coop: Coop,
}

impl Notify {
    const_fn! {
        /// Makes one with no permit.
        pub fn new() -> Self {
            Self(State::new())
        }
    }

    const_fn! {
        /// tokio's name for [`new`](Self::new).
        pub fn const_new() -> Self {
            Self::new()
        }
    }

    /// Waits for a notification, or takes the stored permit.
    ///
    /// It hears [`notify_waiters`](Self::notify_waiters) from this call on. It joins the line for
    /// [`notify_one`](Self::notify_one) when it is first polled or [enabled](Notified::enable).
    ///
    /// Cancelling it loses the place in line. A notification that was for it alone is passed on.
    #[inline]
    pub fn notified(&self) -> Notified<'_> {
        Notified(Waiter::new(self))
    }

    /// Like [`notified`](Self::notified), for a future that borrows nothing.
    pub fn notified_owned(self: Arc<Self>) -> OwnedNotified {
        OwnedNotified(Waiter::new(self))
    }

    /// Wakes the thread that has waited longest, or stores the permit if none waits.
    #[inline]
    pub fn notify_one(&self) {
        self.0.notify(End::First);
    }

    /// Wakes the thread that came last, or stores the permit if none waits.
    #[inline]
    pub fn notify_last(&self) {
        self.0.notify(End::Last);
    }

    /// Ends every wait that exists, polled or not. It stores no permit.
    pub fn notify_waiters(&self) {
        self.0.notify_all();
    }
}

impl<N: Deref<Target = Notify>> Waiter<N> {
    #[inline]
    fn new(notify: N) -> Self {
        Self { generation: notify.0.generation(), notify, stage: Stage::New, coop: Coop::default() }
    }

    #[inline(always)]
    fn advance(&mut self, waker: Option<&Waker>) -> bool {
        self.stage = self.notify.0.advance(self.stage, self.generation, waker);
        matches!(self.stage, Stage::Notified)
    }

    #[inline]
    fn poll(&mut self, cx: &Context<'_>) -> Poll<()> {
        let leave = || withdraw(&self.notify, &mut self.stage, self.generation);
        ready!(self.coop.poll_in_queue(cx.waker(), leave));
        if self.advance(Some(cx.waker())) {
            Step::spend(Poll::Ready(()))
        } else {
            Event::pending(ResourceKind::Notify, &*self.notify)
        }
    }
}

#[inline]
fn withdraw(notify: &Notify, stage: &mut Stage, generation: u64) {
    if matches!(stage, Stage::InFront | Stage::Queued(_)) {
        Event::give_up(ResourceKind::Notify, notify);
        notify.0.withdraw(std::mem::replace(stage, Stage::New), generation);
    }
}

impl<N: Deref<Target = Notify>> Drop for Waiter<N> {
    #[inline]
    fn drop(&mut self) {
        withdraw(&self.notify, &mut self.stage, self.generation);
    }
}

impl Notified<'_> {
    /// Joins the line without waiting, and returns whether the wait is over already.
    ///
    /// With several consumers, enable the wait, look for work, and then await it. Otherwise two
    /// notifications that come in between would be stored as one permit.
    pub fn enable(self: Pin<&mut Self>) -> bool {
        self.get_mut().0.advance(None)
    }
}

impl OwnedNotified {
    /// As [`Notified::enable`].
    pub fn enable(self: Pin<&mut Self>) -> bool {
        self.get_mut().0.advance(None)
    }
}

impl Future for Notified<'_> {
    type Output = ();

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.get_mut().0.poll(cx)
    }
}

impl Future for OwnedNotified {
    type Output = ();

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.get_mut().0.poll(cx)
    }
}

impl Default for Notify {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Notify {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Notify").field("has_permit", &self.0.has_permit()).finish_non_exhaustive()
    }
}

impl fmt::Debug for Notified<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Notified").finish_non_exhaustive()
    }
}

impl fmt::Debug for OwnedNotified {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnedNotified").finish_non_exhaustive()
    }
}
