//! What each group of threads reads and writes, and how fast it may.

use super::super::chance::Random;
use super::super::policies::Group;
use super::super::sync::atomic::{AtomicU64, Ordering::Relaxed};
use super::super::sync::{Mutex, lock};
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::{Duration, Instant};
use unspool::trace::{Answer, IoCall, IoKind, Layer};
use unspool::world::now;

/// One call may take this fraction of a second of its group's bandwidth, and an idle group saves up
/// as much.
const SLICES_A_SECOND: u32 = 20;
const SLICE: Duration = Duration::from_millis(1000 / SLICES_A_SECOND as u64);
/// A call that waits looks at its limit again this often, in case that has changed.
const MAX_PAUSE: Duration = Duration::from_millis(250);

/// A layer that counts the calls and bytes of each [`Group`], and limits its bandwidth. Clones are
/// the same one. It needs no particular policy.
///
/// ```
/// use unspool::schedulers::layers::Accounting;
/// use unspool::schedulers::policies::Group;
///
/// let (accounting, tenant) = (Accounting::new(), Group::new("acme", Group::DEFAULT_WEIGHT));
/// accounting.limit(&tenant, Some(1 << 20));
/// let (layer, theirs) = (accounting.clone(), tenant.clone());
/// unspool::Runtime::builder().layer(move || layer.clone()).build()?.run(async {
///     unspool::this_thread::set_tag(theirs);
///     let (_reader, writer) = unspool::io::pipe()?;
///     writer.write_all(b"hello").await
/// })?;
/// assert_eq!(accounting.usage(&tenant).bytes_sent, 5);
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Accounting {
    ledger: Arc<Mutex<Ledger>>,
    /// The last group's, since calls come in runs.
    last: Option<(u64, Arc<Meter>)>,
}

/// Meters by their group's serial. Those of groups that are gone are swept out whenever the number
/// has doubled.
#[derive(Debug, Default)]
struct Ledger {
    meters: BTreeMap<u64, (WeakGroup, Arc<Meter>)>,
    sweep_at: usize,
}

type WeakGroup = std::sync::Weak<dyn Send + Sync>;

/// What the threads of one [`Group`] have done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// Calls of any kind that had a result, other than `WouldBlock`.
    pub calls: u64,
    /// From sockets and pipes.
    pub bytes_received: u64,
    /// To sockets and pipes.
    pub bytes_sent: u64,
    /// From files. What `send_file` sends without copying is not read.
    pub bytes_read: u64,
    /// To files.
    pub bytes_written: u64,
}

#[derive(Debug, Default)]
struct Meter {
    calls: AtomicU64,
    /// Received, sent, read and written.
    bytes: [AtomicU64; 4],
    /// In bytes a second, or 0 for no limit.
    rate: AtomicU64,
    bucket: Mutex<Bucket>,
}

#[derive(Debug, Default)]
struct Bucket {
    /// When all the bytes so far would have been moved at the limit.
    paid_until: Option<Instant>,
    jitter: Random,
}

impl Accounting {
    /// Has no counts and no limits yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// What the group's threads have done under this layer.
    pub fn usage(&self, group: &Group) -> Usage {
        let meter = self.meter(group);
        let [bytes_received, bytes_sent, bytes_read, bytes_written] =
            meter.bytes.each_ref().map(|bytes| bytes.load(Relaxed));
        Usage {
            calls: meter.calls.load(Relaxed),
            bytes_received,
            bytes_sent,
            bytes_read,
            bytes_written,
        }
    }

    /// Limits what the group sends and receives on sockets and pipes, both together, over all workers.
    /// Files are not limited. It may be changed at any time, and `None` lifts it.
    ///
    /// Calls are shortened and delayed, and never fail. Only bytes that were moved are charged. Calls
    /// that wait take turns at random, and each wakes about ten times a second to look.
    ///
    /// # Panics
    /// If the limit is zero.
    #[track_caller]
    pub fn limit(&self, group: &Group, bytes_a_second: Option<u64>) {
        assert!(bytes_a_second != Some(0), "a bandwidth limit is at least 1 byte a second");
        let meter = self.meter(group);
        meter.rate.store(bytes_a_second.unwrap_or(0), Relaxed);
        lock(&meter.bucket).paid_until = None;
    }

    fn meter(&self, group: &Group) -> Arc<Meter> {
        let Ledger { meters, sweep_at } = &mut *lock(&self.ledger);
        if meters.len() > *sweep_at {
            meters.retain(|_, (group, _)| group.strong_count() > 0);
            *sweep_at = 2 * meters.len();
        }
        let entry =
            meters.entry(group.serial()).or_insert_with(|| (group.downgrade(), Arc::default()));
        Arc::clone(&entry.1)
    }

    #[inline]
    fn meter_of(&mut self, call: &IoCall<'_>) -> Option<&Meter> {
        call.with_tag(|group: &Group| {
            if self.last.as_ref().is_none_or(|(serial, _)| *serial != group.serial()) {
                self.last = Some((group.serial(), self.meter(group)));
            }
        })?;
        self.last.as_ref().map(|(_, meter)| &**meter)
    }
}

impl Meter {
    /// The limit, if there is one for this call.
    #[inline]
    fn rate_for(&self, call: &IoCall<'_>) -> Option<u64> {
        Some(self.rate.load(Relaxed))
            .filter(|rate| *rate > 0 && !call.is_file() && call.requested().is_some())
    }

    fn admit(&self, rate: u64) -> Answer {
        let Bucket { paid_until, jitter } = &mut *lock(&self.bucket);
        let debt =
            paid_until.map_or(Duration::ZERO, |until| until.saturating_duration_since(now()));
        if debt.is_zero() {
            let slice = rate / u64::from(SLICES_A_SECOND);
            return Answer::at_most(slice.try_into().unwrap_or(usize::MAX));
        }
        // Or the call that has just gone would be the first again.
        let jitter = Duration::from_nanos(jitter.up_to(SLICE.as_nanos() as u64));
        Answer::ask_again_after(debt.min(MAX_PAUSE) + jitter)
    }

    fn charge(&self, rate: u64, bytes: usize) {
        let (now, mut bucket) = (now(), lock(&self.bucket));
        let earliest = now.checked_sub(SLICE).unwrap_or(now);
        let start = bucket.paid_until.map_or(now, |until| until.max(earliest));
        bucket.paid_until = Some(start + Duration::from_secs_f64(bytes as f64 / rate as f64));
    }
}

impl Layer for Accounting {
    fn on_call(&mut self, call: &IoCall<'_>) -> Answer {
        let Some(meter) = self.meter_of(call) else { return Answer::GO };
        meter.rate_for(call).map_or(Answer::GO, |rate| meter.admit(rate))
    }

    fn on_result(&mut self, call: &IoCall<'_>, result: Result<usize, &io::Error>) {
        let Some(meter) = self.meter_of(call) else { return };
        if !result.is_err_and(|error| error.kind() == ErrorKind::WouldBlock) {
            meter.calls.fetch_add(1, Relaxed);
        }
        let count = result.unwrap_or(0);
        let column = 2 * usize::from(call.is_file()) + usize::from(call.kind() == IoKind::Write);
        meter.bytes[column].fetch_add(count as u64, Relaxed);
        if let Some(rate) = meter.rate_for(call) {
            meter.charge(rate, count);
        }
    }

    fn wants_nodes(&self) -> bool {
        false
    }

    fn for_detached_step(&self) -> Option<Box<dyn Layer + Send + Sync>> {
        Some(Box::new(self.clone()))
    }
}
