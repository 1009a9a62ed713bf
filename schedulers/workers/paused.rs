//! Workers whose loop stops and goes on later, perhaps on another OS thread.

use super::aio::Driver;
use super::blocking::{EnterRuntime, Surroundings, WayBack};
use super::parking::Parking;
use super::{Common, Remote, STOP_PATIENCE, Workers};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;
use unspool::Thread;
use unspool::world::World;

/// The parts of [`Workers`] that may change OS thread, which is all but an io_uring. Its mailbox
/// stays closed, so the pool and the poller stand in. Dropping this drops the threads that wait.
pub(crate) struct PausedWorkers {
    world: World,
    remote: Remote,
    common: Arc<Common>,
    parking: Arc<Parking>,
    way_back: Option<Arc<WayBack>>,
}

impl PausedWorkers {
    /// `start` takes the threads that blocking jobs fork.
    pub(crate) fn new(
        remote: Remote,
        common: Arc<Common>,
        enter_runtime: EnterRuntime,
        start: impl Fn(Thread) + Send + Sync + 'static,
    ) -> Self {
        drop(remote.mailbox.close());
        let world = common.world(remote.timers.clone(), start);
        let surroundings = Surroundings { world: world.clone(), enter_runtime };
        let way_back = Some(WayBack::new(&remote, surroundings));
        Self { world, parking: Parking::new(&remote), remote, common, way_back }
    }

    /// Runs `body` with the workers entered. It must take the threads that they have woken.
    pub(crate) fn resume<R>(&mut self, body: impl FnOnce(&mut Workers) -> R) -> R {
        self.workers(self.way_back.clone(), true).enter(body)
    }

    fn workers(&self, way_back: Option<Arc<WayBack>>, goes_on_later: bool) -> Workers {
        let driver = Driver::new(self.remote.mailbox.clone(), self.common.clone());
        Workers {
            world: self.world.clone(),
            remote: self.remote.clone(),
            common: self.common.clone(),
            parking: self.parking.clone(),
            driver: Rc::new(RefCell::new(driver)),
            woken: VecDeque::new(),
            way_back,
            goes_on_later,
        }
    }

    /// Adds every thread that waits here to `ready`, which holds all the loop's other threads. That
    /// wakes them early, which is always safe.
    pub(crate) fn evict(&mut self, ready: &mut VecDeque<Thread>) {
        let deadline = Instant::now() + STOP_PATIENCE;
        loop {
            ready.extend(self.parking.evict());
            self.remote.inbox.collect(ready);
            // One that is missing is in the hands of a waker, on its way to the inbox.
            let found = ready.iter().filter(|thread| self.parking.is_home_of(thread)).count();
            if found >= self.parking.residents() || Instant::now() >= deadline {
                return ready.iter_mut().for_each(|thread| self.parking.forget(thread));
            }
            std::thread::yield_now();
        }
    }
}

impl Drop for PausedWorkers {
    fn drop(&mut self) {
        let way_back = self.way_back.take();
        self.workers(way_back, false).enter(Workers::drop_all_threads);
    }
}
