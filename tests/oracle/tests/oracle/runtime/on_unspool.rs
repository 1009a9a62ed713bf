//! The runtime under test.

use super::*;
use futures_util::FutureExt;
use unspool::exception::{self, Exception};
use unspool::net::{TcpOptions, TcpStream};
use unspool::sync::{self, Mutex, RwLock, Semaphore};
use unspool::{JoinError, future, time};

pub struct Unspool;

impl Runtime for Unspool {
    type Thread<T: Send + 'static> = unspool::JoinHandle<T>;
    type Sleep = time::Sleep;

    fn fork<T: Send + 'static>(body: Task<T>) -> Task<Self::Thread<T>> {
        unspool::fork(body).boxed()
    }

    fn fork_now<T: Send + 'static>(body: Task<T>) -> Self::Thread<T> {
        unspool::fork(body).now()
    }

    fn fork_by_handle(body: Task) -> Self::Thread<u64> {
        unspool::Handle::current().expect("there is no current `Handle`").fork(body)
    }

    fn cancel(thread: &Self::Thread<u64>) {
        thread.cancel();
    }

    fn join_thread<T: Send + 'static>(thread: Self::Thread<T>) -> Task<Result<T, Ended>> {
        let ended = |error: JoinError| match error.try_into_exception() {
            Ok(exception) => Ended::Threw(thrown(exception)),
            Err(error) if error.is_cancelled() => Ended::Cancelled,
            Err(error) => error.resume_unwind(),
        };
        thread.join().map(move |result| result.map_err(ended)).boxed()
    }

    fn blocking<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> Task<T> {
        unspool::blio(job).boxed()
    }

    fn yield_now() -> Task<()> {
        unspool::yield_now().boxed()
    }

    fn throw<T: 'static>(thrown: u64) -> Task<T> {
        exception::throw(Thrown(thrown)).boxed()
    }

    fn catch<'a, T: Send + 'a>(body: BoxFuture<'a, T>) -> BoxFuture<'a, Result<T, u64>> {
        exception::catch(body).map(|result| result.map_err(thrown)).boxed()
    }

    fn join(first: Task, second: Task) -> Task<(u64, u64)> {
        future::join(first, second).boxed()
    }

    fn select<'a>(
        first: impl Future<Output = u64> + Send + 'a,
        second: impl Future<Output = u64> + Send + 'a,
    ) -> BoxFuture<'a, Either<u64, u64>> {
        Box::pin(future::select(first, second).map(|winner| match winner {
            future::Either::First(value) => Either::Left(value),
            future::Either::Second(value) => Either::Right(value),
        }))
    }

    fn timeout<'a>(
        limit: Duration,
        body: impl Future<Output = u64> + Send + 'a,
    ) -> BoxFuture<'a, Option<u64>> {
        time::timeout(limit, body).map(Result::ok).boxed()
    }

    fn now() -> Instant {
        time::now()
    }

    fn sleep_until(deadline: Instant) -> Self::Sleep {
        time::sleep_until(deadline)
    }

    fn reset(sleep: Pin<&mut Self::Sleep>, deadline: Instant) {
        sleep.get_mut().reset(deadline);
    }

    fn lock(kind: LockKind) -> Box<dyn Lock> {
        match kind {
            LockKind::Mutex => Box::new(Mutex::new(())),
            LockKind::RwLock => Box::new(RwLock::new(())),
            LockKind::Semaphore => Box::new(Semaphore::new(1)),
        }
    }

    fn channel(capacity: usize) -> (Box<dyn Sender>, Box<dyn Receiver>) {
        let (sender, receiver) = sync::channel(capacity);
        (Box::new(sender), Box::new(receiver))
    }

    fn connection() -> Task<io::Result<Connection>> {
        Box::pin(async {
            let server = TcpOptions::new().recv_buffer_size(SOCKET_BUFFER);
            let client = TcpOptions::new().send_buffer_size(SOCKET_BUFFER).nodelay(true);
            let listener = server.bind("127.0.0.1:0").await?;
            let connect = client.connect(listener.local_addr()?);
            let ((reader, _), writer) = future::try_join(listener.accept(), connect).await?;
            reader.set_reset_on_close(true)?;
            Ok((Box::new(writer) as _, Box::new(reader) as _))
        })
    }
}

fn thrown(exception: Exception) -> u64 {
    exception.downcast::<Thrown>().expect("programs throw nothing else").0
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
        self.acquire().map(|permit| Box::new(permit) as _).boxed()
    }
}

impl Sender for sync::Sender<u64> {
    fn send(&self, message: u64) -> BoxFuture<'_, ()> {
        self.send(message).map(drop).boxed()
    }
}

impl Receiver for sync::Receiver<u64> {
    fn receive(&mut self) -> BoxFuture<'_, Option<u64>> {
        self.recv().map(Result::ok).boxed()
    }
}

impl Socket for TcpStream {
    fn read<'a>(&'a mut self, api: Api, buffer: &'a mut [u8]) -> BoxFuture<'a, io::Result<usize>> {
        match api {
            Api::Inherent => TcpStream::read(self, buffer).boxed(),
            Api::FuturesIo => futures_util::AsyncReadExt::read(self, buffer).boxed(),
            Api::TokioIo => tokio::io::AsyncReadExt::read(self, buffer).boxed(),
        }
    }

    fn write_all<'a>(&'a mut self, api: Api, bytes: &'a [u8]) -> BoxFuture<'a, io::Result<()>> {
        match api {
            Api::Inherent => TcpStream::write_all(self, bytes).boxed(),
            Api::FuturesIo => futures_util::AsyncWriteExt::write_all(self, bytes).boxed(),
            Api::TokioIo => tokio::io::AsyncWriteExt::write_all(self, bytes).boxed(),
        }
    }
}
