//! Who answers a wait: the readiness worker, the timers and the blocking pool.

mod backend;
mod blocking;
mod epoll;
mod files;
mod inbox;
mod paged_slab;
mod parking;
mod setup;
mod timer;

pub use backend::IoBackend;
pub(super) use inbox::Inbox;
pub(super) use parking::{LocalQueue, with_local_queue};
pub(super) use setup::{Common, Setup};

use epoll::{Descriptor, Poller};
use parking::Parking;
use std::any::Any;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{fmt, io};
use timer::Timers;
use unspool::trace::{Blio, Request, Thread, Wait};
use unspool::world::World;

/// How long stopping waits for threads that are on their way back from a waker. Only a scheduler
/// that has lost a thread makes it wait that long.
const IN_FLIGHT_GRACE: Duration = Duration::from_secs(1);

/// Sockets, files, timers and blocking jobs for one scheduler loop.
///
/// Give it the nodes that wait, and [`poll`](Self::poll) gives their threads back when they can go
/// on. The built-in runtime has one for each of its loops. Dropping it drops the threads that wait.
///
/// ```
/// use std::collections::VecDeque;
/// use std::time::Duration;
/// use unspool::schedulers::workers::Workers;
/// use unspool::{Thread, Trace};
///
/// let (main, handle) = Thread::with_handle(unspool::time::sleep(Duration::from_millis(1)));
/// let mut ready = VecDeque::from([main]);
/// Workers::new()?.enter(|workers| {
///     while !handle.is_finished() {
///         let Some(thread) = ready.pop_front() else {
///             ready.extend(workers.poll(None)?);
///             continue;
///         };
///         match thread.force() {
///             Trace::Fork(child, parent) => ready.extend([child, parent]),
///             Trace::Yield(rest) => ready.push_back(rest),
///             Trace::Nbio(effect) => ready.push_back(effect.defer()),
///             other => workers.answer(other),
///         }
///     }
///     std::io::Result::Ok(())
/// })?;
/// # std::io::Result::Ok(())
/// ```
pub struct Workers {
    world: World,
    remote: Remote,
    common: Common,
    parking: Parking,
    /// Ready, and not yet given to the loop.
    woken: VecDeque<Thread>,
}

/// The part of a [`Workers`] that other OS threads can reach.
#[derive(Clone)]
pub(super) struct Remote {
    pub(super) inbox: Arc<Inbox<Thread>>,
    poller: Arc<Poller>,
    timers: Arc<Timers>,
}

impl Workers {
    /// Makes workers with the default settings. They start no OS thread until a job needs one.
    pub fn new() -> io::Result<Self> {
        Self::sharing(Common::new(Setup::default())?)
    }

    pub(super) fn sharing(common: Common) -> io::Result<Self> {
        let poller = Arc::new(Poller::new(common.backend).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot make a worker's poller: {error}"))
        })?);
        let bell = Arc::clone(&poller);
        let inbox = Arc::new(Inbox::new(Box::new(move || bell.notify())));
        let timers = Arc::new(Timers::new());
        Ok(Self {
            world: common.world(timers.clone()),
            parking: Parking::new(&inbox),
            remote: Remote { inbox, poller, timers },
            common,
            woken: VecDeque::new(),
        })
    }

    /// Makes these workers the [`World`] of the threads that `body` forces.
    pub fn enter<R>(&mut self, body: impl FnOnce(&mut Self) -> R) -> R {
        self.world.clone().enter(|| body(self))
    }

    /// Does the usual thing with any node, and keeps its threads until [`poll`](Self::poll) returns
    /// them: at once if they are ready, and otherwise when what they wait for has come.
    ///
    /// A loop matches the nodes that it cares about and passes the rest here, so it also works with
    /// kinds of node that are added later.
    pub fn answer(&mut self, node: unspool::Trace) {
        use unspool::Trace;
        let ready = match node {
            Trace::Ret => None,
            Trace::Fork(child, parent) => {
                self.woken.push_back(child);
                Some(parent)
            }
            Trace::Yield(thread) => Some(thread),
            Trace::Nbio(effect) => Some(effect.defer()),
            Trace::Wait(wait, thread) => self.wait(wait, thread),
            Trace::Blio(job, thread) => self.blio(job, thread),
            #[allow(unreachable_patterns, reason = "reachable when compiled as an outside crate")]
            unknown => unreachable!("no worker answers a {} node", unknown.name()),
        };
        self.woken.extend(ready);
    }

    /// Returns the threads that are ready. If there are none it first sleeps, using no CPU, until
    /// there may be some or `timeout` has passed.
    ///
    /// Sockets and timers are served only in here, so a loop that always has work should call it
    /// now and then with a timeout of zero.
    pub fn poll(&mut self, timeout: Option<Duration>) -> io::Result<impl Iterator<Item = Thread>> {
        let Remote { inbox, poller, timers } = &self.remote;
        // Taken before the sleep is declared, so that a stand-in cannot swallow the bell.
        let mut turn = poller.turn();
        if timeout == Some(Duration::ZERO) || !self.woken.is_empty() {
            turn.wait(Some(Duration::ZERO))?;
        } else {
            let timer = timers.next_event().map(|at| at.saturating_duration_since(Instant::now()));
            let timeout = [timeout, timer].into_iter().flatten().min();
            inbox.sleep(|may_block| {
                turn.wait(if may_block { timeout } else { Some(Duration::ZERO) })
            })?;
        }
        turn.dispatch();
        timers.fire(Instant::now());
        Ok(self.take_woken())
    }

    /// The threads that are known to be ready, without asking the kernel.
    #[inline]
    pub(super) fn take_woken(&mut self) -> impl Iterator<Item = Thread> {
        self.remote.inbox.collect(&mut self.woken);
        std::iter::from_fn(|| self.woken.pop_front())
    }

    /// Returns the thread if it is ready already.
    #[inline]
    pub(super) fn wait(&mut self, mut wait: Wait, thread: Thread) -> Option<Thread> {
        let mut waits_for_source = false;
        for request in wait.drain() {
            match request {
                Request::Ready(request) => {
                    waits_for_source = true;
                    let interest = request.interest();
                    let source: Arc<dyn Any + Send + Sync> = request.subscribe();
                    // A source of another kind sets its own readiness.
                    if let Ok(descriptor) = source.downcast::<Descriptor>() {
                        descriptor.watch(&self.remote.poller, interest);
                    }
                }
                Request::Deadline(request) => self.remote.timers.arm(request),
                #[allow(
                    unreachable_patterns,
                    reason = "reachable when compiled as an outside crate"
                )]
                unknown => unreachable!("no worker answers {unknown:?}"),
            }
        }
        self.parking.park(thread, waits_for_source)
    }

    /// Returns the thread if it is ready already.
    pub(super) fn blio(&mut self, job: Blio, thread: Thread) -> Option<Thread> {
        self.common.pool.submit(job);
        self.parking.park(thread, false)
    }

    pub(super) fn remote(&self) -> &Remote {
        &self.remote
    }

    /// Drops every thread that is held here, and closes the inbox.
    pub(super) fn stop(&mut self) {
        let deadline = Instant::now() + IN_FLIGHT_GRACE;
        loop {
            self.woken.extend(self.parking.evict());
            self.take_woken().for_each(drop);
            if self.parking.residents() == 0 || Instant::now() >= deadline {
                break;
            }
            std::thread::sleep(Duration::from_micros(100));
        }
        drop(self.remote.inbox.close());
        self.remote.poller.release_all();
    }
}

impl Remote {
    /// Serves the sockets and timers of a loop that is stuck in a step, and takes the threads that
    /// are ready there and free to move.
    pub(super) fn stand_in(&self) -> VecDeque<Thread> {
        // A failure is the owner's to report, when it next polls.
        if let Some(mut turn) = self.poller.try_turn()
            && turn.wait(Some(Duration::ZERO)).is_ok()
        {
            turn.dispatch();
        }
        self.timers.fire(Instant::now());
        self.inbox.take_if(|thread| thread.pinned_to().is_none())
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        // The loop may still hold threads that once parked here, so there is no waiting for them.
        self.enter(|workers| {
            workers.woken.extend(workers.parking.evict());
            workers.take_woken().for_each(drop);
            drop(workers.remote.inbox.close());
        });
        self.remote.poller.release_all();
    }
}

impl fmt::Debug for Workers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Workers").field("backend", &self.common.backend).finish_non_exhaustive()
    }
}
