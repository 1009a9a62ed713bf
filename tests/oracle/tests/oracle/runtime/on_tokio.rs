//! The oracle. A throw is a panic that skips the panic hook.

use super::*;
use futures_util::FutureExt;
use std::panic::{AssertUnwindSafe, resume_unwind};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::{Mutex, RwLock, Semaphore, mpsc};

pub struct Tokio;

impl Runtime for Tokio {
    type Thread<T: Send + 'static> = tokio::task::JoinHandle<T>;
    type Sleep = tokio::time::Sleep;

    fn fork<T: Send + 'static>(body: Task<T>) -> Task<Self::Thread<T>> {
        futures_util::future::lazy(|_| tokio::spawn(body)).boxed()
    }

    fn fork_now<T: Send + 'static>(body: Task<T>) -> Self::Thread<T> {
        tokio::spawn(body)
    }

    fn fork_by_handle(body: Task) -> Self::Thread<u64> {
        tokio::runtime::Handle::current().spawn(body)
    }

    fn cancel(thread: &Self::Thread<u64>) {
        thread.abort();
    }

    fn join_thread<T: Send + 'static>(thread: Self::Thread<T>) -> Task<Result<T, Ended>> {
        let ended = |error: tokio::task::JoinError| {
            error.try_into_panic().map_or(Ended::Cancelled, |payload| Ended::Threw(thrown(payload)))
        };
        thread.map(move |result| result.map_err(ended)).boxed()
    }

    fn blocking<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> Task<T> {
        async { tokio::task::spawn_blocking(job).await.unwrap() }.boxed()
    }

    fn yield_now() -> Task<()> {
        tokio::task::yield_now().boxed()
    }

    fn throw<T: 'static>(thrown: u64) -> Task<T> {
        async move { resume_unwind(Box::new(Thrown(thrown))) }.boxed()
    }

    fn catch<'a, T: Send + 'a>(body: BoxFuture<'a, T>) -> BoxFuture<'a, Result<T, u64>> {
        AssertUnwindSafe(body).catch_unwind().map(|result| result.map_err(thrown)).boxed()
    }

    fn join(mut first: Task, mut second: Task) -> Task<(u64, u64)> {
        // Polls in random order, since `tokio::join!` can starve a set beside a busy arm.
        Box::pin(async move {
            tokio::select! {
                value = &mut first => (value, second.await),
                value = &mut second => (first.await, value),
            }
        })
    }

    fn select<'a>(
        first: impl Future<Output = u64> + Send + 'a,
        second: impl Future<Output = u64> + Send + 'a,
    ) -> BoxFuture<'a, Either<u64, u64>> {
        Box::pin(async {
            // unspool promises that its own select spends the budget. tokio's only looks at it.
            tokio::task::coop::consume_budget().await;
            tokio::select! {
                value = first => Either::Left(value),
                value = second => Either::Right(value),
            }
        })
    }

    fn timeout<'a>(
        limit: Duration,
        body: impl Future<Output = u64> + Send + 'a,
    ) -> BoxFuture<'a, Option<u64>> {
        tokio::time::timeout(limit, body).map(Result::ok).boxed()
    }

    fn now() -> Instant {
        Instant::now()
    }

    fn sleep_until(deadline: Instant) -> Self::Sleep {
        tokio::time::sleep_until(deadline.into())
    }

    fn reset(sleep: Pin<&mut Self::Sleep>, deadline: Instant) {
        sleep.reset(deadline.into());
    }

    fn lock(kind: LockKind) -> Box<dyn Lock> {
        match kind {
            LockKind::Mutex => Box::new(Mutex::new(())),
            LockKind::RwLock => Box::new(RwLock::new(())),
            LockKind::Semaphore => Box::new(Semaphore::new(1)),
        }
    }

    fn channel(capacity: usize) -> (Box<dyn Sender>, Box<dyn Receiver>) {
        let (sender, receiver) = mpsc::channel(capacity);
        (Box::new(sender), Box::new(receiver))
    }

    fn connection() -> Task<io::Result<Connection>> {
        Box::pin(async {
            let (server, client) = (TcpSocket::new_v4()?, TcpSocket::new_v4()?);
            server.set_recv_buffer_size(SOCKET_BUFFER)?;
            client.set_send_buffer_size(SOCKET_BUFFER)?;
            server.bind(([127, 0, 0, 1], 0).into())?;
            let listener = server.listen(8)?;
            let connect = client.connect(listener.local_addr()?);
            let ((reader, _), writer) = tokio::try_join!(listener.accept(), connect)?;
            writer.set_nodelay(true)?;
            socket2::SockRef::from(&reader).set_linger(Some(Duration::ZERO))?;
            Ok((Box::new(writer) as _, Box::new(reader) as _))
        })
    }
}

/// Passes any other panic on.
fn thrown(payload: Box<dyn Any + Send>) -> u64 {
    payload.downcast::<Thrown>().unwrap_or_else(|other| resume_unwind(other)).0
}

impl Lock for Mutex<()> {
    fn exclusive(&self) -> BoxFuture<'_, Guard<'_>> {
        self.lock().map(|guard| Box::new(guard) as _).boxed()
    }
}

impl Lock for RwLock<()> {
    fn exclusive(&self) -> BoxFuture<'_, Guard<'_>> {
        self.write().map(|guard| Box::new(guard) as _).boxed()
    }

    fn shared(&self) -> BoxFuture<'_, Guard<'_>> {
        self.read().map(|guard| Box::new(guard) as _).boxed()
    }
}

impl Lock for Semaphore {
    fn exclusive(&self) -> BoxFuture<'_, Guard<'_>> {
        self.acquire().map(|permit| Box::new(permit.unwrap()) as _).boxed()
    }
}

impl Sender for mpsc::Sender<u64> {
    fn send(&self, message: u64) -> BoxFuture<'_, ()> {
        self.send(message).map(drop).boxed()
    }
}

impl Receiver for mpsc::Receiver<u64> {
    fn receive(&mut self) -> BoxFuture<'_, Option<u64>> {
        self.recv().boxed()
    }
}

/// Every [`Api`] must do the same, so tokio's traits stand for all of them.
impl Socket for TcpStream {
    fn read<'a>(&'a mut self, _: Api, buffer: &'a mut [u8]) -> BoxFuture<'a, io::Result<usize>> {
        AsyncReadExt::read(self, buffer).boxed()
    }

    fn write_all<'a>(&'a mut self, _: Api, bytes: &'a [u8]) -> BoxFuture<'a, io::Result<()>> {
        AsyncWriteExt::write_all(self, bytes).boxed()
    }
}
