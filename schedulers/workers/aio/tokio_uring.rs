//! A second AIO worker, on the `tokio-uring` crate, which needs an OS thread of its own.
//!
//! That crate cannot cancel one request, so an abandoned operation runs to its end. Its OS thread
//! stays until the last has, because those in flight would be leaked if it stopped.

#![allow(unsafe_code)]

use super::super::super::sync::{Mutex, lock};
use super::super::Straggler;
use super::super::blocking::{BlockingPool, Job};
use io_uring_of_tokio::{cqueue, squeue};
use slab::Slab;
use std::io;
use std::mem::ManuallyDrop;
use std::sync::{Arc, mpsc};
use std::time::Instant;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio_uring::{OneshotOutputTransform, UnsubmittedOneshot};
use unspool::aio::Submission;
use unspool::trace::Aio;

type InFlight = Arc<Mutex<Slab<Straggler>>>;

/// Each operation in its queue has a thread waiting for it, or is dropped when it comes up.
pub(crate) struct TokioUring {
    /// `None` once closed.
    sender: Mutex<Option<UnboundedSender<Aio>>>,
    in_flight: InFlight,
    /// Disconnects when the OS thread ends.
    ended: crossbeam_channel::Receiver<()>,
}

impl TokioUring {
    pub(crate) fn start(entries: u32, pool: BlockingPool) -> io::Result<Self> {
        let (sender, operations) = unbounded_channel();
        let ((report, started), (running, ended)) =
            (mpsc::channel(), crossbeam_channel::bounded(0));
        let in_flight = InFlight::default();
        let shared = Arc::clone(&in_flight);
        std::thread::Builder::new().name("unspool-tokio-uring".into()).spawn(move || {
            let _running = running;
            match tokio_uring::Runtime::new(tokio_uring::builder().entries(entries)) {
                Ok(runtime) => {
                    drop(report);
                    runtime.block_on(serve(operations, pool, shared));
                }
                Err(error) => drop(report.send(error)),
            }
        })?;
        started.recv().map_or(Ok(Self { sender: Mutex::new(Some(sender)), in_flight, ended }), Err)
    }

    /// Gives the operation back if the OS thread takes no more.
    pub(crate) fn submit(&self, operation: Aio) -> Option<Aio> {
        match &*lock(&self.sender) {
            Some(sender) => sender.send(operation).err().map(|refused| refused.0),
            None => Some(operation),
        }
    }

    /// Waits until `deadline` for what is in flight, and returns what is left.
    pub(crate) fn close(&self, deadline: Instant) -> Vec<Straggler> {
        lock(&self.sender).take();
        let _ = self.ended.recv_deadline(deadline);
        lock(&self.in_flight).iter().map(|(_, operation)| operation.clone()).collect()
    }
}

async fn serve(mut operations: UnboundedReceiver<Aio>, pool: BlockingPool, in_flight: InFlight) {
    let (unfinished, mut all_finished) = unbounded_channel::<()>();
    while let Some(mut operation) = operations.recv().await {
        let name = operation.name();
        let Some(submission) = operation.submission().filter(|_| !operation.is_abandoned()) else {
            pool.submit(Job::Aio(operation));
            continue;
        };
        // SAFETY: both wrap the layout of `io_uring_sqe`, all plain integers.
        let entry = unsafe { std::mem::transmute::<Submission, squeue::Entry>(submission) };
        // This call is unsafe in all but name. The entry's memory is the operation's, which is boxed,
        // and which only `Complete` can reach or drop.
        let completion =
            UnsubmittedOneshot::new(ManuallyDrop::new(operation), Complete, entry).submit();
        let slot = lock(&in_flight).insert(Straggler::new("operation", name));
        let (in_flight, unfinished) = (Arc::clone(&in_flight), unfinished.clone());
        tokio_uring::spawn(async move {
            completion.await;
            lock(&in_flight).remove(slot);
            drop(unfinished);
        });
    }
    drop(unfinished);
    all_finished.recv().await;
}

struct Complete;

impl OneshotOutputTransform for Complete {
    type Output = ();
    /// So that an operation whose completion is never seen is leaked, and not freed.
    type StoredData = ManuallyDrop<Aio>;

    fn transform_oneshot_output(self, operation: ManuallyDrop<Aio>, completion: cqueue::Entry) {
        // SAFETY: only tokio-uring calls this, with the completion of the operation's entry.
        unsafe { ManuallyDrop::into_inner(operation).complete(completion.result()) }
    }
}
