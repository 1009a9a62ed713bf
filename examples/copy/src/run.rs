//! What all threads of a copy share, and how they run blocking work and try it again.

use crate::decide::metadata::Identity;
use crate::decide::options::Options;
use crate::guard::Roots;
use crate::links::Links;
use crate::mounts;
use crate::moving::Deferred;
use crate::report::Report;
use crate::stop::Stop;
use rustix::fs::Mode;
use rustix::io::Errno;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;
use unspool::schedulers::workers::weighted::WeightedPool;
use unspool::sync::{RwLock, Semaphore};

/// How many folders are walked side by side. Memory grows with this and with their width.
pub const OPEN_FOLDERS: usize = 128;

/// As for a bare `/MT`. With fewer, a quick mount waits while each job is handed over.
const FEWEST_JOBS: usize = 8;

const STOP_INTERVAL: Duration = Duration::from_millis(100);

pub struct Run {
    pub options: Options,
    pub roots: Roots,
    /// The folders of the destination that are part of the source too.
    pub shared_folders: Vec<Identity>,
    pub report: Report,
    pub pool: WeightedPool,
    pub open_folders: Arc<Semaphore>,
    /// Whether any folder has opened at once. A single slow one may only have waited for a core.
    pub is_near: AtomicBool,
    pub stop: Stop,
    pub umask: u32,
    /// Large files share this. What finds the disk full tries once more with it alone, because
    /// a file that can never fit fills the disk until it fails.
    pub disk: RwLock<()>,
    pub deferred: Mutex<Vec<Deferred>>,
    pub has_failed_behind_link: AtomicBool,
    links: OnceLock<Links>,
    finding_links: unspool::sync::Mutex<()>,
    /// Held during a gap, so that `/IPG` limits all jobs together.
    gap: Mutex<()>,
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
            shared_folders: mounts::shared_folders(&options, &roots),
            options,
            roots,
            report,
            pool,
            open_folders,
            is_near: AtomicBool::new(false),
            stop,
            umask,
            disk: RwLock::new(()),
            deferred: Mutex::default(),
            has_failed_behind_link: AtomicBool::new(false),
            links: OnceLock::new(),
            finding_links: unspool::sync::Mutex::new(()),
            gap: Mutex::new(()),
        }
    }

    /// `None` before [`find_links`](Self::find_links).
    pub fn links(&self) -> Option<&Links> {
        self.links.get()
    }

    pub async fn find_links(self: &Arc<Self>) {
        let _alone = self.finding_links.lock().await;
        if self.links.get().is_none() {
            let _ = self.links.set(Links::find(self).await);
        }
    }

    /// Blocks for the time of `/IPG`.
    pub fn leave_gap(&self) -> io::Result<()> {
        let mut left = self.options.packet_gap;
        let _alone = (!left.is_zero()).then(|| self.gap.lock());
        while !left.is_zero() {
            self.check_stop()?;
            std::thread::sleep(left.min(STOP_INTERVAL));
            left = left.saturating_sub(STOP_INTERVAL);
        }
        Ok(())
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
        let (mut failures, mut alone) = (0, None);
        loop {
            let (run, job) = (Arc::clone(self), job.clone());
            let error = match self.pool.run(weight, move || job(&run)).await {
                Ok(value) => return Some(value),
                Err(error) => error,
            };
            if alone.take().is_none() && is_full(&error) {
                alone = Some(self.disk.write().await);
                continue;
            }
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
        self.report.error(&path, &format_args!("{error}{sequel}"));
        retries && self.stop.sleep(wait).await
    }
}

pub fn source_changed() -> io::Error {
    io::Error::new(ErrorKind::ResourceBusy, "the source changed while it was being copied")
}

pub fn destination_changed() -> io::Error {
    io::Error::other("the destination changed during the run, and is kept")
}

/// For a call that makes a name. File systems refuse a name with any of these.
pub fn naming_error(errno: Errno) -> io::Error {
    match errno {
        Errno::INVAL | Errno::ILSEQ | Errno::NOENT => {
            io::Error::other(format!("the destination may not allow this name: {errno}"))
        }
        _ => errno.into(),
    }
}

pub fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}

pub fn can_pass(error: &io::Error) -> bool {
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
