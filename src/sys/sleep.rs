use super::intercept::{ask, tell};
use super::timer::Timer;
use crate::machine::{Owed, Reach, Step, lent};
use crate::trace::{IoCall, IoKind, Subject};
use crate::world::World;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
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
#[inline]
pub fn sleep(duration: Duration) -> Sleep {
    World::try_with(|world| sleep_until(later_by(world.clock().now(), duration)))
        .unwrap_or(Sleep(State::Other(Other::Relative(duration))))
}

/// Waits until `deadline`.
#[inline]
pub fn sleep_until(deadline: Instant) -> Sleep {
    Sleep(State::unarmed(deadline, Phase::Fresh))
}

/// Saturates at a time that no program lives to see.
#[inline]
pub(crate) fn later_by(start: Instant, duration: Duration) -> Instant {
    const CENTURY: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);
    start.checked_add(duration.min(CENTURY)).unwrap_or(start)
}

fn call(deadline: Instant) -> IoCall<'static> {
    IoCall::new(IoKind::Sleep, "sleep", Subject::Deadline(deadline))
}

/// The deadline as the layer would have it.
#[inline]
fn intercept(deadline: Instant) -> Instant {
    ask(&call(deadline)).0.map_or(deadline, |changes| later_by(deadline, changes.delay))
}

/// The future of [`sleep`] and [`sleep_until`]: a [`Wait`](crate::Trace::Wait) node with a
/// deadline.
///
/// If the deadline has passed already it finishes at once, and spends the step's budget so that a
/// loop of sleeps cannot hog its worker. Under a scheduler that stops at every call, it yields once
/// instead. Dropping it frees its timer at once.
#[must_use = "futures do nothing unless awaited"]
pub struct Sleep(State);

/// Nested so that the tag takes no room: every connection with a timeout holds one of these.
enum State {
    /// With its deadline [packed](Timer::pack).
    Armed(Timer, u64),
    Other(Other),
}

enum Other {
    /// Made where there was no clock.
    Relative(Duration),
    Unarmed(Instant, Phase),
    /// With a deadline that cannot be packed.
    Armed(Box<(Timer, Instant)>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Fresh,
    /// It has been pending, so it finishes as soon as it is due.
    Waiting,
    /// It was due at its first poll, and yielded in place of a node.
    PutOff,
    Finished,
}

impl State {
    fn unarmed(deadline: Instant, phase: Phase) -> Self {
        Self::Other(Other::Unarmed(deadline, phase))
    }
}

impl Sleep {
    /// When it is due. For one that was made outside a runtime and has not been polled, that is
    /// counted from now.
    pub fn deadline(&self) -> Instant {
        self.due(crate::world::now()).0
    }

    /// Whether its deadline has come.
    pub fn is_elapsed(&self) -> bool {
        let now = crate::world::now();
        self.due(now).0 <= now
    }

    /// Starts over with another deadline. Whoever waits for this sleep is woken by then, without
    /// having to poll it again.
    pub fn reset(&mut self, deadline: Instant) {
        let waker = self.waker();
        self.0 = State::unarmed(deadline, Phase::Fresh);
        let Some(waker) = waker else { return };
        // Only a thread's own step can ask for its timer. Any other waiter must poll again.
        let renew = |step: &Step| {
            let deadline = step.is_own(&waker).then(|| intercept(deadline))?;
            World::try_with(|world| self.arm(world, step, deadline, &waker, true))
        };
        if Step::try_with(renew).flatten().is_none() {
            waker.wake();
        }
    }

    /// The waker that its timer has.
    pub(super) fn waker(&self) -> Option<Waker> {
        self.timer().map(Timer::waker)
    }

    #[inline]
    fn timer(&self) -> Option<&Timer> {
        match &self.0 {
            State::Armed(timer, _) => Some(timer),
            State::Other(Other::Armed(far)) => Some(&far.0),
            State::Other(_) => None,
        }
    }

    /// Polls it as a pause of the library's own, of which no layer hears.
    pub(super) fn poll_unseen(&mut self, waker: &Waker) -> Poll<()> {
        ready!(Reach::poll(self, waker));
        Step::with("a sleep or a timeout", |step| {
            World::with(|world| self.poll_in(world, step, waker))
        })
    }

    #[cold]
    fn poll_seen(&mut self, waker: &Waker) -> Poll<()> {
        ready!(Reach::poll(self, waker));
        self.ask_layer();
        ready!(self.poll_unseen(waker));
        tell(&call(self.deadline()), Ok(0));
        Poll::Ready(())
    }

    fn ask_layer(&mut self) {
        if let (deadline, Phase::Fresh) = self.due(crate::world::now()) {
            self.0 = State::unarmed(intercept(deadline), Phase::Fresh);
        }
    }

    #[inline]
    fn due(&self, now: Instant) -> (Instant, Phase) {
        match &self.0 {
            State::Armed(timer, deadline) => (timer.unpack(*deadline), Phase::Waiting),
            State::Other(Other::Armed(far)) => (far.1, Phase::Waiting),
            State::Other(Other::Relative(duration)) => (later_by(now, *duration), Phase::Fresh),
            State::Other(Other::Unarmed(deadline, phase)) => (*deadline, *phase),
        }
    }

    fn poll_in(&mut self, world: &World, step: &Step, waker: &Waker) -> Poll<()> {
        let now = world.clock().now();
        let (deadline, phase) = self.due(now);
        if now >= deadline {
            let phase = self.finish_or_yield(phase, step, waker);
            self.0 = State::unarmed(deadline, phase);
            return if phase == Phase::Finished { Poll::Ready(()) } else { Poll::Pending };
        }
        if !step.will_poll_again(waker) {
            self.arm(world, step, deadline, waker, false);
        } else if phase == Phase::Fresh {
            // So a timeout around calls that never wait never makes a timer.
            self.0 = State::unarmed(deadline, Phase::Waiting);
        }
        Poll::Pending
    }

    /// The next phase of a sleep that is due.
    fn finish_or_yield(&self, phase: Phase, step: &Step, waker: &Waker) -> Phase {
        match phase {
            Phase::Waiting => Phase::Finished,
            Phase::PutOff => {
                Owed::settle(Owed::SLEEP);
                Phase::Finished
            }
            Phase::Fresh if !step.is_in_line() && !Owed::take(Owed::SLEEP) => {
                if !step.will_poll_again(waker) {
                    Step::ask_yield(waker);
                }
                Phase::PutOff
            }
            Phase::Fresh | Phase::Finished => {
                let pass = Step::poll_pass(std::ptr::from_ref(self).addr(), waker);
                if pass.is_ready() { Phase::Finished } else { Phase::Waiting }
            }
        }
    }

    /// A timer is for one waker in one world. With a new timer for a new one of either, a request
    /// that an earlier thread has yet to hand to its scheduler cannot replace this one.
    fn arm(
        &mut self,
        world: &World,
        step: &Step,
        deadline: Instant,
        waker: &Waker,
        is_renewal: bool,
    ) {
        if let Some(timer) = self.timer().filter(|timer| timer.is_for(world, waker)) {
            return timer.ask(step, deadline, is_renewal);
        }
        let timer = Timer::new(world, deadline, waker);
        timer.ask(step, deadline, is_renewal);
        self.0 = match timer.pack(deadline) {
            Some(packed) => State::Armed(timer, packed),
            None => State::Other(Other::Armed(Box::new((timer, deadline)))),
        };
    }
}

impl Future for Sleep {
    type Output = ();

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if lent::has_layer() { self.poll_seen(cx.waker()) } else { self.poll_unseen(cx.waker()) }
    }
}

impl Drop for Sleep {
    #[inline]
    fn drop(&mut self) {
        if let State::Other(Other::Unarmed(_, Phase::PutOff)) = self.0 {
            Owed::abandon(Owed::SLEEP);
        }
    }
}

impl fmt::Debug for Sleep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut tuple = f.debug_tuple("Sleep");
        match &self.0 {
            State::Armed(timer, deadline) => tuple.field(&timer.unpack(*deadline)),
            State::Other(Other::Armed(far)) => tuple.field(&far.1),
            State::Other(Other::Relative(duration)) => tuple.field(duration),
            State::Other(Other::Unarmed(deadline, _)) => tuple.field(deadline),
        }
        .finish()
    }
}
