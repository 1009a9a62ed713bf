//! Accepting connections, and forking a thread for each.

use crate::access_log::{AccessLog, Client};
use crate::connection::{Connection, turn_away};
use crate::error_log::ErrorLog;
use crate::scheduler::Tagger;
use crate::seats::Seats;
use crate::transport::Transport;
use crate::{Certificate, Limits, Scheduler, Site};
use std::convert::Infallible;
use std::future::pending;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;
use unspool::fork;
use unspool::future::race;
use unspool::net::TcpListener;
use unspool::sync::Semaphore;
use unspool::time::timeout;

/// How many refused connections are kept until their clients have the refusal.
const MAX_REFUSALS: usize = 1024;
/// How long a drained server waits for its access log.
const MAX_LAST_WRITE: Duration = Duration::from_secs(1);

/// A web server. Its clones share a site and their count of connections, and drain together.
#[derive(Clone, Debug)]
pub struct Server {
    pub(crate) site: Arc<Site>,
    pub(crate) limits: Limits,
    pub(crate) seats: Arc<Seats>,
    pub(crate) error_log: Arc<ErrorLog>,
    pub(crate) access_log: Option<Arc<AccessLog>>,
    certificate: Option<Certificate>,
    refusals: Arc<Semaphore>,
    tagger: Arc<Tagger>,
}

impl Server {
    /// Makes a server that has no connections yet, and tags their threads for `scheduler`.
    pub fn new(site: Site, limits: Limits, scheduler: Scheduler) -> Self {
        Self {
            site: Arc::new(site),
            limits,
            seats: Arc::default(),
            error_log: Arc::new(ErrorLog::new()),
            access_log: None,
            certificate: None,
            refusals: Arc::new(Semaphore::new(MAX_REFUSALS)),
            tagger: Arc::new(Tagger::new(scheduler)),
        }
    }

    /// Speaks HTTPS in place of HTTP.
    #[must_use]
    pub fn tls(self, certificate: Certificate) -> Self {
        Self { certificate: Some(certificate), ..self }
    }

    /// Writes a line for each request to `sink`, which may block: it is called in a blocking job.
    #[must_use]
    pub fn access_log(self, sink: impl Write + Send + 'static) -> Self {
        let log = AccessLog::new(Box::new(sink), Arc::clone(&self.error_log));
        Self { access_log: Some(Arc::new(log)), ..self }
    }

    /// Serves the connections of `listener`, and never returns. Draining closes the listener.
    pub async fn serve(self, listener: TcpListener) -> Infallible {
        let server = Arc::new(self);
        race(server.accept_all(listener), server.seats.drain_begins()).await;
        pending().await
    }

    /// Stops accepting, closes idle connections, and waits up to [`Limits::drain_timeout`] for the
    /// others to finish their responses. Returns how many have not: those end with the runtime.
    pub async fn drain(&self) -> usize {
        let _ = timeout(self.limits.drain_timeout, self.seats.drain()).await;
        if let Some(log) = &self.access_log {
            let _ = timeout(MAX_LAST_WRITE, log.flush()).await;
        }
        self.seats.count()
    }

    async fn accept_all(self: &Arc<Self>, listener: TcpListener) {
        loop {
            // This does not spin: `accept` pauses when descriptors have run out.
            if let Err(error) = self.accept(&listener).await {
                self.error_log.report(format!("cannot accept a connection: {error}")).await;
            }
        }
    }

    async fn accept(self: &Arc<Self>, listener: &TcpListener) -> io::Result<()> {
        let (stream, client) = listener.accept().await?;
        let transport = Transport::new(stream, self.certificate.as_ref())?;
        let limit = self.limits.max_connections.get();
        let Some(seat) = self.seats.take(limit) else {
            self.error_log.report(format!("refusing connections: the limit is {limit}")).await;
            fork(Arc::clone(self).refuse(transport)).await;
            return Ok(());
        };
        let mut thread = fork(Connection::new(transport, Arc::clone(self), seat).serve());
        if self.access_log.is_some() {
            thread = thread.tagged(Client(client.ip()));
        }
        self.tagger.tag(thread, client.ip()).await;
        Ok(())
    }

    /// In a flood, waits for nothing that a client has to do: neither a handshake nor a close.
    async fn refuse(self: Arc<Self>, mut transport: Transport) -> io::Result<()> {
        match self.refusals.try_acquire() {
            Some(_patience) => {
                turn_away(&mut transport, &self).await?;
                transport.linger().await
            }
            None if transport.is_encrypted() => Ok(()),
            None => turn_away(&mut transport, &self).await,
        }
    }
}
