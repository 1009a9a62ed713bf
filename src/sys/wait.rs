use super::{Operation, pass, with_context};
use crate::machine::{Owed, Step};
use crate::world::{Interest, World};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{FileType, fstat};
use std::future::poll_fn;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::task::ready;

/// Waits until any descriptor is ready: a [`Wait`](crate::Trace::Wait) node, unless it is ready
/// already and the scheduler lets effects [go ahead](crate::Thread::force_within).
///
/// It also returns when the descriptor has been hung up on or has an error, and at once for a
/// regular file. The descriptor is not read, its mode is not changed, and the process keeps its
/// record locks on the file. Each call takes several system calls and a free descriptor. A
/// [`Descriptor`](crate::io::Descriptor) is the cheaper way to wait often.
///
/// ```
/// use std::io::Write;
/// use unspool::Interest;
///
/// unspool::run(async {
///     let (reader, mut writer) = std::io::pipe()?;
///     writer.write_all(b"ping")?;
///     unspool::wait(&reader, Interest::Read).await
/// })?;
/// # std::io::Result::Ok(())
/// ```
pub async fn wait(descriptor: impl AsFd, interest: Interest) -> io::Result<()> {
    let explain = |error| with_context(error, format_args!("watch a descriptor"));
    let (proxy, awaited) = proxy(descriptor.as_fd(), interest).map_err(explain)?;
    match wait_for_owned(proxy, awaited).await {
        // Linux lets at most 500 nested epoll instances watch one file.
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
            let duplicate = descriptor.as_fd().try_clone_to_owned().map_err(explain)?;
            wait_for_owned(duplicate, interest).await
        }
        waited => waited,
    }
}

async fn wait_for_owned(descriptor: OwnedFd, interest: Interest) -> io::Result<()> {
    let source = World::network()?.adopt_descriptor(descriptor)?;
    if (Step::with("`wait`", Step::is_in_line) || Owed::take(Owed::WAIT))
        && source.descriptor().is_some_and(|descriptor| is_ready(descriptor, interest))
    {
        pass().await;
        return Ok(());
    }
    source.readiness().clear(interest, source.readiness().observe());
    let (mut operation, unfinished) = (Operation::new(&source), Unfinished);
    let waited = poll_fn(|cx| {
        ready!(Step::poll_uncancelled(cx.waker()));
        Step::with("`wait`", |step| {
            operation.poll_ready(step, source.readiness(), interest, cx.waker())
        })
    })
    .await;
    std::mem::forget(unfinished);
    Owed::settle(Owed::WAIT);
    waited.map(drop)
}

/// Sees to it that a wait which keeps being dropped for a rival still asks the kernel.
struct Unfinished;

impl Drop for Unfinished {
    fn drop(&mut self) {
        Owed::abandon(Owed::WAIT);
    }
}

fn is_ready(descriptor: BorrowedFd<'_>, interest: Interest) -> bool {
    let flags = match interest {
        Interest::Read => PollFlags::IN | PollFlags::PRI,
        Interest::Write => PollFlags::OUT,
    };
    let no_time = Timespec::default();
    poll(&mut [PollFd::from_borrowed_fd(descriptor, flags)], Some(&no_time)) == Ok(1)
}

/// A descriptor that is ready, for the interest that comes with it, when `original` is.
///
/// A scheduler must own what it watches. But closing a duplicate releases the process's record
/// locks on the file, so one is made only of what nobody locks.
fn proxy(original: BorrowedFd<'_>, interest: Interest) -> io::Result<(OwnedFd, Interest)> {
    match FileType::from_raw_mode(fstat(original)?.st_mode) {
        // An eventfd, a timerfd and their like have no type.
        FileType::Socket | FileType::Unknown => Ok((original.try_clone_to_owned()?, interest)),
        #[cfg(target_os = "linux")]
        _ => nested_epoll(original, interest),
        #[cfg(not(target_os = "linux"))]
        FileType::RegularFile | FileType::Directory => {
            // The end of a stream is always ready.
            Ok((io::pipe()?.0.into(), Interest::Read))
        }
        #[cfg(not(target_os = "linux"))]
        _ => Ok((original.try_clone_to_owned()?, interest)),
    }
}

#[cfg(target_os = "linux")]
fn nested_epoll(original: BorrowedFd<'_>, interest: Interest) -> io::Result<(OwnedFd, Interest)> {
    use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
    use rustix::event::{EventfdFlags, eventfd};
    let flags = match interest {
        Interest::Read => EventFlags::IN | EventFlags::PRI,
        Interest::Write => EventFlags::OUT,
    };
    let nested = epoll::create(CreateFlags::CLOEXEC)?;
    match epoll::add(&nested, original, EventData::new_u64(0), flags) {
        Ok(()) => Ok((nested, Interest::Read)),
        // epoll refuses a file that is always ready, as an eventfd with a count is.
        Err(rustix::io::Errno::PERM) => {
            drop(nested);
            Ok((eventfd(1, EventfdFlags::CLOEXEC)?, interest))
        }
        Err(error) => Err(error.into()),
    }
}
