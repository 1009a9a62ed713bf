use super::{TcpOptions, TcpStream, ToSocketAddrs};
use crate::sys::once;
use crate::time::sleep;
use crate::world::{Interest, Listener, World};
use rustix::io::Errno;
use std::net::SocketAddr;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

/// How long `accept` gives other threads to free a descriptor.
const EXHAUSTION_PAUSE: Duration = Duration::from_millis(50);

/// A TCP socket that listens for connections.
///
/// ```no_run
/// use unspool::net::TcpListener;
///
/// async fn greet_everybody() -> std::io::Result<()> {
///     let listener = TcpListener::bind("127.0.0.1:7000").await?;
///     loop {
///         let Ok((stream, _)) = listener.accept().await else { continue };
///         unspool::fork(async move { stream.write_all(b"hello\n").await }).await;
///     }
/// }
///
/// unspool::run(greet_everybody())?;
/// # std::io::Result::Ok(())
/// ```
pub struct TcpListener(pub(super) Arc<dyn Listener>);

impl TcpListener {
    /// Listens on `address`. Port 0 picks a free port. [`TcpOptions`] has more settings.
    pub async fn bind(address: impl ToSocketAddrs) -> io::Result<Self> {
        TcpOptions::new().bind(address).await
    }

    /// Takes over a listener from `std`, and makes it non-blocking.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn from_std(listener: std::net::TcpListener) -> io::Result<Self> {
        World::network()?.adopt_listener(listener).map(Self)
    }

    /// Waits for the next connection, and returns it with its peer's address. Dropping the future
    /// loses no connection.
    ///
    /// # Errors
    /// If descriptors or memory have run out, this pauses for 50 ms and tries again before it
    /// returns the error. So a loop can just go on after an error: it does not spin, and the
    /// clients wait in the backlog until it recovers. A connection that failed while it waited
    /// there is skipped.
    pub async fn accept(&self) -> io::Result<(TcpStream, SocketAddr)> {
        let accept = || once(&self.0, || Interest::Read, Listener::accept);
        let (stream, peer) = pausing_if_exhausted(accept).await?;
        Ok((TcpStream(stream), peer))
    }

    /// The address that it listens on.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }

    /// The operating system's descriptor, unless the scheduler's network has none.
    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.0.descriptor()
    }
}

/// Tries once more, after a pause, if descriptors or memory have run out.
pub(super) async fn pausing_if_exhausted<T, F: Future<Output = io::Result<T>>>(
    accept: impl Fn() -> F,
) -> io::Result<T> {
    let is_exhaustion = |error: &io::Error| {
        let errno = Errno::from_io_error(error);
        matches!(errno, Some(Errno::MFILE | Errno::NFILE | Errno::NOBUFS | Errno::NOMEM))
    };
    match accept().await {
        Err(error) if is_exhaustion(&error) => {}
        result => return result,
    }
    sleep(EXHAUSTION_PAUSE).await;
    accept().await
}

impl fmt::Debug for TcpListener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TcpListener").field("local_addr", &self.local_addr().ok()).finish()
    }
}
