//! Makes calls for threads and for blocking jobs. Capabilities are not `Send`, so they stay with
//! one thread, which is sent closures.

use super::ahead::Arrival;
use crate::copy_capnp::{file, source};
use crate::remote::WINDOW;
use crate::remote::compact::Machine;
use crate::remote::fault::{self, Fault};
use crate::stop::Stop;
use rustix::io::Errno;
use std::cell::RefCell;
use std::collections::HashMap;
use std::io;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use unspool::future::race;
use unspool::sync::{Semaphore, mpsc, oneshot};

/// Well within what a sender takes at once.
const MOST_CALLS: usize = 1024;

pub struct Clients {
    pub source: source::Client,
    pub files: RefCell<HashMap<u64, file::Client>>,
}

type Call = Box<dyn FnOnce(Rc<Clients>) -> Pin<Box<dyn Future<Output = ()>>> + Send>;

#[derive(Clone)]
pub struct Link(pub(super) Arc<Shared>);

pub struct Shared {
    calls: mpsc::UnboundedSender<Call>,
    pub machine: Machine,
    pub stop: Stop,
    /// In bytes: the data that may be under way.
    pub window: usize,
    pub small_files: Arc<Semaphore>,
    pub large_files: Arc<Semaphore>,
    /// The shortest so far, in microseconds.
    pub round_trip: AtomicU64,
    pub files_opened: AtomicU64,
    /// The memory that listings take.
    pub listed_bytes: AtomicUsize,
    pub top: Mutex<Option<Arrival>>,
}

/// The outcome of a call. Dropping it cancels the call.
pub struct Reply<T>(oneshot::Receiver<io::Result<T>>);

impl Link {
    /// Starts the thread that holds `source`. With `is_paced`, little is asked for in advance.
    pub fn start(source: source::Client, machine: Machine, stop: Stop, is_paced: bool) -> Self {
        let (calls, mut queue) = mpsc::unbounded_channel::<Call>();
        let clients = Rc::new(Clients { source, files: RefCell::default() });
        let room = Arc::new(Semaphore::new(MOST_CALLS));
        let dispatch = async move {
            while let Some(call) = queue.recv().await {
                let (permit, call) =
                    (Arc::clone(&room).acquire_owned().await, call(clients.clone()));
                unspool::fork_local(async move {
                    call.await;
                    drop(permit);
                })
                .await;
            }
        };
        unspool::fork_local(dispatch).isolated().now();
        let window = if is_paced { crate::data::PACKET as usize } else { WINDOW };
        Self(Arc::new(Shared {
            calls,
            machine,
            stop,
            window,
            small_files: Arc::new(Semaphore::new(window)),
            large_files: Arc::new(Semaphore::new(window)),
            round_trip: AtomicU64::new(u64::MAX),
            files_opened: AtomicU64::new(0),
            listed_bytes: AtomicUsize::new(0),
            top: Mutex::new(None),
        }))
    }

    /// Starts a call at once. An error that the sender did not return stops the whole run.
    pub(super) fn call<T, F>(
        &self,
        make: impl FnOnce(Rc<Clients>) -> F + Send + 'static,
    ) -> Reply<T>
    where
        T: Send + 'static,
        F: Future<Output = capnp::Result<T>> + 'static,
    {
        let ((mut answer, reply), link) = (oneshot::channel(), self.clone());
        let call: Call = Box::new(move |clients| {
            Box::pin(async move {
                let called = async { Some(make(clients).await) };
                let abandoned = async {
                    race(answer.closed(), link.0.stop.asked()).await;
                    None
                };
                if let Some(outcome) = race(abandoned, called).await {
                    let _ = answer.send(outcome.map_err(|error| link.judge(&error)));
                }
            })
        });
        let _ = self.0.calls.send(call);
        Reply(reply)
    }

    pub(super) fn tell(&self, act: impl FnOnce(&Clients) + Send + 'static) {
        let _ = self.0.calls.send(Box::new(|clients| Box::pin(async move { act(&clients) })));
    }

    fn judge(&self, error: &capnp::Error) -> io::Error {
        Fault::returned(error).map_or_else(|| self.fail(error), Into::into)
    }

    /// Stops the run.
    pub(super) fn fail(&self, error: &capnp::Error) -> io::Error {
        self.0.stop.fail(fault::describe(error));
        Errno::CANCELED.into()
    }
}

impl<T> Reply<T> {
    /// For a blocking job.
    pub fn wait(self) -> io::Result<T> {
        self.0.blocking_recv().unwrap_or_else(|_| Err(Errno::CANCELED.into()))
    }
}

impl<T> Future for Reply<T> {
    type Output = io::Result<T>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(cx).map(|it| it.unwrap_or_else(|_| Err(Errno::CANCELED.into())))
    }
}
