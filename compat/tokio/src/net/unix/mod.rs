//! The halves of a [`UnixStream`], addresses, credentials and pipes.

mod address;
pub(super) mod datagram_socket;
pub(super) mod listener;
pub mod pipe;
pub(super) mod socket;
pub(super) mod stream;

pub use address::SocketAddr;
pub use unspool::net::UCred;

use stream::UnixStream;

/// Empty, as in tokio.
#[doc(hidden)]
pub mod datagram {}

/// A user's number.
#[allow(non_camel_case_types, reason = "C's name")]
pub type uid_t = u32;

/// A group's number.
#[allow(non_camel_case_types, reason = "C's name")]
pub type gid_t = u32;

/// A process's number.
#[allow(non_camel_case_types, reason = "C's name")]
pub type pid_t = i32;

super::split::halves!(UnixStream);
