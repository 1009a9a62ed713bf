//! Channels, and the messages that wait for each subscriber.
//!
//! A subscriber has one mailbox for all of its channels, so it hears them in order. A publisher
//! never waits. It is like a `broadcast` channel, but its limit is in bytes.

use super::reply::{Encoded, Replies};
use super::{limits, lock};
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

type Name = Arc<[u8]>;

/// The mailboxes of each channel that has any, by their subscribers' numbers.
#[derive(Default)]
pub struct Channels {
    mailboxes: HashMap<Name, BTreeMap<u64, Arc<Mutex<Mailbox>>>>,
    last_subscriber: u64,
}

#[derive(Default)]
struct Mailbox {
    backlog: Backlog,
    waker: Option<Waker>,
}

#[derive(Default)]
struct Backlog {
    /// How many messages were dropped before the first of these.
    missed: u64,
    messages: VecDeque<Encoded>,
    size: usize,
}

/// One client's side. It must [leave](Self::leave) each of its channels before it is dropped.
pub struct Subscriber {
    number: u64,
    names: BTreeSet<Name>,
    /// What counts towards [`limits::SUBSCRIPTIONS`].
    size: usize,
    mailbox: Arc<Mutex<Mailbox>>,
    /// Taken from the mailbox, to be sent.
    collected: Backlog,
}

pub struct TooMany;

impl Channels {
    /// Returns how many subscribers there are.
    pub fn publish(&self, channel: &[u8], message: &Encoded) -> usize {
        let Some(mailboxes) = self.mailboxes.get(channel) else { return 0 };
        for mailbox in mailboxes.values() {
            let mut mailbox = lock(mailbox);
            mailbox.backlog.push(Arc::clone(message));
            mailbox.waker.take().into_iter().for_each(Waker::wake);
        }
        mailboxes.len()
    }

    pub fn new_subscriber(&mut self) -> Subscriber {
        self.last_subscriber += 1;
        let (names, mailbox, collected) = Default::default();
        Subscriber { number: self.last_subscriber, names, size: 0, mailbox, collected }
    }
}

impl Backlog {
    fn push(&mut self, message: Encoded) {
        self.size += message.len() + limits::MESSAGE_OVERHEAD;
        self.messages.push_back(message);
        while self.size > limits::BACKLOG && self.messages.len() > 1 {
            self.pop();
            self.missed += 1;
        }
    }

    fn pop(&mut self) -> Option<Encoded> {
        self.messages.pop_front().inspect(|it| self.size -= it.len() + limits::MESSAGE_OVERHEAD)
    }
}

impl Subscriber {
    pub fn names(&self) -> &BTreeSet<Name> {
        &self.names
    }

    pub fn join(&mut self, channels: &mut Channels, name: &[u8]) -> Result<(), TooMany> {
        if self.names.contains(name) {
            return Ok(());
        }
        let size = self.size + name.len() + limits::ENTRY_OVERHEAD;
        if size > limits::SUBSCRIPTIONS {
            return Err(TooMany);
        }
        let name = Name::from(name);
        let mailboxes = channels.mailboxes.entry(Arc::clone(&name)).or_default();
        mailboxes.insert(self.number, Arc::clone(&self.mailbox));
        self.names.insert(name);
        self.size = size;
        Ok(())
    }

    pub fn leave(&mut self, channels: &mut Channels, name: &[u8]) {
        if self.names.remove(name)
            && let Some(mailboxes) = channels.mailboxes.get_mut(name)
        {
            self.size -= name.len() + limits::ENTRY_OVERHEAD;
            mailboxes.remove(&self.number);
            if mailboxes.is_empty() {
                channels.mailboxes.remove(name);
            }
        }
    }

    /// Ready when the mailbox has messages.
    pub fn poll_messages(&self, cx: &Context<'_>) -> Poll<()> {
        let mut mailbox = lock(&self.mailbox);
        if !mailbox.backlog.messages.is_empty() {
            return Poll::Ready(());
        }
        mailbox.waker = Some(cx.waker().clone());
        Poll::Pending
    }

    /// Empties the mailbox, unless what was last taken from it is still to be sent.
    pub fn collect(&mut self) {
        if self.collected.messages.is_empty() {
            self.collected = std::mem::take(&mut lock(&self.mailbox).backlog);
        }
    }

    /// Moves one collected message to `replies`, or returns false.
    pub fn deliver_one(&mut self, replies: &mut Replies) -> bool {
        if let missed @ 1.. = std::mem::take(&mut self.collected.missed) {
            replies.error(format_args!("LAGGED this subscriber missed {missed} messages"));
        }
        self.collected.pop().inspect(|message| replies.encoded(message)).is_some()
    }
}
