//! Checks that a [`Policy`] keeps its side of the contract. Every built-in one passes.
//!
//! ```
//! use unspool::schedulers::conformance;
//! use unspool::schedulers::policies::RoundRobin;
//!
//! conformance::check(|count| (0..count).map(|_| RoundRobin::default()).collect()).unwrap();
//! ```
//!
//! The first checks call the policy by hand. The others run programs on a real runtime, with one
//! worker and with two: forks, yields, channels, timers, a socket pair, the blocking pool, pinned
//! threads, cancellation, shutdown, and [swaps](super::policies::PolicySwitch) to and from the policy.
//! Their threads have no tags, so this does not test what your
//! policy is *for*. A policy that lets a busy thread starve others, as last in, first out does,
//! fails one check, which [`Failures::is_only_starvation`] lets you excuse. Later releases may check
//! more of the same contract.

mod by_hand;
mod programs;
mod swapping;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use std::{fmt, panic};
use unspool::Runtime;
use unspool::trace::{Layer, Policy, ThreadId, Trace, Verdict};

/// A check that has not ended in this time has hung. On a sound policy each takes milliseconds.
const PATIENCE: Duration = Duration::from_secs(20);

/// Runs every check on the policies that `make` gives, which gets the number of workers as for
/// [`Builder::policies`](super::Builder::policies).
///
/// # Errors
/// With each check that failed, and why. One that hangs fails after 20 seconds, and may leave an OS
/// thread behind.
pub fn check<P: Policy>(
    make: impl Fn(usize) -> Vec<P> + Send + Sync + 'static,
) -> Result<(), Failures> {
    check_within(PATIENCE, make)
}

/// Like [`check`], with another limit on the time of each check.
pub fn check_within<P: Policy>(
    patience: Duration,
    make: impl Fn(usize) -> Vec<P> + Send + Sync + 'static,
) -> Result<(), Failures> {
    let (make, mut failures) = (Arc::new(make), Vec::new());
    for workers in [1, 2] {
        let mut attempt = |check, run: Box<dyn FnOnce(Abort) + Send>| {
            let reason = contain(patience, run).err();
            failures.extend(reason.map(|reason| Failure { check, workers, reason }));
        };
        for (name, check) in by_hand::all() {
            let make = Arc::clone(&make);
            attempt(name, Box::new(move |_| check(by_hand::start(make(workers), workers))));
        }
        for (name, program) in programs::ALL {
            let make = Arc::clone(&make);
            let run = move |abort: Abort| {
                let builder =
                    Runtime::builder().workers(workers).policies(move |count| make(count));
                let runtime = builder.layer(move || abort.clone()).build();
                program(&runtime.unwrap_or_else(|error| panic!("cannot build a runtime: {error}")));
            };
            attempt(name, Box::new(run));
        }
        let make = Arc::clone(&make);
        attempt(swapping::NAME, Box::new(move |abort| swapping::check(workers, make, abort)));
    }
    if failures.is_empty() { Ok(()) } else { Err(Failures(failures)) }
}

/// Runs a check on an OS thread of its own, and turns a panic or a hang into words.
fn contain(patience: Duration, run: Box<dyn FnOnce(Abort) + Send>) -> Result<(), String> {
    let (abort, (sender, outcome)) = (Abort(Arc::default()), mpsc::channel());
    let theirs = abort.clone();
    let run =
        move || drop(sender.send(panic::catch_unwind(panic::AssertUnwindSafe(|| run(theirs)))));
    std::thread::Builder::new().spawn(run).map_err(|error| format!("cannot start it: {error}"))?;
    let outcome = outcome.recv_timeout(patience);
    abort.0.store(true, Relaxed);
    outcome.map_err(|_| format!("it had not ended after {patience:?}"))?.map_err(|payload| {
        let text = payload.downcast_ref::<&str>().map(|text| (*text).to_owned());
        text.or_else(|| payload.downcast_ref::<String>().cloned()).unwrap_or("it panicked".into())
    })
}

/// Ends every thread that still runs once its check has been given up.
#[derive(Clone)]
struct Abort(Arc<AtomicBool>);

impl Layer for Abort {
    fn on_node(&mut self, _: ThreadId, node: &mut Trace) -> Verdict {
        if self.0.load(Relaxed) {
            *node = Trace::Ret;
        }
        Verdict::Pass
    }
}

/// The checks that a policy failed.
pub struct Failures(Vec<Failure>);

struct Failure {
    check: &'static str,
    workers: usize,
    reason: String,
}

impl Failures {
    /// Whether all that is wrong is that a busy thread can keep others from running.
    pub fn is_only_starvation(&self) -> bool {
        self.0.iter().all(|failure| failure.check == programs::STARVATION)
    }
}

impl fmt::Display for Failures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the policy does not conform:")?;
        self.0.iter().try_for_each(|Failure { check, workers, reason }| {
            write!(f, "\n    {check} (workers: {workers}): {reason}")
        })
    }
}

/// The same as `Display`, so that `unwrap` reads well.
impl fmt::Debug for Failures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Failures {}
