//! What all threads of a copy share, and how they run blocking work and try it again.

use crate::guard::Roots;
use crate::options::Options;
use crate::report::Report;
use crate::stop::Stop;
use crate::text::printable;
use rustix::fs::Mode;
use rustix::io::Errno;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use unspool::schedulers::workers::weighted::WeightedPool;
use unspool::sync::Semaphore;

/// How many folders are walked side by side. Memory grows with this and with their width.
pub const OPEN_FOLDERS: usize = 128;

/// As for a bare `/MT`. With fewer, a quick mount waits while each job is handed over.
const FEWEST_JOBS: usize = 8;

pub struct Run {
    pub options: Options,
    pub roots: Roots,
    pub report: Report,
    pub pool: WeightedPool,
    pub open_folders: Arc<Semaphore>,
    /// Whether any folder has opened at once. A single slow one may only have waited for a core.
    pub is_near: AtomicBool,
    pub stop: Stop,
    pub umask: u32,
}

impl Run {
    pub fn new(options: Options, roots: Roots, report: Report, stop: Stop) -> Self {
        let pool = match options.os_threads {
            Some(count) => WeightedPool::builder().fixed_jobs(count).build(),
            None => WeightedPool::builder().min_jobs(FEWEST_JOBS).build(),
        };
        // With no mask a file is made with its final mode, which saves a round trip.
        let umask = rustix::process::umask(Mode::empty()).bits() as _;
        let open_folders = Arc::new(Semaphore::new(OPEN_FOLDERS));
        Self {
            options,
            roots,
            report,
            pool,
            open_folders,
            is_near: AtomicBool::new(false),
            stop,
            umask,
        }
    }

    pub fn check_stop(&self) -> io::Result<()> {
        if self.stop.is_asked() { Err(Errno::CANCELED.into()) } else { Ok(()) }
    }

    /// Runs `job` in the pool until it succeeds or is given up on, which is reported.
    pub async fn attempt<T: Send + 'static>(
        self: &Arc<Self>,
        weight: u64,
        path: impl Fn() -> PathBuf,
        job: impl Fn(&Run) -> io::Result<T> + Clone + Send + 'static,
    ) -> Option<T> {
        let mut failures = 0;
        loop {
            let (run, job) = (Arc::clone(self), job.clone());
            let error = match self.pool.run(weight, move || job(&run)).await {
                Ok(value) => return Some(value),
                Err(error) => error,
            };
            failures += 1;
            if !self.wait_to_retry(path(), error, failures).await {
                return None;
            }
        }
    }

    /// Reports `error`, and returns whether to try again. Waiting holds no room in the pool.
    pub async fn wait_to_retry(&self, path: PathBuf, error: io::Error, failures: u64) -> bool {
        if Errno::from_io_error(&error) == Some(Errno::CANCELED) && self.stop.is_asked() {
            return false;
        }
        let wait = self.options.retry_wait;
        let retries = failures <= self.options.retries && can_pass(&error);
        let sequel = if retries { format!("; retrying in {wait:?}") } else { String::new() };
        self.report.error(&format!("ERROR {}: {error}{sequel}", printable(path)));
        retries && self.stop.sleep(wait).await
    }
}

pub fn source_changed() -> io::Error {
    io::Error::new(ErrorKind::ResourceBusy, "the source changed while it was being copied")
}

fn can_pass(error: &io::Error) -> bool {
    const PASSING: [Errno; 17] = [
        Errno::AGAIN,
        Errno::CONNABORTED,
        Errno::CONNREFUSED,
        Errno::CONNRESET,
        Errno::HOSTDOWN,
        Errno::HOSTUNREACH,
        Errno::INTR,
        Errno::IO,
        Errno::MFILE,
        Errno::NETDOWN,
        Errno::NETRESET,
        Errno::NETUNREACH,
        Errno::NFILE,
        Errno::NOMEM,
        Errno::NOTCONN,
        Errno::STALE,
        Errno::TIMEDOUT,
    ];
    error.kind() == ErrorKind::ResourceBusy
        || Errno::from_io_error(error).is_some_and(|errno| PASSING.contains(&errno))
}
