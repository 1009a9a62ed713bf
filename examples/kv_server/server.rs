//! The server's life: accept clients until told to stop, and then let them finish.

use super::activity::Activity;
use super::connection::Connection;
use super::redis::Database;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use unspool::future::race;
use unspool::net::TcpListener;
use unspool::signal::Signal;
use unspool::sync::Semaphore;
use unspool::time::{now, sleep, timeout};
use unspool::{fork, select, yield_now};

/// Further clients wait in the kernel's backlog until one leaves.
pub(super) const MAX_CLIENTS: usize = 100_000;

/// How often the keys that have expired are freed.
pub(super) const EXPIRY_PERIOD: Duration = Duration::from_millis(100);

/// How long a stopping server still accepts, for the sake of clients that were in the backlog.
pub(super) const BACKLOG_TIME: Duration = Duration::from_millis(10);

/// How long it then goes on answering clients that keep asking.
pub(super) const LAST_REQUESTS: Duration = Duration::from_millis(400);

/// How long it then waits for those to take their replies, which some may never do.
pub(super) const LAST_REPLIES: Duration = Duration::from_millis(500);

/// Clients that have been idle for this long have nothing on its way to us.
pub(super) const SILENCE: Duration = Duration::from_millis(100);

struct Server {
    database: Arc<Database>,
    /// Each client holds a permit.
    clients: Arc<Semaphore>,
    activity: Arc<Activity>,
}

/// Starts to catch `SIGTERM` and Ctrl-C, and returns a future that waits for either.
pub fn termination() -> io::Result<impl Future<Output = io::Result<()>>> {
    let (terminate, interrupt) = (Signal::TERMINATE.listen()?, Signal::INTERRUPT.listen()?);
    Ok(async move { race(terminate.recv(), interrupt.recv()).await })
}

/// Serves until `stop` finishes, and then drains. The clients that are left when it returns are
/// closed by the end of the program.
pub async fn serve(
    listener: TcpListener,
    database: Arc<Database>,
    stop: impl Future<Output = io::Result<()>>,
) -> io::Result<()> {
    let clients = Arc::new(Semaphore::new(MAX_CLIENTS));
    let server = Server { database, clients, activity: Arc::default() };
    select! {
        stopped = stop => stopped?,
        () = server.accept_clients(&listener) => {}
        () = server.expire_keys() => {}
    }

    let _ = timeout(BACKLOG_TIME, server.accept_clients(&listener)).await;
    drop(listener);
    if timeout(LAST_REQUESTS, server.until_quiet()).await.is_err() {
        server.activity.start_closing();
        let _ = timeout(LAST_REPLIES, server.until_quiet()).await;
    }
    Ok(())
}

impl Server {
    async fn accept_clients(&self, listener: &TcpListener) {
        loop {
            let permit = Arc::clone(&self.clients).acquire_owned().await;
            // After an error, such as running out of descriptors, the listener pauses by itself.
            let Ok((socket, _)) = listener.accept().await else { continue };
            let mut connection = Connection::new(socket, Arc::clone(&self.database));
            let activity = Arc::clone(&self.activity);
            fork(async move {
                // A connection that fails concerns its client alone.
                let _ = connection.serve(&activity).await;
                drop(permit);
            })
            .now();
        }
    }

    async fn until_quiet(&self) {
        loop {
            let mark = self.activity.mark();
            sleep(SILENCE).await;
            if self.activity.is_quiet_since(mark) {
                return;
            }
        }
    }

    async fn expire_keys(&self) {
        loop {
            sleep(EXPIRY_PERIOD).await;
            while self.database.free_some_expired(now()) {
                yield_now().await;
            }
        }
    }
}
