//! Ready means ready, and an arm that is always ready starves nothing.

use super::combinators::{join, left, race};
use super::sockets::{NOISE, connection_with_data, connection_with_late_data, read_byte};
use super::threads::value_of;
use super::{Node, timers};
use crate::program::{Api, Beside, Contest, Join, ReadyCall, Select, Work};
use crate::runtime::{Lock, Receiver, Runtime, Sender, Socket, Task};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use std::future::{pending, ready};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

/// A call that could finish, and has lost this often in a row, is starved. Many budgets fit in it.
const STARVED_AFTER: u32 = 20_000;

/// Returns 1 if the bytes are those that were sent. The other threads must both live to be joined.
pub async fn drain<R: Runtime>(api: Api) -> u64 {
    const LEN: usize = 600;
    let (_writer, mut reader) = connection_with_data::<R>(LEN).await;
    let others = [(); 2].map(|()| {
        R::fork_now(Box::pin(async {
            for _ in 0..LEN {
                R::yield_now().await;
            }
        }))
    });
    let mut received = Vec::new();
    for _ in 0..LEN {
        received.push(read_byte(&mut *reader, api).await as u8);
    }
    for thread in others {
        value_of::<R, _>(thread).await;
    }
    u64::from(received == NOISE[..LEN])
}

impl<R: Runtime> Node<R> {
    pub(super) async fn first_poll(self, call: ReadyCall, select: Option<Select>) -> u64 {
        let mut prepared = Prepared::new::<R>(call).await;
        let is_node = !matches!(call, ReadyCall::Receive | ReadyCall::Lock(_));
        let tries = if is_node && self.run.contract.puts_calls_off { STARVED_AFTER } else { 1 };
        for _ in 0..tries {
            // Any runtime may put a call off once the budget is spent.
            R::yield_now().await;
            let value = match select {
                Some(kind) => left(race::<R>(kind, prepared.call::<R>(), ready(0).boxed()).await),
                None => prepared.call::<R>().now_or_never(),
            };
            if let Some(value) = value {
                return value;
            }
        }
        self.record("was pending, though it could finish");
        0
    }

    pub(super) async fn contest(self, contest: Contest) -> u64 {
        let Contest { api, select, wins, is_late, .. } = contest;
        let (_writer, mut reader) = if is_late {
            (None, connection_with_late_data::<R>(wins).await)
        } else {
            let (writer, reader) = connection_with_data::<R>(wins).await;
            (Some(writer), reader)
        };
        let mut rival = contest.rival.map(Worker::new::<R>);
        let (mut received, mut losses) = (Vec::new(), 0);
        while received.len() < wins && !self.run.journal.is_closed() {
            // Nothing else would let late data arrive, or renew the budget that the socket spends.
            if (is_late || losses == 0) && !contest.spends_budget() {
                R::yield_now().await;
            }
            let rival = rival.as_mut().map_or_else(|| ready(0).boxed(), Worker::work::<R>);
            match left(race::<R>(select, read_byte(&mut *reader, api), rival).await) {
                Some(byte) => {
                    received.push(byte as u8);
                    losses = 0;
                }
                // How often the socket loses before its data is there depends on timing.
                None if is_late => {}
                None if losses < STARVED_AFTER => losses += 1,
                None => {
                    self.record("starved the socket");
                    break;
                }
            }
        }
        u64::from(received == NOISE[..wins])
    }

    pub(super) async fn busy(self, work: Work, beside: Beside, busy_is_first: bool) -> u64 {
        let is_done = Arc::new(AtomicBool::new(false));
        let (sets_done, child) = (Arc::clone(&is_done), self.child(0));
        let other = child.inspect(move |_| sets_done.store(true, SeqCst)).boxed();
        let busy: Task = Box::pin(async move {
            let mut worker = Worker::new::<R>(work);
            while !is_done.load(SeqCst) && !self.run.journal.is_closed() {
                worker.work::<R>().await;
            }
            match beside {
                Beside::OwnJoin | Beside::TokioJoin => 0,
                Beside::OwnSelect | Beside::TokioSelect => pending().await,
            }
        });
        let (first, second) = if busy_is_first { (busy, other) } else { (other, busy) };
        match beside {
            Beside::OwnJoin => join::<R>(Join::Own, first, second).await,
            Beside::TokioJoin => join::<R>(Join::Tokio, first, second).await,
            Beside::OwnSelect => race::<R>(Select::Own, first, second).await.into_inner(),
            Beside::TokioSelect => race::<R>(Select::Tokio, first, second).await.into_inner(),
        }
    }
}

/// All that a [`ReadyCall`] needs in order to finish at once.
enum Prepared {
    Read { api: Api, reader: Box<dyn Socket>, _writer: Box<dyn Socket> },
    Write { api: Api, writer: Box<dyn Socket>, _reader: Box<dyn Socket> },
    Deadline(std::time::Instant),
    Receive(Box<dyn Receiver>),
    Lock(Box<dyn Lock>),
}

impl Prepared {
    async fn new<R: Runtime>(call: ReadyCall) -> Self {
        match call {
            ReadyCall::Read(api) => {
                let (_writer, reader) = connection_with_data::<R>(1).await;
                Self::Read { api, reader, _writer }
            }
            ReadyCall::Write(api) => {
                let (writer, _reader) = connection_with_data::<R>(1).await;
                Self::Write { api, writer, _reader }
            }
            ReadyCall::PassedDeadline => {
                // Timers count in ticks, and the runtime must have seen a later one.
                let deadline = R::now();
                timers::sleep::<R>(2).await;
                Self::Deadline(deadline)
            }
            ReadyCall::Receive => {
                let (sender, receiver) = R::channel(1);
                sender.send(7).await;
                Self::Receive(receiver)
            }
            ReadyCall::Lock(kind) => Self::Lock(R::lock(kind)),
        }
    }

    fn call<R: Runtime>(&mut self) -> BoxFuture<'_, u64> {
        match self {
            Self::Read { api, reader, .. } => read_byte(&mut **reader, *api),
            Self::Write { api, writer, .. } => {
                writer.write_all(*api, &[0]).map(|result| result.is_ok().into()).boxed()
            }
            Self::Deadline(deadline) => R::sleep_until(*deadline).map(|()| 1).boxed(),
            Self::Receive(receiver) => receiver.receive().map(Option::unwrap_or_default).boxed(),
            Self::Lock(lock) => lock.exclusive().map(|_| 1).boxed(),
        }
    }
}

/// Does one kind of [`Work`] again and again.
enum Worker {
    Lock(Box<dyn Lock>),
    Message(Box<dyn Sender>, Box<dyn Receiver>),
    OwnSelect,
}

impl Worker {
    fn new<R: Runtime>(work: Work) -> Self {
        match work {
            Work::Lock(kind) => Self::Lock(R::lock(kind)),
            Work::Message => {
                // Each time that it is dropped between its two calls, a message stays behind.
                let (sender, receiver) = R::channel(1 << 30);
                Self::Message(sender, receiver)
            }
            Work::OwnSelect => Self::OwnSelect,
        }
    }

    fn work<R: Runtime>(&mut self) -> BoxFuture<'_, u64> {
        match self {
            Self::Lock(lock) => lock.exclusive().map(|_| 0).boxed(),
            Self::Message(sender, receiver) => Box::pin(async {
                sender.send(0).await;
                receiver.receive().await.unwrap()
            }),
            Self::OwnSelect => R::select(ready(0), ready(0)).map(|_| 0).boxed(),
        }
    }
}
