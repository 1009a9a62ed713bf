//! An OS thread that looks at an inspector, so that it works when no worker does.

use super::{Deadlock, Dump, Inspector, ThreadInfo, WorkerStats};
use std::collections::BTreeSet;
use std::io::{self, Write};
use std::time::{Duration, Instant};
use std::{fmt, future};
use unspool::cancel::Token;
use unspool::signal::Signal;
use unspool::sync::{Sender, unbounded};
use unspool::time::sleep;

/// The least time between two looks.
const MIN_PERIOD: Duration = Duration::from_millis(1);

/// Reports blocked workers and deadlocks, and dumps the threads on a signal. Dropping it ends its OS
/// thread.
///
/// ```
/// use std::time::Duration;
/// use unspool::schedulers::layers::Inspector;
/// use unspool::signal::Signal;
///
/// let inspector = Inspector::new();
/// let _watchdog = (inspector.watchdog())
///     .stall_limit(Duration::from_millis(250))
///     .dump_on(Signal::USER_1)
///     .start()?;
/// let runtime = unspool::Runtime::builder().layer(move || inspector.layer()).build()?;
/// # std::io::Result::Ok(())
/// ```
#[derive(Debug)]
#[must_use = "dropping a watchdog stops it"]
pub struct Watchdog {
    stop: Token,
    os_thread: Option<std::thread::JoinHandle<()>>,
}

/// Settings for a [`Watchdog`].
#[must_use]
pub struct WatchdogBuilder {
    inspector: Inspector,
    stall_limit: Duration,
    deadlock_period: Duration,
    signal: Option<Signal>,
    report: Box<dyn FnMut(Report) + Send>,
}

/// What a [`Watchdog`] has to say.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Report {
    /// A step has passed the limit. Each is reported once, while it is still running.
    Stall(Stall),
    /// A deadlock has formed. Each is reported once.
    Deadlock(Deadlock),
    /// The signal came.
    #[non_exhaustive]
    Dump {
        /// The threads.
        dump: Dump,
        /// The counters.
        workers: Vec<WorkerStats>,
    },
}

/// A step that is keeping its worker from all else.
#[derive(Clone, Debug)]
pub struct Stall {
    pub(super) worker: usize,
    pub(super) since: Instant,
    pub(super) duration: Duration,
    pub(super) thread: ThreadInfo,
}

impl Stall {
    /// The worker's index.
    pub fn worker(&self) -> usize {
        self.worker
    }

    /// How long the step had run.
    pub fn duration(&self) -> Duration {
        self.duration
    }

    /// The thread whose step it is.
    pub fn thread(&self) -> &ThreadInfo {
        &self.thread
    }
}

impl WatchdogBuilder {
    pub(super) fn new(inspector: Inspector) -> Self {
        Self {
            inspector,
            stall_limit: Duration::from_millis(100),
            deadlock_period: Duration::from_secs(1),
            signal: None,
            report: Box::new(|report| drop(writeln!(io::stderr(), "unspool: {report}"))),
        }
    }

    /// How long a step may run: 100 ms by default. It looks four times in this time, so a step that
    /// is only just too long may be missed.
    pub fn stall_limit(self, stall_limit: Duration) -> Self {
        Self { stall_limit, ..self }
    }

    /// How often it looks for deadlocks, which reads every thread: each second by default.
    pub fn deadlock_period(self, deadlock_period: Duration) -> Self {
        Self { deadlock_period, ..self }
    }

    /// Reports a dump each time that the process gets `signal`, whose default action is then off for
    /// good.
    pub fn dump_on(self, signal: Signal) -> Self {
        Self { signal: Some(signal), ..self }
    }

    /// Who gets the reports, in place of standard error. It runs on the watchdog's OS thread.
    pub fn on_report(self, report: impl FnMut(Report) + Send + 'static) -> Self {
        Self { report: Box::new(report), ..self }
    }

    /// Starts it. The signal is caught from when this returns.
    ///
    /// # Errors
    /// If the signal cannot be caught, or the operating system refuses an OS thread or a descriptor.
    pub fn start(self) -> io::Result<Watchdog> {
        let (stop, (started, has_started)) = (Token::new(), std::sync::mpsc::channel());
        let runtime = unspool::Runtime::builder().workers(1).build()?;
        let watch = stop.run(self.watch(started));
        let os_thread = std::thread::Builder::new().name("unspool-watchdog".into());
        let os_thread = os_thread.spawn(move || runtime.run(watch).unwrap_or_default())?;
        let watchdog = Watchdog { stop, os_thread: Some(os_thread) };
        has_started.recv().map_err(io::Error::other)?.map(|()| watchdog)
    }

    async fn watch(mut self, started: std::sync::mpsc::Sender<io::Result<()>>) {
        let signals = match self.signal.map(Signal::listen).transpose() {
            Ok(signals) => (started.send(Ok(())), signals).1,
            Err(error) => return drop(started.send(Err(error))),
        };
        let (inspector, (sender, reports)) = (&self.inspector, unbounded());
        let dump = async {
            while let Some(signals) = &signals
                && signals.recv().await.is_ok()
            {
                let _ = sender.try_send(Report::Dump {
                    dump: inspector.dump(),
                    workers: inspector.workers(),
                });
            }
            future::pending::<()>().await;
        };
        let deliver = async {
            while let Ok(report) = reports.recv().await {
                (self.report)(report);
            }
        };
        unspool::join!(
            watch_steps(inspector, self.stall_limit, &sender),
            watch_locks(inspector, self.deadlock_period, &sender),
            dump,
            deliver,
        );
    }
}

async fn watch_steps(inspector: &Inspector, limit: Duration, reports: &Sender<Report>) {
    let mut known = BTreeSet::new();
    loop {
        sleep(MIN_PERIOD.max(limit / 4)).await;
        let stalls = inspector.stalls(limit);
        let identity = |stall: &Stall| (stall.worker, stall.since);
        let old = std::mem::replace(&mut known, stalls.iter().map(identity).collect());
        for stall in stalls.into_iter().filter(|stall| !old.contains(&identity(stall))) {
            let _ = reports.try_send(Report::Stall(stall));
        }
    }
}

async fn watch_locks(inspector: &Inspector, period: Duration, reports: &Sender<Report>) {
    let mut known = BTreeSet::new();
    loop {
        sleep(MIN_PERIOD.max(period)).await;
        let deadlocks = inspector.deadlocks();
        let identity = |it: &Deadlock| Vec::from_iter(it.threads().iter().map(ThreadInfo::number));
        let old = std::mem::replace(&mut known, deadlocks.iter().map(identity).collect());
        for deadlock in deadlocks.into_iter().filter(|it| !old.contains(&identity(it))) {
            let _ = reports.try_send(Report::Deadlock(deadlock));
        }
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        self.stop.cancel();
        // A report may drop its own watchdog. A panic in one has been shown already.
        let is_other =
            |it: &std::thread::JoinHandle<()>| it.thread().id() != std::thread::current().id();
        let _ = self.os_thread.take().filter(is_other).map(std::thread::JoinHandle::join);
    }
}

impl fmt::Display for Stall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self { worker, duration, .. }, thread) = (self, &self.thread);
        write!(
            f,
            "worker {worker} has been blocked for {duration:.1?} by {}, {}",
            thread.label(),
            thread.origin()
        )
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stall(stall) => stall.fmt(f),
            Self::Deadlock(deadlock) => deadlock.fmt(f),
            Self::Dump { dump, workers } => {
                dump.fmt(f)?;
                workers
                    .iter()
                    .zip(0..)
                    .try_for_each(|(stats, index)| write!(f, "\nworker {index}: {stats}"))
            }
        }
    }
}

impl fmt::Debug for WatchdogBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WatchdogBuilder")
            .field("stall_limit", &self.stall_limit)
            .finish_non_exhaustive()
    }
}
