//! One limit on sending, shared among groups by weight.

use super::super::chance::Random;
use super::super::policies::Group;
use super::super::sync::{Mutex, lock};
use std::collections::BTreeMap;
use std::io;
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::{Duration, Instant};
use unspool::trace::{Answer, IoCall, IoKind, Layer};
use unspool::world::now;

/// Buckets are filled no more often than this, since that visits every active group.
const FILL_PERIOD: Duration = Duration::from_millis(5);
/// A write that must wait asks again after a random time up to this, so that writes take turns.
const MAX_PAUSE: Duration = Duration::from_millis(100);
/// A group counts as waiting for this long after a refusal, and can save up for as long.
const WAITING: Duration = Duration::from_millis(200);
/// How much of the limit is saved up while nobody waits.
const BURST: Duration = Duration::from_millis(50);
/// A group that has no debt is forgotten after this long without a write.
const FORGET_AFTER: Duration = Duration::from_secs(1);
/// A group with any credit may send this much, so that a low limit does not make tiny packets.
const MAX_OVERDRAFT: f64 = 16_384.0;
/// A write this short may overdraw twice as far, so a protocol's messages pass its bulk data.
const SHORT_WRITE: usize = 128;

/// A layer that limits what all [`Group`]s together send on sockets and pipes, and divides that
/// by their weights, however many threads each has. What one group leaves goes to the others.
///
/// It does for bytes what [`FairShares`](super::super::policies::FairShares) does for time, and
/// needs no particular policy. Threads without a group are not limited. Clones share the limit.
///
/// Writes are shortened and delayed, and never fail. Within a group they take turns at random, and
/// each that waits wakes about twenty times a second to look.
///
/// ```
/// use std::num::NonZeroU64;
/// use unspool::schedulers::layers::Bandwidth;
/// use unspool::schedulers::policies::Group;
///
/// let uplink = Bandwidth::new(NonZeroU64::new(1 << 20).unwrap());
/// unspool::Runtime::builder().layer(move || uplink.clone()).build()?.run(async {
///     unspool::this_thread::set_tag(Group::new("backups", Group::DEFAULT_WEIGHT / 4));
///     let (_reader, writer) = unspool::io::pipe()?;
///     writer.write_all(b"hello").await
/// })?;
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone, Debug)]
pub struct Bandwidth(Arc<Mutex<Buckets>>);

/// A token bucket for each active group. All amounts are in bytes.
#[derive(Debug)]
struct Buckets {
    rate: f64,
    by_group: BTreeMap<u64, Bucket>,
    /// What no bucket had room for. Any group may spend it.
    spare: f64,
    filled_at: Option<Instant>,
    jitter: Random,
}

#[derive(Debug)]
struct Bucket {
    weight: f64,
    /// Negative for a debt.
    credit: f64,
    used_at: Instant,
    waits_until: Instant,
}

impl Bandwidth {
    /// Allows so many bytes a second, over all workers.
    pub fn new(bytes_a_second: NonZeroU64) -> Self {
        Self(Arc::new(Mutex::new(Buckets {
            rate: bytes_a_second.get() as f64,
            by_group: BTreeMap::new(),
            spare: 0.0,
            filled_at: None,
            jitter: Random::default(),
        })))
    }
}

impl Buckets {
    /// Divides the bytes that the time since the last filling allows.
    fn fill(&mut self, now: Instant) {
        let elapsed = self.filled_at.map_or(BURST, |then| now.saturating_duration_since(then));
        if elapsed < FILL_PERIOD {
            return;
        }
        self.filled_at = Some(now);
        self.by_group.retain(|_, it| it.credit < 0.0 || now < it.used_at + FORGET_AFTER);

        let (burst, savings) = (self.rate * BURST.as_secs_f64(), self.rate * WAITING.as_secs_f64());
        let mut weight_left: f64 = self.by_group.values().map(|it| it.weight).sum();
        let mut rooms = Vec::from_iter(self.by_group.values_mut().map(|bucket| {
            let is_waiting = now < bucket.waits_until;
            let capacity = if is_waiting { savings } else { burst * bucket.weight / weight_left };
            (capacity - bucket.credit, bucket)
        }));
        // The fullest first, so that what they have no room for is divided among the rest.
        rooms.sort_by(|(a, one), (b, other)| (a / one.weight).total_cmp(&(b / other.weight)));
        let mut bytes_left = self.rate * elapsed.as_secs_f64();
        for (room, bucket) in rooms {
            let given = room.min(bytes_left * bucket.weight / weight_left);
            bucket.credit += given;
            bytes_left -= given;
            weight_left -= bucket.weight;
        }
        self.spare = burst.min(self.spare + bytes_left.max(0.0));
    }

    fn bucket(&mut self, group: &Group, now: Instant) -> &mut Bucket {
        let weight = group.weight().into();
        let new = Bucket { weight, credit: 0.0, used_at: now, waits_until: now };
        let bucket = self.by_group.entry(group.serial()).or_insert(new);
        bucket.used_at = now;
        bucket
    }

    fn admit(&mut self, group: &Group, len: usize) -> Answer {
        let now = now();
        self.fill(now);
        let (spare, slice) = (self.spare, self.rate * BURST.as_secs_f64());
        let overdraft = slice.min(MAX_OVERDRAFT);
        let bucket = self.bucket(group, now);
        let credit = bucket.credit + spare;
        if credit > 0.0 {
            let most = credit.clamp(overdraft, slice) as usize;
            return if len <= most { Answer::GO } else { Answer::at_most(most) };
        }
        if len <= SHORT_WRITE && credit > -2.0 * overdraft {
            return Answer::GO;
        }
        bucket.waits_until = now + WAITING;
        let jitter = self.jitter.up_to((MAX_PAUSE - FILL_PERIOD).as_nanos() as u64);
        Answer::ask_again_after(FILL_PERIOD + Duration::from_nanos(jitter))
    }

    fn charge(&mut self, group: &Group, bytes: f64) {
        let from_spare = self.spare.min(bytes);
        self.spare -= from_spare;
        self.bucket(group, now()).credit -= bytes - from_spare;
    }
}

/// How many bytes the call offers, if it is one that sends.
fn offered(call: &IoCall<'_>) -> Option<usize> {
    call.requested().filter(|_| call.kind() == IoKind::Write && !call.is_file())
}

impl Layer for Bandwidth {
    fn on_call(&mut self, call: &IoCall<'_>) -> Answer {
        let Some(len) = offered(call) else { return Answer::GO };
        call.with_tag(|group| lock(&self.0).admit(group, len)).unwrap_or(Answer::GO)
    }

    fn on_result(&mut self, call: &IoCall<'_>, result: Result<usize, &io::Error>) {
        if let (Some(_), Ok(sent)) = (offered(call), result) {
            call.with_tag(|group| lock(&self.0).charge(group, sent as f64));
        }
    }

    fn wants_nodes(&self) -> bool {
        false
    }

    fn for_detached_step(&self) -> Option<Box<dyn Layer + Send + Sync>> {
        Some(Box::new(self.clone()))
    }
}
