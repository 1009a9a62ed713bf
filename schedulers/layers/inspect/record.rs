//! What is known of one thread.

use super::super::{Causality, ForkSite, Name};
use super::dump::{ThreadInfo, ThreadState};
use std::num::NonZeroU64;
use std::panic::Location;
use std::sync::Weak;
use std::time::Duration;
use unspool::Interest;
use unspool::trace::{Resource, ResourceKind, Thread, ThreadId};
use unspool::world::Source;

/// How many waits of one step are kept, and how many locks that one thread holds.
const MAX_LISTED: usize = 64;

pub(super) struct Record {
    pub(super) id: ThreadId,
    number: NonZeroU64,
    site: Option<&'static Location<'static>>,
    /// How much lower its parent's number is. Zero if that is in `detail`, or there is none.
    parent_distance: u32,
    pub(super) state: ThreadState,
    pub(super) since: i64,
    /// Changes with every step, so that two looks can tell that nothing has happened in between.
    pub(super) steps: u16,
    pub(super) causality: Option<Causality>,
    detail: Detail,
}

/// The usual thread has no name, holds no lock and waits for one thing at most.
enum Detail {
    None,
    Wait(Awaited),
    Full(Box<Full>),
}

#[derive(Default)]
struct Full {
    name: Option<Name>,
    /// Kept only if there is no site.
    type_name: &'static str,
    parent: Option<u64>,
    /// Those of its last step.
    waits: Vec<Awaited>,
    holds: Vec<Resource>,
}

#[derive(Clone)]
pub(super) enum Awaited {
    /// What other threads may hold, or the end of one: a link of a possible deadlock.
    Threads(Box<Resource>),
    /// Any other resource, and its address.
    Resource(ResourceKind, usize),
    Source(Interest, Weak<dyn Source>),
    Deadline,
    Job(&'static str),
    Operation(&'static str),
    Call(&'static str),
    /// More than are listed.
    Others,
}

/// Whether a thread that wants it waits for those who hold it.
fn has_holders(resource: &Resource) -> bool {
    use ResourceKind::{Mutex, Read, Scope, Write};
    matches!(resource.kind(), Mutex | Read | Write | Scope)
}

impl Awaited {
    pub(super) fn resource(resource: Resource) -> Self {
        if has_holders(&resource) || resource.kind() == ResourceKind::Join {
            Self::Threads(Box::new(resource))
        } else {
            Self::Resource(resource.kind(), resource.address())
        }
    }

    fn address(&self) -> Option<usize> {
        match self {
            Self::Threads(resource) => Some(resource.address()),
            Self::Resource(_, address) => Some(*address),
            _ => None,
        }
    }

    fn is_same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Threads(a), Self::Threads(b)) => a == b,
            (Self::Resource(kind, a), Self::Resource(other, b)) => (kind, a) == (other, b),
            (Self::Source(way, a), Self::Source(other, b)) => way == other && a.ptr_eq(b),
            (Self::Job(a), Self::Job(b))
            | (Self::Operation(a), Self::Operation(b))
            | (Self::Call(a), Self::Call(b)) => a == b,
            (Self::Deadline, Self::Deadline) | (Self::Others, Self::Others) => true,
            _ => false,
        }
    }
}

impl Record {
    /// `origin` is the parent's number, and where it forked.
    pub(super) fn new(
        thread: &Thread,
        number: u64,
        origin: Option<(u64, &'static Location<'static>)>,
        now: i64,
    ) -> Self {
        let (parent, site) = origin.unzip();
        let distance = parent.and_then(|parent| u32::try_from(number - parent).ok());
        let mut record = Self {
            id: thread.id(),
            number: NonZeroU64::new(number).expect("numbers start at 1"),
            site: site.or_else(|| thread.tag().map(|&ForkSite(site)| site)),
            parent_distance: distance.unwrap_or(0),
            state: ThreadState::Ready,
            since: now,
            steps: 0,
            causality: None,
            detail: Detail::None,
        };
        if record.site.is_none() {
            record.make_full().type_name = thread.type_name().unwrap_or_default();
        }
        if parent.is_some() && distance.is_none() {
            record.make_full().parent = parent;
        }
        record.read_labels(thread);
        record
    }

    #[inline]
    pub(super) fn number(&self) -> u64 {
        self.number.get()
    }

    #[inline]
    pub(super) fn enter(&mut self, state: ThreadState, now: i64) {
        (self.state, self.since) = (state, now);
    }

    #[inline]
    pub(super) fn read_labels(&mut self, thread: &Thread) {
        self.causality = thread.tag().copied();
        let name = thread.tag::<Name>();
        if self.full().and_then(|full| full.name.as_ref()) != name {
            self.make_full().name = name.cloned();
        }
    }

    #[inline]
    fn full(&self) -> Option<&Full> {
        if let Detail::Full(full) = &self.detail { Some(full) } else { None }
    }

    #[cold]
    fn make_full(&mut self) -> &mut Full {
        self.detail = Detail::Full(match std::mem::replace(&mut self.detail, Detail::None) {
            Detail::None => Box::default(),
            Detail::Wait(wait) => Box::new(Full { waits: vec![wait], ..Full::default() }),
            Detail::Full(full) => full,
        });
        let Detail::Full(full) = &mut self.detail else { unreachable!() };
        full
    }

    pub(super) fn waits(&self) -> &[Awaited] {
        match &self.detail {
            Detail::None => &[],
            Detail::Wait(wait) => std::slice::from_ref(wait),
            Detail::Full(full) => &full.waits,
        }
    }

    pub(super) fn holds(&self) -> &[Resource] {
        self.full().map_or(&[], |full| &full.holds)
    }

    #[inline]
    fn retain_waits(&mut self, keep: impl Fn(&Awaited) -> bool) {
        match &mut self.detail {
            Detail::Wait(wait) if !keep(wait) => self.detail = Detail::None,
            Detail::None | Detail::Wait(_) => {}
            Detail::Full(full) => full.waits.retain(keep),
        }
    }

    #[inline]
    pub(super) fn start_step(&mut self) {
        self.steps = self.steps.wrapping_add(1);
        self.retain_waits(|_| false);
    }

    pub(super) fn add_wait(&mut self, wait: Awaited) {
        let wait = if self.waits().len() < MAX_LISTED { wait } else { Awaited::Others };
        if matches!(self.detail, Detail::None) {
            self.detail = Detail::Wait(wait);
        } else if !self.waits().iter().any(|known| known.is_same_as(&wait)) {
            let waits = &mut self.make_full().waits;
            waits.reserve_exact(usize::from(waits.is_empty()));
            waits.push(wait);
        }
    }

    pub(super) fn stop_waiting_for(&mut self, resource: Resource) {
        self.retain_waits(|wait| wait.address() != Some(resource.address()));
    }

    pub(super) fn acquire(&mut self, resource: Resource) {
        if has_holders(&resource) && self.holds().len() < MAX_LISTED {
            let holds = &mut self.make_full().holds;
            holds.reserve_exact(usize::from(holds.is_empty()));
            holds.push(resource);
        }
    }

    pub(super) fn release(&mut self, resource: Resource) {
        if let Some(index) = self.holds().iter().position(|held| *held == resource) {
            self.make_full().holds.swap_remove(index);
        }
    }

    /// What the kernel knows is [left to add](ThreadInfo::with_sources), outside the lock.
    pub(super) fn describe(&self, now: i64) -> ThreadInfo {
        let near_parent = Some(self.parent_distance).filter(|distance| *distance > 0);
        let near_parent = near_parent.map(|distance| self.number() - u64::from(distance));
        let is_waiting = self.state == ThreadState::Waiting;
        ThreadInfo {
            number: self.number(),
            name: self.full().and_then(|full| full.name.clone()),
            parent: near_parent.or_else(|| self.full()?.parent),
            site: self.site,
            type_name: self.full().map_or("", |full| full.type_name),
            causality: self.causality,
            state: self.state,
            duration: Duration::from_nanos(self.age(now)),
            waits: if is_waiting { self.waits().to_vec() } else { Vec::new() },
            sources: Vec::new(),
        }
    }

    /// For how many nanoseconds it has been in its state.
    #[inline]
    pub(super) fn age(&self, now: i64) -> u64 {
        now.saturating_sub(self.since).max(0) as u64
    }
}
