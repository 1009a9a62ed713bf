//! The seam between threads and the outside: the clock, the network, files and processes.
//!
//! [`time`](crate::time), [`net`](crate::net) and [`fs`](crate::fs) never call the operating
//! system. They reach it through the [`World`] that the scheduler has entered, so the same program
//! runs on whatever implements [`Clock`], [`Network`] and [`FileSystem`]. In the same way,
//! [`signal`](crate::signal) has a [`SignalSource`], [`process`](crate::process) has [`Processes`],
//! and [`stdio`](crate::stdio) has [`StandardStreams`].
//!
//! A world only does things. When they happen is up to the scheduler: a socket is read when the
//! scheduler [allows](crate::Thread::force_within) it or in an [`Nbio`](crate::Trace::Nbio) node, a
//! file in an [`Aio`](crate::Trace::Aio) node, and no timer starts and no socket is watched except
//! through a [`Wait`](crate::Trace::Wait) node.
//!
//! A runtime takes a network or a file system in place of the kernel's. This one has no files:
//!
//! ```
//! use std::io::{self, ErrorKind};
//! use std::path::Path;
//! use std::sync::Arc;
//! use unspool::world::{FileSystem, Metadata, OpenFile, OpenMode};
//!
//! struct Empty;
//!
//! impl FileSystem for Empty {
//!     fn open(&self, _: &Path, _: &OpenMode) -> io::Result<Arc<dyn OpenFile>> {
//!         Err(ErrorKind::NotFound.into())
//!     }
//!
//!     fn metadata(&self, _: &Path) -> io::Result<Metadata> {
//!         Err(ErrorKind::NotFound.into())
//!     }
//! }
//!
//! let runtime = unspool::Runtime::builder().files(Arc::new(Empty)).build()?;
//! let error = runtime.run(unspool::fs::metadata("/")).unwrap_err();
//! assert_eq!(error.kind(), ErrorKind::NotFound);
//! # io::Result::Ok(())
//! ```

mod buffer;
mod clock;
mod files;
mod network;
mod process;
mod readiness;
mod signal;
mod stdio;

pub use buffer::Buffer;
pub use clock::{Clock, TimerId, now};
pub use files::*;
pub use network::*;
pub use process::{Process, Processes, Spawned};
pub use readiness::*;
pub use signal::*;
pub use stdio::{StandardStream, StandardStreams};

use crate::{JoinError, Thread};
use std::cell::RefCell;
use std::fmt;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Instant;

/// The clock, network, file system and other parts that a scheduler gives its threads. Clones share them.
#[derive(Clone)]
pub struct World(Arc<WorldBuilder>);

/// Puts a [`World`] together. Calls to a part that was left out fail as unsupported.
#[must_use]
pub struct WorldBuilder {
    clock: Arc<dyn Clock>,
    network: Option<Arc<dyn Network>>,
    files: Option<Arc<dyn FileSystem>>,
    signals: Option<Arc<dyn SignalSource>>,
    processes: Option<Arc<dyn Processes>>,
    stdio: Option<Arc<dyn StandardStreams>>,
    on_unjoined_failure: Option<Box<dyn Fn(JoinError) + Send + Sync>>,
    choose: Option<Box<dyn Fn(usize) -> usize + Send + Sync>>,
    start: Option<Box<dyn Fn(Thread) + Send + Sync>>,
    /// Any fixed time, so that a deadline can be kept as one number.
    epoch: Instant,
}

std::thread_local!(static ENTERED: RefCell<Option<World>> = const { RefCell::new(None) });

impl WorldBuilder {
    /// Sets what [`net`](crate::net) uses.
    pub fn network(self, network: Arc<dyn Network>) -> Self {
        Self { network: Some(network), ..self }
    }

    /// Sets what [`fs`](crate::fs) uses.
    pub fn files(self, files: Arc<dyn FileSystem>) -> Self {
        Self { files: Some(files), ..self }
    }

    /// Sets what [`signal`](crate::signal) uses. A world without this part hears the operating
    /// system's signals, if its network [takes descriptors](Network::adopt_descriptor).
    pub fn signals(self, signals: Arc<dyn SignalSource>) -> Self {
        Self { signals: Some(signals), ..self }
    }

    /// Sets what [`process`](crate::process) uses.
    pub fn processes(self, processes: Arc<dyn Processes>) -> Self {
        Self { processes: Some(processes), ..self }
    }

    /// Sets what [`stdio`](crate::stdio) uses.
    pub fn stdio(self, stdio: Arc<dyn StandardStreams>) -> Self {
        Self { stdio: Some(stdio), ..self }
    }

    /// Sets who hears of a thread that failed with nobody to join it, in place of standard error.
    pub fn on_unjoined_failure(self, report: impl Fn(JoinError) + Send + Sync + 'static) -> Self {
        Self { on_unjoined_failure: Some(Box::new(report)), ..self }
    }

    /// Sets who makes the choices that are otherwise random, such as which branch of a
    /// [`select`](crate::future::select) goes first. `choose(n)` gives a number below `n`.
    pub fn choices(self, choose: impl Fn(usize) -> usize + Send + Sync + 'static) -> Self {
        Self { choose: Some(Box::new(choose)), ..self }
    }

    /// Sets who takes a thread that is [forked](crate::Fork::now) where no step is running to make a
    /// node of it: in a blocking job, or in a destructor of a thread that the scheduler drops.
    pub fn on_outside_fork(self, start: impl Fn(Thread) + Send + Sync + 'static) -> Self {
        Self { start: Some(Box::new(start)), ..self }
    }

    /// Makes the world.
    pub fn build(self) -> World {
        World(Arc::new(self))
    }
}

impl World {
    /// Starts a world that has only a clock.
    pub fn builder(clock: Arc<dyn Clock>) -> WorldBuilder {
        WorldBuilder {
            clock,
            network: None,
            files: None,
            signals: None,
            processes: None,
            stdio: None,
            on_unjoined_failure: None,
            choose: None,
            start: None,
            epoch: Instant::now(),
        }
    }

    /// Makes this the world of every thread that is forced on this OS thread during `body`.
    pub fn enter<R>(&self, body: impl FnOnce() -> R) -> R {
        struct Restore(Option<World>);

        impl Drop for Restore {
            fn drop(&mut self) {
                drop(ENTERED.try_with(|entered| entered.replace(self.0.take())));
            }
        }

        // A runtime that lives in a thread-local may be dropped after this one is.
        let outer = ENTERED.try_with(|entered| entered.replace(Some(self.clone())));
        let _restore = Restore(outer.ok().flatten());
        body()
    }

    /// `access` must not enter a world.
    #[inline]
    pub(crate) fn try_with<R>(access: impl FnOnce(&Self) -> R) -> Option<R> {
        ENTERED.try_with(|entered| entered.borrow().as_ref().map(access)).ok().flatten()
    }

    /// # Panics
    /// If no world has been entered.
    #[inline]
    #[track_caller]
    pub(crate) fn with<R>(access: impl FnOnce(&Self) -> R) -> R {
        Self::try_with(access).expect(
            "unspool's sockets, files and timers were used outside an unspool runtime: run this \
             code with `unspool::run`, or have its scheduler call `Workers::enter` or `World::enter`",
        )
    }

    #[inline]
    pub(crate) fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    #[inline]
    pub(crate) fn clock(&self) -> &dyn Clock {
        &*self.0.clock
    }

    #[inline]
    pub(crate) fn epoch(&self) -> Instant {
        self.0.epoch
    }

    /// Gives the thread back if there is no world here that takes it.
    pub(crate) fn try_start(thread: Thread) -> Option<Thread> {
        let world = Self::try_with(Self::clone);
        let Some(start) = world.as_ref().and_then(|world| world.0.start.as_ref()) else {
            return Some(thread);
        };
        start(thread);
        None
    }

    #[track_caller]
    pub(crate) fn network() -> io::Result<Arc<dyn Network>> {
        Self::with(|world| world.0.network.clone()).ok_or_else(|| unsupported("a network"))
    }

    #[track_caller]
    pub(crate) fn files() -> io::Result<Arc<dyn FileSystem>> {
        Self::with(|world| world.0.files.clone()).ok_or_else(|| unsupported("a file system"))
    }

    #[track_caller]
    pub(crate) fn signals() -> Option<Arc<dyn SignalSource>> {
        Self::with(|world| world.0.signals.clone())
    }

    #[track_caller]
    pub(crate) fn processes() -> io::Result<Arc<dyn Processes>> {
        Self::with(|world| world.0.processes.clone()).ok_or_else(|| unsupported("child processes"))
    }

    #[track_caller]
    pub(crate) fn stdio() -> io::Result<Arc<dyn StandardStreams>> {
        Self::with(|world| world.0.stdio.clone()).ok_or_else(|| unsupported("standard streams"))
    }

    /// A number below `count`.
    #[inline]
    pub(crate) fn choose(count: usize) -> usize {
        let chosen = Self::try_with(|world| world.0.choose.as_ref().map(|choose| choose(count)));
        chosen.flatten().unwrap_or_else(|| fastrand::usize(..count))
    }

    pub(crate) fn report_unjoined(error: JoinError) {
        let world = Self::try_with(Self::clone);
        match world.as_ref().and_then(|world| world.0.on_unjoined_failure.as_ref()) {
            Some(report) => report(error),
            None => drop(writeln!(io::stderr(), "unspool: {error}, and nobody joined it")),
        }
    }
}

/// A random number below `count`, drawn as the [scheduler chooses](WorldBuilder::choices).
///
/// A future that picks at random, such as a combinator that polls its branches in any order, draws
/// here so that the [simulator](crate::schedulers::sim) can record, replay and search the choice.
/// It also works outside a runtime.
///
/// # Panics
/// If `count` is zero.
#[inline]
#[track_caller]
pub fn choose(count: usize) -> usize {
    assert!(count > 0, "`choose` needs at least one thing to choose from");
    World::choose(count)
}

fn unsupported(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, format!("this scheduler's world lacks {what}"))
}

impl fmt::Debug for World {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("World").finish_non_exhaustive()
    }
}

impl fmt::Debug for WorldBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WorldBuilder").finish_non_exhaustive()
    }
}
