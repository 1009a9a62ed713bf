//! Accepting connections, and forking a thread for each.

use crate::access_log::{AccessLog, Sink};
use crate::connection::{Connection, turn_away};
use crate::error_log::ErrorLog;
use crate::lease::Lease;
use crate::registry::Registry;
use crate::scheduler::Tagger;
use crate::transport::Transport;
use crate::{Certificate, Limits, Scheduler, Site};
use std::convert::Infallible;
use std::future::pending;
use std::io::{self, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use unspool::fork;
use unspool::future::race;
use unspool::net::TcpListener;
use unspool::sync::Semaphore;
use unspool::time::timeout;

/// How many refused connections are kept until their clients have the refusal.
const MAX_REFUSALS: usize = 1024;
/// How long a server that is ending waits for its access log.
const MAX_LAST_WRITE: Duration = Duration::from_secs(1);

/// A web server. Its clones share a site and their count of connections, and drain together.
#[derive(Clone, Debug)]
pub struct Server {
    pub(crate) site: Arc<Site>,
    pub(crate) limits: Limits,
    pub(crate) registry: Arc<Registry>,
    pub(crate) error_log: Arc<ErrorLog>,
    pub(crate) access_log: Option<Arc<AccessLog>>,
    certificate: Option<Arc<Mutex<Certificate>>>,
    refusals: Arc<Semaphore>,
    tagger: Arc<Tagger>,
}

impl Server {
    /// Makes a server that has no connections yet, and tags their threads for `scheduler`.
    pub fn new(site: Site, limits: Limits, scheduler: Scheduler) -> Self {
        Self {
            site: Arc::new(site),
            limits,
            registry: Arc::default(),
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
        Self { certificate: Some(Arc::new(Mutex::new(certificate))), ..self }
    }

    /// Writes a line for each request to `sink`, which may block: it is called in a blocking job.
    #[must_use]
    pub fn access_log(self, sink: impl Write + Send + 'static) -> Self {
        let log = AccessLog::new(Sink::new(sink), Arc::clone(&self.error_log));
        Self { access_log: Some(Arc::new(log)), ..self }
    }

    /// Gives new connections another certificate, in this server and its clones. Open connections
    /// go on as they are.
    ///
    /// # Errors
    /// If the server speaks no HTTPS, if `new` is [out of date](Certificate::check_dates) and the
    /// present certificate is not, or if `new` comes without its issuer and the present one came
    /// with an intermediate. Nothing changes then.
    pub fn replace_certificate(&self, new: Certificate) -> io::Result<()> {
        let no_tls = || io::Error::new(io::ErrorKind::Unsupported, "the server speaks no HTTPS");
        let mut present = self.certificate().ok_or_else(no_tls)?;
        new.check_can_replace(&present)?;
        *present = new;
        Ok(())
    }

    /// Writes the lines that wait, and sends later ones to what `open` returns. It is called in a
    /// blocking job, and only if the server has an access log.
    ///
    /// # Errors
    /// Those of `open`. The old sink then stays in use.
    pub async fn reopen_access_log<W: Write + Send + 'static>(
        &self,
        open: impl FnOnce() -> io::Result<W> + Send + 'static,
    ) -> io::Result<()> {
        let Some(log) = &self.access_log else { return Ok(()) };
        log.reopen(|| open().map(Sink::new)).await
    }

    /// Writes the lines that wait for the access log, and gives up after a second.
    pub async fn flush_access_log(&self) {
        if let Some(log) = &self.access_log {
            let _ = timeout(MAX_LAST_WRITE, log.flush()).await;
        }
    }

    /// Serves the connections of `listener`, and never returns. Draining closes the listener.
    pub async fn serve(self, listener: TcpListener) -> Infallible {
        let server = Arc::new(self);
        race(server.accept_all(listener), server.registry.drain_begins()).await;
        pending().await
    }

    /// Stops accepting, closes idle connections, and waits up to [`Limits::drain_timeout`] for the
    /// others to finish their responses. Returns how many have not: those end with the runtime.
    pub async fn drain(&self) -> usize {
        let _ = timeout(self.limits.drain_timeout, self.registry.drain()).await;
        self.flush_access_log().await;
        self.registry.count()
    }

    fn certificate(&self) -> Option<MutexGuard<'_, Certificate>> {
        self.certificate.as_ref().map(|it| it.lock().unwrap_or_else(PoisonError::into_inner))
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
        let transport = Transport::new(stream, self.certificate().as_deref())?;
        let Some(lease) = Lease::grant(self, client.ip()) else {
            let limit = self.limits.max_connections;
            self.error_log.report(format!("refusing connections: the limit is {limit}")).await;
            fork(Arc::clone(self).refuse(transport)).await;
            return Ok(());
        };
        let connection = Connection { transport, lease };
        self.tagger.tag(fork(connection.serve()), client.ip()).await;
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
