//! Listeners, connecting, and datagrams. What a connection carries is in `byte_streams`.

mod async_fd;
mod datagrams;

use super::{Body, Stateless, unaided};
use crate::fault::{Fault, Outcome, equal};
use crate::subject::{Subject, Tie};
use crate::trial::Plan;
use std::future::poll_fn;
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::net as std_unix;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use tempfile::TempDir;
use unspool::net::{
    TcpListener, TcpOptions, TcpSocket, TcpStream, UdpSocket, UnixDatagram, UnixListener,
    UnixSocket, UnixStream, lookup_host,
};

pub const ANY_PORT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 0);

pub fn all() -> Vec<Subject> {
    let anywhere = [tcp(), udp(), unix(), datagrams::all()].into_iter().flatten();
    let from_std = [unix_with_std(), async_fd::all()].into_iter().flatten();
    anywhere
        .map(|it| it.tied_to(Tie::Descriptor))
        .chain(from_std.map(Subject::kernel_only))
        .collect()
}

fn tcp() -> Vec<Subject> {
    vec![
        unaided("net::lookup_host", async || equal(lookup_host("127.0.0.1:0").await?, [ANY_PORT])),
        unaided("TcpListener::bind", async || Ok(TcpListener::bind(ANY_PORT).await.map(drop)?)),
        unaided("TcpOptions::bind", async || {
            Ok(TcpOptions::new().bind(ANY_PORT).await.map(drop)?)
        }),
        unaided("TcpOptions::bind_shared", async || {
            equal(TcpOptions::new().bind_shared(ANY_PORT, 1).await?.len(), 1)
        }),
        connecting("TcpStream::connect", TcpStream::connect),
        connecting("TcpOptions::connect", async |to| TcpOptions::new().connect(to).await),
        connecting("TcpSocket::connect", async |to| TcpSocket::new_v4()?.connect(to).await),
        Subject::new("TcpListener::accept, by polling", async || {
            let state = (TcpListener::bind(ANY_PORT).await.unwrap(), OnceLock::new());
            Plan::cancel_safe(state, async |it| {
                Ok(poll_fn(|cx| it.0.poll_accept(cx)).await.map(drop)?)
            })
            .trigger(async |it| {
                drop(it.1.set(client_of(&it.0).await?));
                Ok(())
            })
        }),
        Subject::new("TcpListener::accept", async || {
            let state = (TcpListener::bind(ANY_PORT).await.unwrap(), OnceLock::new());
            Plan::cancel_safe(state, async |state| Ok(state.0.accept().await.map(drop)?))
                .trigger(async |state| {
                    drop(state.1.set(client_of(&state.0).await?));
                    Ok(())
                })
                .afterwards(async |state| {
                    let next = client_of(&state.0).await?;
                    equal(state.0.accept().await?.1, next.local_addr()?)
                })
        }),
    ]
}

fn udp() -> Vec<Subject> {
    vec![
        unaided("UdpSocket::bind", async || Ok(UdpSocket::bind(ANY_PORT).await.map(drop)?)),
        Subject::new("UdpSocket::connect", async || {
            Plan::cancel_safe(udp_pair().await, async |it| {
                Ok(it.0.connect(it.1.local_addr()?).await?)
            })
        }),
        udp_sending("UdpSocket::send", async |ends| equal(ends.0.send(b"ping").await?, 4)),
        udp_sending("UdpSocket::send_to", async |ends| {
            equal(ends.0.send_to(b"ping", ends.1.local_addr()?).await?, 4)
        }),
        udp_receiving("UdpSocket::recv_from", async |ends| {
            equal(ends.1.recv_from(&mut [0; 8]).await?, (4, ends.0.local_addr()?))
        }),
    ]
}

fn unix() -> Vec<Subject> {
    vec![
        unaided("UnixListener::bind", async || {
            Ok(UnixListener::bind(new_name()).await.map(drop)?)
        }),
        unaided("UnixDatagram::bind", async || {
            Ok(UnixDatagram::bind(new_name()).await.map(drop)?)
        }),
        Subject::new("UnixListener::accept", async || {
            let name = new_name();
            let listener = UnixListener::bind(&name).await.unwrap();
            Plan::cancel_safe(listener, async |it| Ok(it.accept().await.map(drop)?))
                .trigger(async |_| Ok(UnixStream::connect(name).await.map(drop)?))
        }),
        Subject::new("UnixStream::connect", async || {
            let name = new_name();
            let state = (UnixListener::bind(&name).await.unwrap(), name);
            Plan::cancel_safe(state, async |it| Ok(UnixStream::connect(&it.1).await.map(drop)?))
        }),
        unaided("UnixListener::bind_addr", async || {
            let name = new_name();
            Ok(UnixListener::bind_addr(&std_unix::SocketAddr::from_pathname(&name)?)
                .await
                .map(drop)?)
        }),
        Subject::new("UnixStream::connect_addr", async || {
            let name = new_name();
            let state = (UnixListener::bind(&name).await.unwrap(), name);
            Plan::cancel_safe(state, async |it| {
                Ok(UnixStream::connect_addr(&it.0.local_addr()?).await.map(drop)?)
            })
        }),
        Subject::new("UnixSocket::connect", async || {
            let name = new_name();
            let state = (UnixListener::bind(&name).await.unwrap(), name);
            Plan::cancel_safe(state, async |it| {
                Ok(UnixSocket::new_stream()?.connect(&it.1).await.map(drop)?)
            })
        }),
    ]
}

fn unix_with_std() -> Vec<Subject> {
    vec![
        unix_sending("UnixDatagram::send_to, by polling", async |it| {
            equal(poll_fn(|cx| it.sender.poll_send_to(cx, b"ping", &it.name)).await?, 4)
        }),
        unix_sending("UnixDatagram::send", async |it| equal(it.sender.send(b"ping").await?, 4)),
        unix_sending("UnixDatagram::send_to", async |it| {
            equal(it.sender.send_to(b"ping", &it.name).await?, 4)
        }),
        unix_sending("UnixDatagram::send_to_addr", async |it| {
            equal(it.sender.send_to_addr(b"ping", &it.receiver.local_addr()?).await?, 4)
        }),
        Subject::new("UnixDatagram::recv_from", async || {
            let (ours, peer) = std_unix::UnixDatagram::pair().unwrap();
            let ends = (UnixDatagram::from_std(ours).unwrap(), peer);
            Plan::cancel_safe(ends, async |ends| equal(ends.0.recv_from(&mut [0; 8]).await?.0, 4))
                .trigger(async |ends| equal(ends.1.send(b"ping")?, 4))
                .afterwards(async |ends| {
                    ends.1.send(b"!")?;
                    equal(ends.0.recv_from(&mut [0; 8]).await?.0, 1)
                })
        }),
    ]
}

/// Closes with a reset. Thousands of connections in `TIME_WAIT` would use up the ports.
pub fn leaving_no_trace(stream: TcpStream) -> std::io::Result<TcpStream> {
    stream.set_reset_on_close(true).map(|()| stream)
}

async fn client_of(listener: &TcpListener) -> Result<TcpStream, Fault> {
    Ok(leaving_no_trace(TcpStream::connect(listener.local_addr()?).await?)?)
}

fn connecting<F>(name: &str, connect: impl Fn(SocketAddr) -> F + Stateless) -> Subject
where
    F: Future<Output = std::io::Result<TcpStream>> + Send + 'static,
{
    let set_up = move || async move {
        Plan::once(TcpListener::bind(ANY_PORT).await.unwrap(), move |listener| async move {
            let address = listener.local_addr()?;
            equal(leaving_no_trace(connect(address).await?)?.peer_addr()?, address)
        })
    };
    Subject::new(name, set_up).not_prompt()
}

/// A sender, and the receiver that it is connected to.
type UdpPair = (UdpSocket, UdpSocket);

async fn udp_pair() -> UdpPair {
    let sender = UdpSocket::bind(ANY_PORT).await.unwrap();
    let receiver = UdpSocket::bind(ANY_PORT).await.unwrap();
    sender.connect(receiver.local_addr().unwrap()).await.unwrap();
    (sender, receiver)
}

async fn no_datagram_is_left(ends: Arc<UdpPair>) -> Outcome {
    ends.0.send(b"!").await?;
    equal(ends.1.recv(&mut [0; 8]).await?, 1)
}

fn udp_sending<F: Body>(name: &str, call: impl Fn(Arc<UdpPair>) -> F + Stateless) -> Subject {
    Subject::new(name, move || async move {
        Plan::cancel_safe(udp_pair().await, call).afterwards(async |ends| {
            equal(ends.1.recv(&mut [0; 8]).await?, 4)?;
            no_datagram_is_left(ends).await
        })
    })
}

fn udp_receiving<F: Body>(name: &str, call: impl Fn(Arc<UdpPair>) -> F + Stateless) -> Subject {
    Subject::new(name, move || async move {
        Plan::cancel_safe(udp_pair().await, call)
            .trigger(async |ends| equal(ends.0.send(b"ping").await?, 4))
            .afterwards(no_datagram_is_left)
    })
}

/// Where a Unix socket can be bound. It is under the system's temporary directory, because a
/// socket's path must be short.
struct Name {
    path: PathBuf,
    _directory: TempDir,
}

impl AsRef<Path> for Name {
    fn as_ref(&self) -> &Path {
        &self.path
    }
}

fn new_name() -> Name {
    let directory = tempfile::tempdir().unwrap();
    Name { path: directory.path().join("socket"), _directory: directory }
}

struct UnixPair {
    sender: UnixDatagram,
    receiver: std_unix::UnixDatagram,
    name: Name,
}

/// A call that sends four bytes to a socket that is full until the trigger.
fn unix_sending<F: Body>(name: &str, call: impl Fn(Arc<UnixPair>) -> F + Stateless) -> Subject {
    Subject::new(name, move || async move {
        let name = new_name();
        let receiver = std_unix::UnixDatagram::bind(&name).unwrap();
        let sender = std_unix::UnixDatagram::unbound().unwrap();
        sender.connect(&name).unwrap();
        sender.set_nonblocking(true).unwrap();
        receiver.set_nonblocking(true).unwrap();
        let fillers = std::iter::from_fn(|| sender.send(&[0; 16 * 1024]).ok()).count();
        let sender = UnixDatagram::from_std(sender).unwrap();
        Plan::cancel_safe(UnixPair { sender, receiver, name }, call)
            .trigger(async move |it| {
                (0..fillers).try_for_each(|_| equal(it.receiver.recv(&mut [0; 8])?, 8))
            })
            .afterwards(async |it| {
                let left = std::iter::from_fn(|| it.receiver.recv(&mut [0; 8]).ok());
                equal(left.collect::<Vec<_>>(), [4])
            })
    })
}
