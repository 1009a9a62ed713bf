//! The addresses of Unix sockets, between the kernel's form and `std`'s.

use rustix::net::{SocketAddrAny, SocketAddrUnix};
use std::ffi::OsStr;
use std::io::{self, ErrorKind};
#[cfg(target_os = "linux")]
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::SocketAddr;
use std::path::Path;

/// The size of Linux's `sockaddr_un`, which is the largest.
const MAX_ADDRESS_LEN: u32 = 110;

/// On Linux, a path that begins with a NUL is a name in the abstract namespace.
pub(super) fn address_at(path: &Path) -> io::Result<SocketAddr> {
    #[cfg(target_os = "linux")]
    if let [0, name @ ..] = path.as_os_str().as_bytes() {
        return SocketAddr::from_abstract_name(name);
    }
    SocketAddr::from_pathname(path)
}

/// One that `std` cannot hold is unnamed, so that what came from it is not lost.
pub(super) fn std_address(address: Option<SocketAddrAny>) -> io::Result<SocketAddr> {
    // A path with no room for its NUL comes back longer, and rustix panics on that.
    let address = address.filter(|address| address.addr_len() <= MAX_ADDRESS_LEN);
    let address = address.and_then(|address| SocketAddrUnix::try_from(address).ok());
    #[cfg(target_os = "linux")]
    if let Some(name) = address.as_ref().and_then(SocketAddrUnix::abstract_name) {
        return SocketAddr::from_abstract_name(name);
    }
    let path = address.as_ref().and_then(SocketAddrUnix::path_bytes).unwrap_or_default();
    SocketAddr::from_pathname(OsStr::from_bytes(path)).or_else(|_| SocketAddr::from_pathname(""))
}

pub(super) fn kernel_address(address: &SocketAddr) -> io::Result<SocketAddrUnix> {
    #[cfg(target_os = "linux")]
    if let Some(name) = address.as_abstract_name() {
        return Ok(SocketAddrUnix::new_abstract_name(name)?);
    }
    let unnamed = || io::Error::new(ErrorKind::InvalidInput, "an unnamed socket cannot be reached");
    Ok(SocketAddrUnix::new(address.as_pathname().ok_or_else(unnamed)?)?)
}
