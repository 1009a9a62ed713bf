//! A second AIO worker, on the `tokio-uring` crate, which needs an OS thread of its own.
//!
//! That crate cannot cancel one request, so an abandoned operation runs to its end, or to the end of
//! the runtime.

#![allow(unsafe_code)]

use super::super::blocking::{BlockingPool, Job};
use io_uring_of_tokio::{cqueue, squeue};
use std::io;
use std::sync::mpsc;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio_uring::{OneshotOutputTransform, UnsubmittedOneshot};
use unspool::aio::Submission;
use unspool::trace::Aio;

/// Its OS thread ends when the last clone is dropped. Each operation in its queue has a thread
/// waiting for it, or is dropped as soon as the OS thread comes to it.
#[derive(Clone)]
pub(crate) struct TokioUring(UnboundedSender<Aio>);

impl TokioUring {
    pub(crate) fn start(entries: u32, pool: BlockingPool) -> io::Result<Self> {
        let (sender, mut operations) = unbounded_channel();
        let (report, started) = mpsc::channel();
        let serve = move || {
            let runtime = match tokio_uring::Runtime::new(tokio_uring::builder().entries(entries)) {
                Ok(runtime) => runtime,
                Err(error) => return drop(report.send(error)),
            };
            drop(report);
            runtime.block_on(async {
                while let Some(operation) = operations.recv().await {
                    tokio_uring::spawn(run(operation, pool.clone()));
                }
            });
        };
        std::thread::Builder::new().name("unspool-tokio-uring".into()).spawn(serve)?;
        started.recv().map_or(Ok(Self(sender)), Err)
    }

    /// Gives the operation back if the OS thread has died.
    pub(crate) fn submit(&self, operation: Aio) -> Option<Aio> {
        self.0.send(operation).err().map(|refused| refused.0)
    }
}

async fn run(mut operation: Aio, pool: BlockingPool) {
    let Some(submission) = operation.submission().filter(|_| !operation.is_abandoned()) else {
        return pool.submit(Job::Aio(operation));
    };
    // SAFETY: both wrap the layout of `io_uring_sqe`, all plain integers.
    let entry = unsafe { std::mem::transmute::<Submission, squeue::Entry>(submission) };
    // tokio-uring keeps the operation until its completion, even if this future is dropped.
    UnsubmittedOneshot::new(operation, Complete, entry).submit().await;
}

struct Complete;

impl OneshotOutputTransform for Complete {
    type Output = ();
    type StoredData = Aio;

    fn transform_oneshot_output(self, operation: Aio, completion: cqueue::Entry) {
        // SAFETY: only tokio-uring calls this, with the completion of the operation's entry.
        unsafe { operation.complete(completion.result()) }
    }
}
