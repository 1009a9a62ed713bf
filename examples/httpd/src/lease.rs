//! A client's place in the server, and how long the client may keep it without a request.

use crate::limits::DRAIN_GRACE;
use crate::registry::Slot;
use crate::server::Server;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};
use unspool::time::{Sleep, now, sleep_until};

pub(crate) struct Lease {
    pub(crate) server: Arc<Server>,
    pub(crate) client: IpAddr,
    slot: Slot,
    phase: Phase,
    deadline: Instant,
    /// Due at the deadline or before. A renewal leaves it running, so a request costs no timer.
    timer: Sleep,
}

#[derive(PartialEq)]
enum Phase {
    /// The deadline runs from accept to the end of the first request.
    New,
    KeptAlive,
    /// Waiting briefly for a last request.
    Draining,
}

impl Lease {
    /// `None` if the server has no room.
    pub(crate) fn grant(server: &Arc<Server>, client: IpAddr) -> Option<Self> {
        let slot = server.registry.admit(server.limits.max_connections.get())?;
        let deadline = now() + server.limits.header_timeout;
        let (server, timer) = (Arc::clone(server), sleep_until(deadline));
        Some(Self { server, client, slot, phase: Phase::New, deadline, timer })
    }

    /// Has the calling thread woken when the server begins to drain.
    pub(crate) fn watch_for_drain(&self) -> impl Future<Output = ()> {
        self.server.registry.wake_on_drain(&self.slot)
    }

    /// After a response.
    pub(crate) fn renew(&mut self) {
        self.enter(Phase::KeptAlive, self.server.limits.idle_timeout);
    }

    pub(crate) fn deadline(&self) -> Instant {
        self.deadline
    }

    /// For the rest of a request that has just begun.
    pub(crate) fn request_deadline(&self) -> Instant {
        match self.phase {
            Phase::New => self.deadline,
            _ => now() + self.server.limits.header_timeout,
        }
    }

    pub(crate) fn poll_expired(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.phase != Phase::Draining && self.server.registry.is_draining() {
            self.enter(Phase::Draining, DRAIN_GRACE);
        }
        loop {
            ready!(Pin::new(&mut self.timer).poll(cx));
            if now() >= self.deadline {
                return Poll::Ready(());
            }
            self.timer = sleep_until(self.deadline);
        }
    }

    fn enter(&mut self, phase: Phase, timeout: Duration) {
        let deadline = now() + timeout;
        if deadline < self.deadline {
            self.timer = sleep_until(deadline);
        }
        (self.phase, self.deadline) = (phase, deadline);
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.server.registry.remove(&self.slot);
    }
}
