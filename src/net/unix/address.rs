//! The addresses of Unix sockets, between the kernel's form and `std`'s.

use rustix::net::{SocketAddrAny, SocketAddrUnix};
use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::ops::RangeInclusive;
#[cfg(target_os = "linux")]
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::SocketAddr;
use std::path::{Path, PathBuf};

/// The sizes of an address that has a name: more than the family, and at most Linux's
/// `sockaddr_un`, which is the largest.
const NAMED_LEN: RangeInclusive<u32> = 3..=110;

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
    // rustix takes a shorter one for an empty abstract name. It panics on a longer one, which is
    // how a path with no room for its NUL comes back.
    let address = address.filter(|address| NAMED_LEN.contains(&address.addr_len()));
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
    Ok(SocketAddrUnix::new(address.as_pathname().ok_or_else(unnamed)?)?)
}

/// The path that [`address_at`] makes `address` of.
pub(super) fn path_of(address: &SocketAddr) -> io::Result<PathBuf> {
    #[cfg(target_os = "linux")]
    if let Some(name) = address.as_abstract_name() {
        return Ok(OsStr::from_bytes(&[&[0], name].concat()).into());
    }
    address.as_pathname().map(Path::to_owned).ok_or_else(unnamed)
}

fn unnamed() -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, "an unnamed socket cannot be reached")
}
