//! Closing a ring without disturbing the OS thread that used it.
//!
//! The kernel frees a closed ring in the background, an RCU grace period later. It then interrupts
//! each OS thread that made or used the ring, as a signal would (`io_ring_exit_work`). A blocking
//! call with a timeout fails with `EINTR`, so that has to be over before the program's code resumes.

use io_uring::IoUring;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use std::io::{self, PipeReader};
use std::os::fd::AsRawFd;
use std::time::Instant;

/// A pipe whose only writing end is a ring's registered file. The kernel releases those after the
/// interruption.
pub(super) struct Teardown(PipeReader);

impl Teardown {
    pub(super) fn watch(ring: &IoUring) -> io::Result<Self> {
        let (reader, writer) = io::pipe()?;
        ring.submitter().register_files(&[writer.as_raw_fd()])?;
        Ok(Self(reader))
    }

    /// Waits until the kernel has freed the ring, which must have been closed.
    pub(super) fn wait(self, deadline: Instant) {
        while let Some(left) = deadline.checked_duration_since(Instant::now())
            && let Ok(left) = Timespec::try_from(left)
            && poll(&mut [PollFd::new(&self.0, PollFlags::IN)], Some(&left)) == Err(Errno::INTR)
        {
        }
    }
}
