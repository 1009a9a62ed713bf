//! One client: listen, answer, and repeat. A client that is idle holds no buffer.

use super::activity::Activity;
use super::redis::{Database, Session};
use std::io;
use std::net::Shutdown;
use std::sync::Arc;
use std::time::Duration;
use unspool::net::TcpStream;
use unspool::select;
use unspool::time::{now, timeout};

/// How long a client may go on sending after its last reply.
pub(super) const LINGER: Duration = Duration::from_millis(500);

pub struct Connection {
    socket: TcpStream,
    session: Session,
}

impl Connection {
    pub fn new(socket: TcpStream, database: Arc<Database>) -> Self {
        // Replies are batched already. This fails only on a connection that is over.
        let _ = socket.set_nodelay(true);
        Self { socket, session: Session::new(database) }
    }

    pub async fn serve(&mut self, activity: &Activity) -> io::Result<()> {
        let mut busy = None;
        loop {
            self.listen().await?;
            busy.get_or_insert_with(|| activity.begin());
            self.answer().await?;
            if !self.session.is_open() || activity.is_closing() {
                break;
            }
            if !self.session.is_mid_command() {
                busy = None;
            }
        }
        // Boxed, so that a thread does not carry a timer all its life.
        let closing = Box::pin(timeout(LINGER, self.close()));
        closing.await?
    }

    /// Waits for requests, or for messages if the client has subscribed.
    async fn listen(&mut self) -> io::Result<()> {
        if self.session.is_subscriber() {
            select! {
                bytes = self.socket.receive() => self.session.feed(&bytes?),
                () = self.session.has_messages() => self.session.collect_messages(),
            }
        } else {
            let bytes = self.socket.receive().await?;
            self.session.feed(&bytes);
        }
        Ok(())
    }

    /// A client that does not read waits here, and meanwhile no more of its requests are read.
    async fn answer(&mut self) -> io::Result<()> {
        while let Some(replies) = self.session.next_replies(now()) {
            self.socket.write_all(replies.head()).await?;
            self.socket.write_all(replies.tail()).await?;
        }
        Ok(())
    }

    /// Closing with input unread would reset the connection, and lose the replies on their way. So
    /// this ends the output, and discards the input until the client closes too.
    async fn close(&self) -> io::Result<()> {
        self.socket.shutdown(Shutdown::Write).await?;
        while !self.socket.receive().await?.is_empty() {}
        Ok(())
    }
}
