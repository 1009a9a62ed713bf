//! All that only Linux has, each with what other systems do in its place.

use std::os::unix::net::SocketAddr;
use unspool::process::Command;

/// Has the kernel kill the child when the OS thread that starts it ends, as it does when this
/// process dies. A [`Child`](crate::Child) never leaves that OS thread.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub(crate) fn kill_with_parent(command: &mut Command) {
    use rustix::process::{Signal, getpid, getppid, set_parent_process_death_signal};

    let parent = getpid();
    let prepare = move || {
        set_parent_process_death_signal(Some(Signal::KILL))?;
        // The parent may have died before that took effect.
        if getppid() == Some(parent) { Ok(()) } else { Err(rustix::io::Errno::SRCH.into()) }
    };
    // SAFETY: the closure makes two system calls, and neither allocates nor takes a lock.
    unsafe { command.pre_exec(prepare) };
}

/// The child has to notice that its input has ended, as [`serve_stdio`](crate::serve_stdio) does.
#[cfg(not(target_os = "linux"))]
pub(crate) fn kill_with_parent(_: &mut Command) {}

/// The socket's abstract name after a NUL, which is how unspool writes one as a path.
#[cfg(target_os = "linux")]
pub(crate) fn abstract_path(address: &SocketAddr) -> Option<Vec<u8>> {
    std::os::linux::net::SocketAddrExt::as_abstract_name(address).map(|name| [&[0], name].concat())
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn abstract_path(_: &SocketAddr) -> Option<Vec<u8>> {
    None
}
