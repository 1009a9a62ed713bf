//! `server.rs` and `connection.rs` of the `kv_server` example, on tokio. Keep them alike.
//!
//! As there, an idle client holds no buffer and no timer, and waits for its socket alone.

use super::activity::Activity;
use super::connection::LINGER;
use super::redis::{Database, Session};
use super::server::{
    BACKLOG_TIME, EXPIRY_PERIOD, LAST_REPLIES, LAST_REQUESTS, MAX_CLIENTS, SILENCE,
};
use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

const BUFFER_SIZE: usize = 16 * 1024;

pub async fn serve(
    listener: TcpListener,
    database: Arc<Database>,
    stop: impl Future<Output = io::Result<()>>,
) -> io::Result<()> {
    let clients = Arc::new(Semaphore::new(MAX_CLIENTS));
    let activity = Arc::new(Activity::default());
    let accept_clients = || accept_clients(&listener, &database, &clients, &activity);
    tokio::select! {
        stopped = stop => stopped?,
        () = accept_clients() => {}
        () = expire_keys(&database) => {}
    }
    let _ = timeout(BACKLOG_TIME, accept_clients()).await;
    drop(listener);
    if timeout(LAST_REQUESTS, until_quiet(&activity)).await.is_err() {
        activity.start_closing();
        let _ = timeout(LAST_REPLIES, until_quiet(&activity)).await;
    }
    Ok(())
}

async fn accept_clients(
    listener: &TcpListener,
    database: &Arc<Database>,
    clients: &Arc<Semaphore>,
    activity: &Arc<Activity>,
) {
    loop {
        let permit = Arc::clone(clients).acquire_owned().await.expect("it is never closed");
        let Ok((socket, _)) = listener.accept().await else {
            sleep(SILENCE).await;
            continue;
        };
        let _ = socket.set_nodelay(true);
        let mut connection = Connection { socket, session: Session::new(Arc::clone(database)) };
        let activity = Arc::clone(activity);
        tokio::spawn(async move {
            let _ = connection.serve(&activity).await;
            drop(permit);
        });
    }
}

async fn until_quiet(activity: &Activity) {
    loop {
        let mark = activity.mark();
        sleep(SILENCE).await;
        if activity.is_quiet_since(mark) {
            return;
        }
    }
}

async fn expire_keys(database: &Database) {
    loop {
        sleep(EXPIRY_PERIOD).await;
        while database.free_some_expired(Instant::now()) {
            tokio::task::yield_now().await;
        }
    }
}

struct Connection {
    socket: TcpStream,
    session: Session,
}

impl Connection {
    async fn serve(&mut self, activity: &Activity) -> io::Result<()> {
        let mut busy = None;
        loop {
            poll_fn(|cx| self.poll_listen(cx)).await?;
            busy.get_or_insert_with(|| activity.begin());
            self.answer().await?;
            if !self.session.is_open() || activity.is_closing() {
                break;
            }
            if !self.session.is_mid_command() {
                busy = None;
            }
        }
        let closing = Box::pin(timeout(LINGER, self.close()));
        closing.await?
    }

    /// Unlike `try_read`, `poll_read` takes a short read to mean drained, which saves a call.
    fn poll_listen(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut space = [MaybeUninit::uninit(); BUFFER_SIZE];
        let mut buffer = ReadBuf::uninit(&mut space);
        if Pin::new(&mut self.socket).poll_read(cx, &mut buffer)?.is_ready() {
            self.session.feed(buffer.filled());
            return Poll::Ready(Ok(()));
        }
        let messages = pin!(self.session.has_messages()).poll(cx);
        messages.map(|()| self.session.collect_messages()).map(Ok)
    }

    async fn answer(&mut self) -> io::Result<()> {
        while let Some(replies) = self.session.next_replies(Instant::now()) {
            self.socket.write_all(replies.head()).await?;
            self.socket.write_all(replies.tail()).await?;
        }
        Ok(())
    }

    async fn close(&mut self) -> io::Result<()> {
        self.socket.shutdown().await?;
        let mut unread = vec![0; BUFFER_SIZE];
        while self.socket.read(&mut unread).await? > 0 {}
        Ok(())
    }
}
