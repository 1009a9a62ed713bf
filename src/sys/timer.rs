//! A clock's timer, with the waker that it was made for.

use crate::machine::{Step, ThinWaker};
use crate::trace::{DeadlineRequest, Request};
use crate::world::{TimerId, World};
use std::task::Waker;
use std::time::{Duration, Instant};

/// Dropping it frees the timer, and takes back this step's request for it.
pub(super) struct Timer {
    world: World,
    id: TimerId,
    waker: ThinWaker,
}

impl Timer {
    #[inline]
    pub(super) fn new(world: &World, deadline: Instant, waker: &Waker) -> Self {
        let waker = waker.clone().into();
        Self { id: world.clock().create_timer(deadline), world: world.clone(), waker }
    }

    #[inline]
    pub(super) fn ask(&self, step: &Step, deadline: Instant, is_renewal: bool) {
        let (world, timer, waker) = (self.world.address(), self.id, self.waker());
        let request = DeadlineRequest { deadline, world, timer, waker, is_renewal };
        step.ask_wait(|| Request::Deadline(request));
    }

    #[inline]
    pub(super) fn is_for(&self, world: &World, waker: &Waker) -> bool {
        self.world.address() == world.address() && self.waker.will_wake(waker)
    }

    #[inline]
    pub(super) fn waker(&self) -> Waker {
        self.waker.with(Waker::clone)
    }

    /// A time in one word, as nanoseconds since the world's epoch, if it fits.
    #[inline]
    pub(super) fn pack(&self, time: Instant) -> Option<u64> {
        time.checked_duration_since(self.world.epoch())?.as_nanos().try_into().ok()
    }

    #[inline]
    pub(super) fn unpack(&self, nanoseconds: u64) -> Instant {
        self.world.epoch() + Duration::from_nanos(nanoseconds)
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        Step::withdraw((self.world.address(), self.id.0));
        self.world.clock().cancel_timer(self.id);
    }
}
