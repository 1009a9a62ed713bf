use super::later_by;
use crate::trace::{DeadlineRequest, Request, Step};
use crate::world::{TimerId, World};
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

/// Waits for `duration`, counted from this call, or from the first poll if this call is made
/// outside a runtime.
///
/// ```
/// use std::time::{Duration, Instant};
///
/// let start = Instant::now();
/// unspool::run(unspool::time::sleep(Duration::from_millis(5)));
/// assert!(start.elapsed() >= Duration::from_millis(5));
/// ```
pub fn sleep(duration: Duration) -> Sleep {
    World::try_with(|world| sleep_until(later_by(world.clock().now(), duration)))
        .unwrap_or(Sleep(State::Relative(duration)))
}

/// Waits until `deadline`.
pub fn sleep_until(deadline: Instant) -> Sleep {
    Sleep(State::Fresh(deadline))
}

/// The future of [`sleep`] and [`sleep_until`]: a [`Wait`](crate::Trace::Wait) node with a
/// deadline.
///
/// If the deadline has passed already it yields once, so that a loop of sleeps cannot hog its
/// worker. Dropping it frees its timer at once.
#[must_use = "futures do nothing unless awaited"]
pub struct Sleep(State);

enum State {
    /// Made where there was no clock.
    Relative(Duration),
    /// Not polled yet.
    Fresh(Instant),
    /// Polled, but holding no timer.
    Polled(Instant),
    Timed(Instant, Timer),
}

struct Timer {
    world: World,
    id: TimerId,
}

impl Sleep {
    /// Starts over with another deadline.
    pub fn reset(&mut self, deadline: Instant) {
        *self = sleep_until(deadline);
    }

    fn poll_in(&mut self, world: &World, step: &Step, waker: &Waker) -> Poll<()> {
        let now = world.clock().now();
        let (deadline, is_first_poll) = match self.0 {
            State::Relative(duration) => (later_by(now, duration), true),
            State::Fresh(deadline) => (deadline, true),
            State::Polled(deadline) | State::Timed(deadline, _) => (deadline, false),
        };
        if now >= deadline {
            self.0 = State::Polled(deadline);
            if !is_first_poll {
                return Poll::Ready(());
            }
            if !step.will_poll_again(waker) {
                Step::ask_yield(waker);
            }
        } else if !step.will_poll_again(waker) {
            let (timer, waker) = (self.timer_in(world, deadline), waker.clone());
            let request = DeadlineRequest { deadline, world: world.address(), timer, waker };
            step.ask_wait(Request::Deadline(request));
        } else if is_first_poll {
            // So a timeout around calls that never wait never makes a timer.
            self.0 = State::Polled(deadline);
        }
        Poll::Pending
    }

    /// The timer follows the thread, which may have moved to another worker or runtime.
    fn timer_in(&mut self, world: &World, deadline: Instant) -> TimerId {
        match &self.0 {
            State::Timed(_, timer) if timer.world.address() == world.address() => timer.id,
            _ => {
                let id = world.clock().create_timer(deadline);
                self.0 = State::Timed(deadline, Timer { world: world.clone(), id });
                id
            }
        }
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        Step::with(|step| World::with(|world| self.poll_in(world, step, cx.waker())))
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        Step::withdraw((self.world.address(), self.id.0));
        self.world.clock().cancel_timer(self.id);
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            State::Relative(duration) => f.debug_tuple("Sleep").field(duration).finish(),
            State::Fresh(deadline) | State::Polled(deadline) | State::Timed(deadline, _) => {
                f.debug_tuple("Sleep").field(deadline).finish()
            }
        }
    }
}
