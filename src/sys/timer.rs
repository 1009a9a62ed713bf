//! A clock's timer, with the deadline and the waker that it was made for.

use crate::machine::{Step, ThinWaker};
use crate::trace::{DeadlineRequest, Request};
use crate::world::{TimerId, World};
use std::task::Waker;
use std::time::{Duration, Instant};

/// Dropping it frees the timer, and takes back this step's request for it.
pub(super) struct Timer {
    world: World,
    id: TimerId,
}

/// The usual case in four words: a thread's own waker, and a deadline after the world's epoch.
pub(super) struct ThreadTimer {
    pub(super) timer: Timer,
    nanoseconds: u64,
    thread: ThinWaker,
}

/// Any other case, as under a combinator that has wakers of its own.
pub(super) struct WakerTimer {
    pub(super) timer: Timer,
    deadline: Instant,
    waker: Waker,
}

impl Timer {
    pub(super) fn new(world: &World, deadline: Instant) -> Self {
        Self { id: world.clock().create_timer(deadline), world: world.clone() }
    }

    #[inline]
    pub(super) fn ask(&self, step: &Step, deadline: Instant, waker: &Waker, is_renewal: bool) {
        let (world, timer) = (self.world.address(), self.id);
        step.ask_wait(|| {
            let waker = waker.clone();
            Request::Deadline(DeadlineRequest { deadline, world, timer, waker, is_renewal })
        });
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        Step::withdraw((self.world.address(), self.id.0));
        self.world.clock().cancel_timer(self.id);
    }
}

impl ThreadTimer {
    /// Gives the timer back if this is not the usual case.
    #[inline]
    pub(super) fn new(timer: Timer, deadline: Instant, waker: &Waker) -> Result<Self, Timer> {
        let since_epoch = deadline.checked_duration_since(timer.world.epoch());
        let nanoseconds = since_epoch.and_then(|since| since.as_nanos().try_into().ok());
        match nanoseconds.zip(ThinWaker::new(waker)) {
            Some((nanoseconds, thread)) => Ok(Self { timer, nanoseconds, thread }),
            None => Err(timer),
        }
    }

    #[inline]
    pub(super) fn is_for(&self, world: &World, waker: &Waker) -> bool {
        self.timer.world.address() == world.address()
            && self.thread.with(|own| own.will_wake(waker))
    }

    #[inline]
    pub(super) fn deadline(&self) -> Instant {
        self.timer.world.epoch() + Duration::from_nanos(self.nanoseconds)
    }

    pub(super) fn waker(&self) -> Waker {
        self.thread.with(Waker::clone)
    }
}

impl WakerTimer {
    pub(super) fn new(timer: Timer, deadline: Instant, waker: &Waker) -> Box<Self> {
        Box::new(Self { timer, deadline, waker: waker.clone() })
    }

    pub(super) fn is_for(&self, world: &World, waker: &Waker) -> bool {
        self.timer.world.address() == world.address() && self.waker.will_wake(waker)
    }

    pub(super) fn deadline(&self) -> Instant {
        self.deadline
    }

    pub(super) fn waker(&self) -> Waker {
        self.waker.clone()
    }
}
