//! Descriptors for sockets that have none, as in the simulator.
//!
//! Libraries borrow a descriptor to set options, or go through `into_std` and `from_std` for that.
//! They get a placeholder: a socket of the kernel's that takes options and carries nothing.

use crate::runtime::Handle;
use socket2::{Domain, SockRef, Socket, Type};
use std::any::Any;
use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

/// Which options a placeholder must take.
#[derive(Clone, Copy)]
pub(super) enum Options {
    Tcp,
    /// A real UDP socket could send, so these are only the options that every socket has.
    Common,
}

/// A placeholder that is opened at its first use.
#[derive(Debug, Default)]
pub(super) struct Placeholder(OnceLock<OwnedFd>);

impl Placeholder {
    pub(super) fn get(&self, options: Options) -> BorrowedFd<'_> {
        let open = || open(options).expect("cannot open a placeholder for a virtual socket");
        self.0.get_or_init(open).as_fd()
    }
}

fn open(options: Options) -> io::Result<OwnedFd> {
    let unconnected = || Socket::new(Domain::UNIX, Type::STREAM, None);
    let socket = match options {
        #[cfg(target_os = "linux")]
        Options::Tcp => deaf_listener().or_else(|_| unconnected())?,
        _ => unconnected()?,
    };
    socket.set_nonblocking(true)?;
    Ok(socket.into())
}

/// A listener cannot connect or send, and this one's filter drops every packet.
#[cfg(target_os = "linux")]
fn deaf_listener() -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    let keep_no_bytes = socket2::SockFilter::new((libc::BPF_RET | libc::BPF_K) as u16, 0, 0, 0);
    socket.attach_filter(&[keep_no_bytes])?;
    socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into())?;
    socket.listen(0)?;
    Ok(socket)
}

/// What kernel sockets stand for, by inode, until it is claimed or the runtime ends.
#[derive(Default)]
struct Meanings(Mutex<BTreeMap<u64, Box<dyn Any + Send>>>);

fn meanings(runtime: &Handle) -> MutexGuard<'_, BTreeMap<u64, Box<dyn Any + Send>>> {
    runtime.0.local::<Meanings>().0.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Unlike a descriptor's number, it is shared by duplicates and is not soon used again.
fn inode(socket: BorrowedFd<'_>) -> io::Result<u64> {
    Ok(File::from(socket.try_clone_to_owned()?).metadata()?.ino())
}

/// Makes `socket` stand for `meaning` in the current runtime.
pub(crate) fn attach(socket: BorrowedFd<'_>, meaning: impl Any + Send) -> io::Result<()> {
    let runtime = Handle::try_current().map_err(io::Error::other)?;
    meanings(&runtime).insert(inode(socket)?, Box::new(meaning));
    Ok(())
}

/// Takes what `socket` stands for, if that is a `T`.
pub(super) fn claim<T: Any>(socket: BorrowedFd<'_>) -> Option<T> {
    let runtime = Handle::try_current().ok()?;
    let mut meanings = meanings(&runtime);
    if meanings.is_empty() {
        return None;
    }
    let inode = inode(socket).ok().filter(|it| meanings.get(it).is_some_and(|it| it.is::<T>()))?;
    meanings.remove(&inode)?.downcast().ok().map(|meaning| *meaning)
}

/// `into_std` for a virtual socket, which [`claim`] gives back.
pub(super) fn exchange<S: From<OwnedFd>>(
    socket: impl Any + Send,
    options: Options,
) -> io::Result<S> {
    let placeholder = open(options)?;
    attach(placeholder.as_fd(), socket)?;
    Ok(placeholder.into())
}

/// The address that the program bound `socket` to, for a virtual socket that is to replace it.
pub(super) fn intended_address(socket: BorrowedFd<'_>) -> io::Result<SocketAddr> {
    let address = SockRef::from(&socket).local_addr()?.as_socket();
    address.ok_or_else(|| io::Error::new(io::ErrorKind::InvalidInput, "not an IP socket"))
}
