//! What this crate keeps for each unspool runtime, whoever built it.

use super::drivers::Drivers;
use super::metrics::WorkerMetrics;
use std::fmt;
use std::num::NonZeroU64;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

#[derive(Default)]
pub(crate) struct State {
    pub(crate) id: OnceLock<Id>,
    /// Only a runtime from our builder has them.
    pub(crate) settings: OnceLock<Settings>,
    /// Each task that is alive holds a clone.
    pub(crate) tasks: Arc<()>,
    /// `time::pause` has been called, and `resume` has not.
    pub(crate) is_paused: AtomicBool,
    /// It is a `LocalRuntime`.
    pub(crate) is_local: AtomicBool,
}

pub(crate) struct Settings {
    pub(crate) is_multi_thread: bool,
    /// It has no layer of the program's, and no inspector.
    pub(crate) is_plain: bool,
    pub(super) drivers: Drivers,
    pub(super) name: Option<String>,
    pub(super) workers: Arc<[WorkerMetrics]>,
}

/// How a runtime runs its tasks.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RuntimeFlavor {
    /// On the caller of `block_on`. An unspool runtime of one worker, or a simulation, also says
    /// so.
    CurrentThread,
    /// On workers of its own.
    MultiThread,
}

/// Tells a runtime or a `LocalSet` from all others.
#[derive(Clone, Copy, Debug, Hash, PartialEq, Eq)]
pub struct Id(NonZeroU64);

impl Id {
    pub(crate) fn next() -> Self {
        static MADE: AtomicU64 = AtomicU64::new(0);
        Self(NonZeroU64::MIN.saturating_add(MADE.fetch_add(1, Relaxed)))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
