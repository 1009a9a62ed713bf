//! Closing a ring without disturbing the OS thread that used it.
//!
//! The kernel frees a closed ring in the background, an RCU grace period later. It then interrupts
//! each OS thread that made or used the ring, as a signal would (`io_ring_exit_work`). A blocking
//! call with a timeout fails with `EINTR`, so that has to be over before the program's code resumes.

use io_uring::IoUring;
use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::time::Instant;

/// A socket whose peer is a ring's registered file, which the kernel closes after the interruption.
pub(super) struct Teardown(UnixStream);

impl Teardown {
    pub(super) fn watch(ring: &IoUring) -> io::Result<Self> {
        let (ours, registered) = UnixStream::pair()?;
        ring.submitter().register_files(&[registered.as_raw_fd()])?;
        Ok(Self(ours))
    }

    /// Takes the interruption for a ring that has been closed. If that came before this call, the
    /// end of the stream follows it by another grace period.
    ///
    /// A signal ends the wait too, but an OS thread that gets signals must expect `EINTR` anyway.
    pub(super) fn wait(mut self, deadline: Instant) {
        let patience = deadline.saturating_duration_since(Instant::now());
        if self.0.set_read_timeout(Some(patience)).is_ok() {
            let _ = self.0.read(&mut [0]);
        }
    }
}
