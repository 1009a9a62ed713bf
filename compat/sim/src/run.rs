//! What an isolated OS thread has in place of the kernel's clocks, random bytes and ports.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, SystemTime};
use unspool::schedulers::sim::RunInfo;

/// The monotonic clock's first reading. It is behind the kernel's, so that a timed wait of `std`'s,
/// which hands the kernel a deadline, does not last for years.
const FIRST_UPTIME: Duration = Duration::from_secs(1);
/// For sockets of `std`'s that ask for any port. The virtual network's own choices are above these.
const PORTS: Range<u16> = 20_000..32_768;

thread_local! {
    /// Spares other OS threads a first use of `RUN`. That allocates, and an allocator may be the
    /// one that asks for the time.
    static IS_ISOLATED: Cell<bool> = const { Cell::new(false) };
    static RUN: OnceCell<Run> = const { OnceCell::new() };
}

pub(crate) struct Run {
    info: RunInfo,
    /// When random bytes were last drawn, and how many words of them at that time.
    drawn: Cell<(Duration, u64)>,
    next_port: Cell<u16>,
    /// The `sockaddr` that each of the kernel's sockets seems to be bound to, by inode.
    pub(crate) addresses: RefCell<BTreeMap<u64, Vec<u8>>>,
}

/// Isolates the calling OS thread, which must be new, for the rest of its life.
pub(crate) fn isolate(info: RunInfo) {
    let date = info.system_time();
    let (drawn, addresses) = Default::default();
    RUN.with(|run| _ = run.set(Run { info, drawn, next_port: PORTS.start.into(), addresses }));
    IS_ISOLATED.set(true);
    assert!(
        SystemTime::now() == date,
        "unspool-sim cannot isolate this run: `std` does not call its `clock_gettime`"
    );
}

/// Asks the calling OS thread's run, if it has one.
pub(crate) fn with_run<R>(ask: impl FnOnce(&Run) -> R) -> Option<R> {
    IS_ISOLATED.get().then(|| RUN.try_with(|run| run.get().map(ask)).ok()?)?
}

pub(crate) fn is_isolated() -> bool {
    IS_ISOLATED.get()
}

impl Run {
    pub(crate) fn uptime(&self) -> Duration {
        FIRST_UPTIME + self.info.elapsed()
    }

    pub(crate) fn since_epoch(&self) -> Duration {
        self.info.system_time().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default()
    }

    /// The stream starts afresh whenever time has moved. So a draw that only a process's first run
    /// makes, for a static, does not change the draws of later steps.
    pub(crate) fn random_word(&self) -> u64 {
        let (now, (last, count)) = (self.info.elapsed(), self.drawn.get());
        let count = if now == last { count + 1 } else { 1 };
        self.drawn.set((now, count));
        mix(mix(mix(self.info.entropy()) ^ now.as_nanos() as u64) ^ count)
    }

    pub(crate) fn any_port(&self) -> u16 {
        let port = self.next_port.get();
        self.next_port.set(if PORTS.contains(&(port + 1)) { port + 1 } else { PORTS.start });
        port
    }
}

/// One step of SplitMix64.
fn mix(word: u64) -> u64 {
    let word = word.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}
