//! Which workers are idle, and who keeps watch.
//!
//! A thread that becomes ready goes to the queue of a worker that is awake, so none is ever lost to
//! sleep. But that worker may then be stuck in a long step. So while any worker is active, at least
//! one idle worker only *naps*, and looks for a stuck one each time that it wakes. When all have
//! been idle for a while, all sleep for good, and the runtime uses no CPU.

use super::super::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use super::super::sync::{Mutex, lock};

/// How many naps the last watcher takes after all have fallen idle, so that a lightly loaded
/// runtime does not have to wake a watcher for every request.
const LINGER: u32 = 8;

/// How an idle worker is to sleep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sleep {
    Nap,
    UntilNudged,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Idle {
    sleep: Sleep,
    /// Wants to be called for any thread that another worker cannot run at once.
    is_eager: bool,
    is_called: bool,
}

/// The methods that return a worker's index leave it to the caller to nudge that worker.
pub(crate) struct Rest {
    state: Mutex<State>,
    /// Copies of what `state` says, for the hot path. A stale one costs a nap's delay at most.
    idle: AtomicUsize,
    eager: AtomicUsize,
}

struct State {
    /// `None` for a worker that is active.
    workers: Vec<Option<Idle>>,
    quiet_naps: u32,
}

impl Rest {
    pub(crate) fn new(workers: usize) -> Self {
        let state = Mutex::new(State { workers: vec![None; workers], quiet_naps: 0 });
        Self { state, idle: AtomicUsize::new(0), eager: AtomicUsize::new(0) }
    }

    /// Marks a worker idle, or still idle. It naps at first, and for longer if it is needed on
    /// watch.
    pub(crate) fn lie_down(&self, worker: usize) -> Sleep {
        let mut state = lock(&self.state);
        let idle = match state.workers[worker].take() {
            None => Idle { sleep: Sleep::Nap, is_eager: true, is_called: false },
            // It was called for nothing, so for one nap it is not called lightly.
            Some(Idle { is_called: true, .. }) => {
                Idle { sleep: Sleep::Nap, is_eager: false, is_called: false }
            }
            Some(_) => {
                let active = state.workers.iter().filter(|other| other.is_none()).count() - 1;
                state.quiet_naps = if active > 0 { 0 } else { state.quiet_naps.saturating_add(1) };
                let keeps_watch = !state.has_watcher() && state.quiet_naps < LINGER;
                let sleep = if keeps_watch { Sleep::Nap } else { Sleep::UntilNudged };
                Idle { sleep, is_eager: true, is_called: false }
            }
        };
        self.set(&mut state, worker, Some(idle));
        idle.sleep
    }

    /// Marks a worker active. Returns a sleeper who must now keep watch, if nobody does.
    #[must_use]
    pub(crate) fn get_up(&self, worker: usize) -> Option<usize> {
        let mut state = lock(&self.state);
        state.quiet_naps = 0;
        self.set(&mut state, worker, None);
        if state.has_watcher() {
            return None;
        }
        let (watcher, idle) = state.idle_workers().next()?;
        self.set(&mut state, watcher, Some(Idle { sleep: Sleep::Nap, ..idle }));
        Some(watcher)
    }

    /// Picks an idle worker to come and take work: any, or only one that is eager.
    #[inline]
    #[must_use]
    pub(crate) fn call(&self, is_urgent: bool) -> Option<usize> {
        let candidates = if is_urgent { &self.idle } else { &self.eager };
        if candidates.load(Relaxed) == 0 { None } else { self.call_slow(is_urgent) }
    }

    #[cold]
    fn call_slow(&self, is_urgent: bool) -> Option<usize> {
        let mut state = lock(&self.state);
        let suits = |(_, idle): &(usize, Idle)| !idle.is_called && (is_urgent || idle.is_eager);
        let (worker, idle) = state.idle_workers().find(suits)?;
        self.set(&mut state, worker, Some(Idle { is_eager: false, is_called: true, ..idle }));
        Some(worker)
    }

    pub(crate) fn is_called(&self, worker: usize) -> bool {
        lock(&self.state).workers[worker].is_some_and(|idle| idle.is_called)
    }

    pub(crate) fn is_active(&self, worker: usize) -> bool {
        lock(&self.state).workers[worker].is_none()
    }

    fn set(&self, state: &mut State, worker: usize, idle: Option<Idle>) {
        state.workers[worker] = idle;
        self.idle.store(state.idle_workers().count(), Relaxed);
        self.eager.store(state.idle_workers().filter(|(_, idle)| idle.is_eager).count(), Relaxed);
    }
}

impl State {
    fn idle_workers(&self) -> impl Iterator<Item = (usize, Idle)> {
        self.workers.iter().enumerate().filter_map(|(worker, idle)| Some((worker, (*idle)?)))
    }

    fn has_watcher(&self) -> bool {
        self.idle_workers().any(|(_, idle)| idle.sleep == Sleep::Nap)
    }
}
