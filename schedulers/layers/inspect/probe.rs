//! What is known of one thread, and the tag that keeps that up to date.

use super::super::super::sync::{Mutex, lock};
use super::super::{Causality, ForkSite, Name};
use super::dump::{ThreadInfo, ThreadState};
use slab::Slab;
use std::panic::Location;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Instant;
use unspool::Interest;
use unspool::trace::{Birth, Event, Resource, ResourceKind, Tag, Thread, ThreadId};
use unspool::world::Source;

const SHARDS: usize = 16;
/// How many waits of one step are kept, and how many locks that one thread holds.
pub(super) const MAX_LISTED: usize = 64;
/// An empty shard keeps no more room than this.
const MAX_IDLE_RECORDS: usize = 256;

#[derive(Default)]
pub(super) struct Registry {
    shards: [Mutex<Slab<Arc<Record>>>; SHARDS],
    last_number: AtomicU64,
}

pub(super) struct Record {
    pub(super) id: ThreadId,
    pub(super) number: u64,
    parent: Option<u64>,
    site: Option<&'static Location<'static>>,
    type_name: &'static str,
    pub(super) status: Mutex<Status>,
}

pub(super) struct Status {
    pub(super) state: ThreadState,
    pub(super) since: Instant,
    /// Changes with every step, so that two looks can tell that nothing has happened in between.
    pub(super) steps: u64,
    pub(super) name: Option<Name>,
    pub(super) causality: Option<Causality>,
    /// Those of its last step.
    pub(super) waits: Vec<Awaited>,
    /// Those that it waits on.
    pub(super) sources: Vec<(Interest, Weak<dyn Source>)>,
    pub(super) holds: Vec<Resource>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Awaited {
    Resource(Resource),
    Source(Interest, Option<i32>),
    Deadline,
    Job(&'static str),
    Operation(&'static str),
    Call(&'static str),
    /// More than are listed.
    Others,
}

/// A thread is in the registry for as long as it has this.
pub(super) struct Probe {
    pub(super) record: Arc<Record>,
    registry: Arc<Registry>,
    key: usize,
}

impl Registry {
    pub(super) fn records(&self) -> Vec<Arc<Record>> {
        let mut records = Vec::new();
        for shard in &self.shards {
            records.extend(lock(shard).iter().map(|(_, record)| Arc::clone(record)));
        }
        records.sort_unstable_by_key(|record| record.number);
        records
    }

    pub(super) fn enrol(
        self: &Arc<Self>,
        thread: &Thread,
        origin: Option<(u64, &'static Location<'static>)>,
    ) -> Probe {
        let status = Status {
            state: ThreadState::Ready,
            since: unspool::world::now(),
            steps: 0,
            name: thread.tag().cloned(),
            causality: thread.tag().copied(),
            waits: Vec::new(),
            sources: Vec::new(),
            holds: Vec::new(),
        };
        let (parent, site) = origin.unzip();
        let record = Arc::new(Record {
            id: thread.id(),
            number: self.last_number.fetch_add(1, Relaxed) + 1,
            parent,
            site: site.or_else(|| thread.tag().map(|&ForkSite(site)| site)),
            type_name: thread.type_name().unwrap_or_default(),
            status: Mutex::new(status),
        });
        let key = lock(self.shard_of(&record)).insert(Arc::clone(&record));
        Probe { record, registry: Arc::clone(self), key }
    }

    fn shard_of(&self, record: &Record) -> &Mutex<Slab<Arc<Record>>> {
        &self.shards[record.number as usize % SHARDS]
    }
}

impl Record {
    pub(super) fn describe(&self, now: Instant) -> ThreadInfo {
        let status = lock(&self.status);
        let is_waiting = status.state == ThreadState::Waiting;
        let sources = if is_waiting { status.sources.clone() } else { Vec::new() };
        let mut info = ThreadInfo {
            calls: Vec::new(),
            number: self.number,
            name: status.name.clone(),
            parent: self.parent,
            site: self.site,
            type_name: self.type_name,
            causality: status.causality,
            state: status.state,
            duration: now.saturating_duration_since(status.since),
            waits: if is_waiting { status.waits.clone() } else { Vec::new() },
        };
        drop(status);
        let describe =
            |(interest, source): (_, Weak<dyn Source>)| awaited_call(interest, &*source.upgrade()?);
        info.calls.extend(sources.into_iter().filter_map(describe));
        info
    }
}

/// The kernel is asked only for a dump, so that a wait costs no system call.
fn awaited_call(interest: Interest, source: &dyn Source) -> Option<String> {
    let descriptor = source.descriptor()?;
    let socket = socket2::SockRef::from(&descriptor);
    let call = match (socket.peer_addr().ok().and_then(|peer| peer.as_socket()), interest) {
        (Some(peer), Interest::Read) => format!("read from {peer}"),
        (Some(peer), _) => format!("write to {peer}"),
        (None, Interest::Read) => {
            let is_stream = socket.r#type().ok()? == socket2::Type::STREAM;
            let local = socket.local_addr().ok()?.as_socket()?;
            format!("{} on {local}", if is_stream { "accept" } else { "receive" })
        }
        (None, _) => return None,
    };
    Some(call)
}

impl Status {
    pub(super) fn enter(&mut self, state: ThreadState, now: Instant) {
        (self.state, self.since) = (state, now);
    }

    pub(super) fn add_wait(&mut self, wait: Awaited) {
        let wait = if self.waits.len() < MAX_LISTED { wait } else { Awaited::Others };
        if !self.waits.contains(&wait) {
            self.waits.reserve_exact(usize::from(self.waits.is_empty()));
            self.waits.push(wait);
        }
    }

    fn stop_waiting_for(&mut self, resource: Resource) {
        let is_it = |other: &Resource| other.address() == resource.address();
        self.waits.retain(|wait| !matches!(wait, Awaited::Resource(other) if is_it(other)));
    }

    fn release(&mut self, resource: Resource) {
        if let Some(index) = self.holds.iter().position(|held| *held == resource) {
            self.holds.swap_remove(index);
        }
    }
}

/// Whether a thread that wants it waits for those who hold it.
fn has_holders(resource: Resource) -> bool {
    use ResourceKind::{Mutex, Read, Scope, Write};
    matches!(resource.kind(), Mutex | Read | Write | Scope)
}

impl Tag for Probe {
    fn inherit(&self, birth: &Birth<'_>) -> Option<Self> {
        let child = self.registry.enrol(birth.child(), Some((self.record.number, birth.site())));
        let inherited = lock(&self.record.status).causality;
        lock(&child.record.status).causality = birth.child().tag().copied().or(inherited);
        Some(child)
    }

    fn observe(&self, event: Event) {
        let mut status = lock(&self.record.status);
        match event {
            Event::Woken => status.enter(ThreadState::Ready, unspool::world::now()),
            Event::Awaits(resource) => status.add_wait(Awaited::Resource(resource)),
            Event::GivesUp(resource) => status.stop_waiting_for(resource),
            Event::Acquires(resource)
                if has_holders(resource) && status.holds.len() < MAX_LISTED =>
            {
                status.holds.push(resource);
            }
            Event::Releases(resource) => status.release(resource),
            _ => {}
        }
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        let mut shard = lock(self.registry.shard_of(&self.record));
        shard.remove(self.key);
        if shard.is_empty() && shard.capacity() > MAX_IDLE_RECORDS {
            *shard = Slab::new();
        }
    }
}
