use super::{Operation, with_context};
use crate::trace::Step;
use crate::world::{Interest, World};
use std::future::poll_fn;
use std::io;
use std::os::fd::AsFd;

/// Waits until any descriptor is ready: a [`Wait`](crate::Trace::Wait) node.
///
/// It also returns when the descriptor has been hung up on or has an error, and at once for a
/// regular file. The descriptor is not read, and its mode is not changed. Each call watches a
/// duplicate of it, which takes four system calls and a free descriptor. A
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
    let duplicate = descriptor.as_fd().try_clone_to_owned();
    let duplicate = duplicate.map_err(|e| with_context(e, format_args!("watch a descriptor")))?;
    let source = World::network()?.adopt_descriptor(duplicate)?;
    source.readiness().clear(interest, source.readiness().observe());
    let mut operation = Operation::new(&source);
    poll_fn(|cx| Step::with(|step| operation.poll_ready(step, interest, cx.waker()))).await?;
    Ok(())
}
