//! Accepting connections, and forking a thread for each.

use crate::log::ErrorLog;
use crate::scheduler::Tagger;
use crate::{Limits, Scheduler, Site, connection};
use std::convert::Infallible;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use unspool::fork;
use unspool::net::TcpListener;
use unspool::time::now;

/// A web server. Its clones share a site and its limits.
#[derive(Clone, Debug)]
pub struct Server(Arc<Shared>);

/// What all connections share.
#[derive(Debug)]
pub(crate) struct Shared {
    pub(crate) site: Site,
    pub(crate) limits: Limits,
    pub(crate) log: ErrorLog,
    connections: AtomicUsize,
    tagger: Tagger,
}

impl Server {
    /// Makes a server that has no connections yet, and tags their threads for `scheduler`.
    pub fn new(site: Site, limits: Limits, scheduler: Scheduler) -> Self {
        let tagger = Tagger::new(scheduler);
        Self(Arc::new(Shared {
            site,
            limits,
            log: ErrorLog::default(),
            connections: 0.into(),
            tagger,
        }))
    }

    /// Serves the connections of `listener` for ever.
    pub async fn serve(self, listener: TcpListener) -> Infallible {
        let Self(shared) = self;
        loop {
            let (stream, client) = match listener.accept().await {
                Ok(accepted) => accepted,
                // This does not spin: `accept` pauses when descriptors have run out.
                Err(error) => {
                    shared.log.report(format_args!("cannot accept a connection: {error}"));
                    continue;
                }
            };
            match Seat::take(&shared) {
                Some(seat) => {
                    shared
                        .tagger
                        .tag(fork(connection::serve(stream, seat, now())), client.ip())
                        .await
                }
                None => {
                    shared.log.report("refusing connections: --max-connections is reached");
                    fork(connection::turn_away(stream, shared.limits.write_timeout)).await
                }
            };
        }
    }
}

/// A connection's access to the server. It counts towards the limit until it is dropped.
pub(crate) struct Seat(Arc<Shared>);

impl Seat {
    fn take(shared: &Arc<Shared>) -> Option<Self> {
        let limit = shared.limits.max_connections.get();
        let admit = |count| (count < limit).then_some(count + 1);
        shared.connections.fetch_update(Relaxed, Relaxed, admit).ok()?;
        Some(Self(Arc::clone(shared)))
    }
}

impl Deref for Seat {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.0.connections.fetch_sub(1, Relaxed);
    }
}
