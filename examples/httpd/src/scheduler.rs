//! The choice of policy. A connection's code knows nothing of it: its thread is tagged at the fork.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use unspool::schedulers::Builder;
use unspool::schedulers::policies::{
    Color, Colored, FairShares, Group, Prioritized, Priority, RoundRobin, WorkStealing,
};
use unspool::trace::{Layer, Tag};
use unspool::{Fork, Runtime};

/// Who runs next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Scheduler {
    /// Each worker takes its connections in turn
    RoundRobin,
    /// The same, and an idle worker takes from a busy one
    #[default]
    WorkStealing,
    /// Open connections go before new ones
    Priority,
    /// Each client address gets the same time, however many connections it has
    Fair,
    /// Each connection has a colour of its own, and accepting has zero
    Colored,
}

impl Scheduler {
    /// Builds a runtime with this policy.
    pub fn build<L: Layer>(self, builder: Builder<WorkStealing, L>) -> io::Result<Runtime> {
        match self {
            Self::RoundRobin => builder.policy(RoundRobin::default).build(),
            Self::WorkStealing => builder.build(),
            Self::Priority => builder.policies(Prioritized::for_workers).build(),
            Self::Fair => builder.policies(FairShares::for_workers).build(),
            Self::Colored => builder.policies(Colored::for_workers).build(),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Tagger {
    scheduler: Scheduler,
    connections: AtomicU32,
    /// Swept whenever it is full, so it is at most four times as long as there have been
    /// connections at once.
    groups: Mutex<HashMap<IpAddr, Weak<Group>>>,
}

/// Keeps a client's entry for as long as it has a connection.
struct Membership {
    _group: Arc<Group>,
}

impl Tag for Membership {}

impl Tagger {
    pub(crate) fn new(scheduler: Scheduler) -> Self {
        Self { scheduler, connections: AtomicU32::new(0), groups: Mutex::default() }
    }

    pub(crate) fn tag<T>(&self, fork: Fork<T>, client: IpAddr) -> Fork<T> {
        match self.scheduler {
            Scheduler::RoundRobin | Scheduler::WorkStealing => fork,
            Scheduler::Priority => fork.tagged(Priority(1)),
            Scheduler::Colored => {
                fork.tagged(Color(self.connections.fetch_add(1, Relaxed) | 1 << 31))
            }
            Scheduler::Fair => {
                let group = self.group_of(client);
                fork.tagged(Group::clone(&group)).tagged(Membership { _group: group })
            }
        }
    }

    fn group_of(&self, client: IpAddr) -> Arc<Group> {
        let mut groups = self.groups.lock().unwrap_or_else(PoisonError::into_inner);
        groups.get(&client).and_then(Weak::upgrade).unwrap_or_else(|| {
            if groups.len() == groups.capacity() {
                groups.retain(|_, group| group.strong_count() > 0);
                let live = groups.len();
                groups.reserve(live);
            }
            let group = Arc::new(Group::new(&client.to_string(), Group::DEFAULT_WEIGHT));
            groups.insert(client, Arc::downgrade(&group));
            group
        })
    }
}
