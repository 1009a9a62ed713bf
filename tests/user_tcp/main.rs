//! The user-level TCP stack as a program sees it.
//!
//! What depends on the time, or on the fate of one packet, is tested beside the stack's engine.

mod lifecycle;
mod limits;
mod sockets;
mod support;
mod transfers;
#[cfg(target_os = "linux")]
mod tun;
