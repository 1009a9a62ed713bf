//! One client's commands, in order.

use super::command::Command;
use super::decoder::{Decoder, Words};
use super::pubsub::Subscriber;
use super::reply::{Replies, encode_array, encode_bulk};
use super::{Database, limits, lock};
use std::fmt::Display;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::Instant;

/// `redis-benchmark` asks for these when it starts.
const SETTINGS: [(&str, &str); 2] = [("save", ""), ("appendonly", "no")];

pub struct Session {
    decoder: Decoder,
    client: Client,
}

/// All that a command can change.
struct Client {
    database: Arc<Database>,
    /// Only while it has a channel.
    subscriber: Option<Box<Subscriber>>,
    /// Its share of [`Database::large_inputs`].
    large_input: u32,
    is_open: bool,
}

impl Session {
    pub fn new(database: Arc<Database>) -> Self {
        let client = Client { database, subscriber: None, large_input: 0, is_open: true };
        Self { decoder: Decoder::default(), client }
    }

    /// False once the client has ended its input, has quit, or has broken the protocol.
    pub fn is_open(&self) -> bool {
        self.client.is_open
    }

    pub fn is_subscriber(&self) -> bool {
        self.client.subscriber.is_some()
    }

    /// Whether only a part of a command has come.
    pub fn is_mid_command(&self) -> bool {
        self.decoder.held() > 0
    }

    /// Takes what the client has sent, where no bytes mean the end. Messages that were published
    /// before now are sent ahead of the replies.
    pub fn feed(&mut self, bytes: &[u8]) {
        self.decoder.feed(bytes);
        self.collect_messages();
        if bytes.is_empty() {
            self.client.is_open = false;
        }
    }

    /// Waits until there are messages to [collect](Self::collect_messages).
    pub fn has_messages(&self) -> impl Future<Output = ()> {
        let subscriber = self.client.subscriber.as_deref();
        poll_fn(move |cx| subscriber.map_or(Poll::Pending, |it| it.poll_messages(cx)))
    }

    /// Has the messages that have been published so far go out with the next replies.
    pub fn collect_messages(&mut self) {
        self.client.subscriber.iter_mut().for_each(|subscriber| subscriber.collect());
    }

    /// Runs commands until their replies are worth sending. Call it until it gives `None`, before
    /// feeding any more.
    pub fn next_replies(&mut self, now: Instant) -> Option<Replies> {
        let (Self { decoder, client }, mut replies) = (self, Replies::default());
        if let Some(subscriber) = &mut client.subscriber {
            while !replies.is_full() && subscriber.deliver_one(&mut replies) {}
        }
        while client.is_open && !replies.is_full() {
            match decoder.next_frame() {
                Ok(Some(frame)) => client.run(frame.words(), now, &mut replies),
                Err(error) => client.refuse(error, &mut replies),
                Ok(None) => {
                    decoder.compact();
                    if !client.account_for(decoder.held()) {
                        client.refuse("too many large commands are arriving", &mut replies);
                    }
                    break;
                }
            }
        }
        (!replies.is_empty()).then_some(replies)
    }
}

impl Client {
    fn run(&mut self, mut words: Words<'_>, now: Instant, replies: &mut Replies) {
        let Some(name) = words.next() else { return };
        match Command::parse(name, words) {
            Ok(command) if self.subscriber.is_none() || command.suits_a_subscriber() => {
                self.execute(command, now, replies);
            }
            Ok(_) => {
                replies.error("ERR only SUBSCRIBE, UNSUBSCRIBE, PING and QUIT are allowed here")
            }
            Err(error) => replies.error(format_args!("ERR {error}")),
        }
    }

    fn execute(&mut self, command: Command<'_>, now: Instant, replies: &mut Replies) {
        let Database { store, channels, .. } = &*self.database;
        match command {
            Command::Get { key } => match lock(store).get(key, now) {
                Some(value) => replies.encoded(value),
                None => replies.nil(),
            },
            Command::Set { key, value, lifetime } => {
                // A deadline beyond the clock's range never comes.
                let deadline = lifetime.and_then(|lifetime| now.checked_add(lifetime));
                let value = encode_bulk(value);
                match lock(store).set(key, value, deadline) {
                    Ok(()) => replies.ok(),
                    Err(_) => replies.error("OOM the store is full"),
                }
            }
            Command::Del { keys } => {
                let mut store = lock(store);
                replies.integer(keys.filter(|key| store.remove(key, now)).count());
            }
            Command::DbSize => replies.integer(lock(store).len()),
            Command::Publish { channel, message } => {
                if channel.len() + message.len() > limits::BACKLOG {
                    return replies.error("ERR the message is too long");
                }
                let message = encode_array(&[b"message", channel, message]);
                replies.integer(lock(channels).publish(channel, &message));
            }
            Command::Subscribe { channels } => self.subscribe(channels, replies),
            Command::Unsubscribe { channels } => self.unsubscribe(channels, replies),
            Command::Ping { echo } if self.subscriber.is_some() => {
                replies.encoded(&encode_array(&[b"pong", echo.unwrap_or_default()]));
            }
            Command::Ping { echo: None } => replies.pong(),
            Command::Ping { echo: Some(text) } | Command::Echo { text } => replies.bulk(text),
            Command::ConfigGet { names } => {
                let is_named = |setting: &&(&str, &str)| {
                    names.clone().any(|name| name.eq_ignore_ascii_case(setting.0.as_bytes()))
                };
                let found = SETTINGS.iter().filter(is_named);
                let items = found.flat_map(|(name, value)| [name.as_bytes(), value.as_bytes()]);
                replies.encoded(&encode_array(&Vec::from_iter(items)));
            }
            Command::Quit => {
                self.is_open = false;
                replies.ok();
            }
            Command::Http => self.refuse("this is not an HTTP server", replies),
        }
    }

    fn subscribe(&mut self, names: Words<'_>, replies: &mut Replies) {
        let channels = &self.database.channels;
        let new = || Box::new(lock(channels).new_subscriber());
        let mut subscriber = self.subscriber.take().unwrap_or_else(new);
        for name in names {
            if subscriber.join(&mut lock(channels), name).is_err() {
                replies.error("ERR this client has too many subscriptions");
                break;
            }
            confirm(b"subscribe", Some(name), subscriber.names().len(), replies);
        }
        self.subscriber = Some(subscriber).filter(|it| !it.names().is_empty());
    }

    fn unsubscribe(&mut self, names: Words<'_>, replies: &mut Replies) {
        if names.len() > 0 {
            return names.for_each(|name| self.leave(name, replies));
        }
        match self.subscriber.as_ref().map(|subscriber| subscriber.names().clone()) {
            Some(all) => all.iter().for_each(|name| self.leave(name, replies)),
            None => confirm(b"unsubscribe", None, 0, replies),
        }
    }

    fn leave(&mut self, name: &[u8], replies: &mut Replies) {
        let mut left = 0;
        if let Some(subscriber) = &mut self.subscriber {
            subscriber.leave(&mut lock(&self.database.channels), name);
            left = subscriber.names().len();
            // No message of that channel may follow the confirmation.
            subscriber.collect();
            while subscriber.deliver_one(replies) {}
        }
        if left == 0 {
            self.subscriber = None;
        }
        confirm(b"unsubscribe", Some(name), left, replies);
    }

    fn refuse(&mut self, reason: impl Display, replies: &mut Replies) {
        replies.error(format_args!("ERR Protocol error: {reason}"));
        self.is_open = false;
    }

    /// Notes how much input the client has waiting, and returns whether that is allowed.
    fn account_for(&mut self, held: usize) -> bool {
        let (old, new) = (self.large_input as usize, held.saturating_sub(limits::SMALL_INPUT));
        self.large_input = new as u32;
        let total = &self.database.large_inputs;
        if new < old {
            total.fetch_sub(old - new, Relaxed);
        }
        new <= old || total.fetch_add(new - old, Relaxed) + (new - old) <= limits::LARGE_INPUTS
    }
}

fn confirm(verb: &[u8], channel: Option<&[u8]>, count: usize, replies: &mut Replies) {
    replies.array(3);
    replies.bulk(verb);
    match channel {
        Some(channel) => replies.bulk(channel),
        None => replies.nil(),
    }
    replies.integer(count);
}

impl Drop for Client {
    fn drop(&mut self) {
        self.account_for(0);
        if let Some(subscriber) = &mut self.subscriber {
            let mut channels = lock(&self.database.channels);
            subscriber.names().clone().iter().for_each(|it| subscriber.leave(&mut channels, it));
        }
    }
}
