//! Bytes over connections, and messages over channels.

use super::combinators::{against_yield, join};
use super::sockets::{NOISE, connection};
use super::{Node, mix};
use crate::program::{Join, Select, Transfer};
use crate::runtime::{Receiver, Runtime, Socket};
use futures_util::FutureExt;
use std::sync::Arc;

/// Stands for the end of a channel, or for a failed read, where a select wants a number.
const NOTHING: u64 = u64::MAX;

impl<R: Runtime> Node<R> {
    pub(super) async fn transfer(self, transfer: Transfer) -> u64 {
        let (mut writer, reader) = connection::<R>().await;
        // Each node sends other bytes, so that bytes from the wrong connection show.
        let sent = &NOISE[self.id() as usize..][..transfer.len];
        let (node, (api, piece)) = (self.clone(), transfer.write);
        let write = async move {
            for bytes in sent.chunks(piece) {
                if let Err(error) = writer.write_all(api, bytes).await {
                    node.record(format!("failed to write: {error}"));
                    break;
                }
            }
            0
        };
        let read = self.read_to_end(reader, transfer, sent);
        join::<R>(transfer.join, read.boxed(), write.boxed()).await
    }

    async fn read_to_end(
        self,
        mut reader: Box<dyn Socket>,
        transfer: Transfer,
        sent: &[u8],
    ) -> u64 {
        let (api, piece) = transfer.read;
        let (mut received, mut buffer) = (Vec::new(), vec![0; piece]);
        loop {
            let read = reader.read(api, &mut buffer).map(|result| {
                let result = result.inspect_err(|e| self.record(format!("failed to read: {e}")));
                result.map_or(NOTHING, |count| count as u64)
            });
            let count = match transfer.interrupt {
                Some(select) => against_yield::<R>(select, read.boxed()).await,
                None => Some(read.await),
            };
            match count {
                Some(0 | NOTHING) => break,
                Some(count) => received.extend_from_slice(&buffer[..count as usize]),
                None if self.run.journal.is_closed() => break,
                None => {}
            }
        }
        self.record(format!("received {} bytes, as sent: {}", received.len(), received == sent));
        received.len() as u64
    }

    pub(super) async fn channel(
        self,
        capacity: usize,
        messages: u64,
        kind: Join,
        interrupt: Option<Select>,
    ) -> u64 {
        let (sender, receiver) = R::channel(capacity);
        let (sender, children) = (Arc::new(sender), self.children());
        let count = children.len() as u64;
        let senders = children.into_iter().zip(0..).map(move |(child, index)| {
            let sender = Arc::clone(&sender);
            async move {
                let first = child.await;
                for value in first..first + messages {
                    sender.send(value * count + index).await;
                }
                0
            }
            .boxed()
        });
        let senders = senders.reduce(|all, next| join::<R>(kind, all, next)).unwrap();
        join::<R>(kind, self.receive_all(receiver, count, interrupt).boxed(), senders).await
    }

    /// Only the order of each sender's own messages is fixed.
    async fn receive_all(
        self,
        mut receiver: Box<dyn Receiver>,
        senders: u64,
        interrupt: Option<Select>,
    ) -> u64 {
        let mut digests = vec![0; senders as usize];
        let mut count = 0;
        loop {
            let receive = receiver.receive().map(|message| message.unwrap_or(NOTHING));
            let message = match interrupt {
                Some(select) => against_yield::<R>(select, receive.boxed()).await,
                None => Some(receive.await),
            };
            match message {
                Some(NOTHING) => break,
                Some(message) => {
                    let digest = &mut digests[(message % senders) as usize];
                    *digest = mix(*digest, message);
                    count += 1;
                }
                None if self.run.journal.is_closed() => break,
                None => {}
            }
        }
        self.record(format!("received {count} messages, by sender {digests:?}"));
        count
    }
}
