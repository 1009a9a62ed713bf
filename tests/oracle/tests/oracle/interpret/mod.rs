//! Runs a program on any [`Runtime`], and records what the contract fixes.

mod combinators;
mod exceptions;
mod fairness;
mod handoffs;
mod locks;
mod messages;
mod node;
mod sockets;
mod threads;
mod timers;

use crate::outcome::Journal;
use crate::program::{LockKind, Op, Program};
use crate::runtime::{Runtime, Task};
use futures_channel::oneshot;
use futures_util::FutureExt;
use locks::Counters;
use node::{Node, Run};
use std::sync::Arc;
use std::time::Duration;

const HOUR: Duration = Duration::from_secs(3600);

/// Where the contract differs between hosts.
#[derive(Clone, Copy)]
pub struct Contract {
    /// A layer that looks at nodes has I/O calls and sleeps put off, though they could finish.
    pub puts_calls_off: bool,
    /// A simulation is no `Runtime`, and so has no `Handle`.
    pub has_handle: bool,
}

/// Ends when the program has, and all threads that it has forked.
pub fn interpret<R: Runtime>(
    program: Arc<Program>,
    contract: Contract,
    journal: Journal,
) -> Task<()> {
    Box::pin(async move {
        let (alive, all_dropped) = oneshot::channel();
        let (counters, locks) = (Counters::default(), LockKind::ALL.map(R::lock));
        let run = Run {
            contract,
            journal: journal.clone(),
            counters: counters.clone(),
            locks,
            _alive: alive,
        };
        let result = R::catch(Node::<R>::root(program, run).start()).await;
        journal.record(0, format!("ended with {result:?}"));
        let _ = all_dropped.await;
        journal.record(0, format!("left the counters at {counters:?}"));
    })
}

impl<R: Runtime> Node<R> {
    fn start(self) -> Task {
        Box::pin(async move {
            let _dropped = self.on_drop("ran its destructors");
            let value = self.clone().operation().await;
            self.record(format!("returned {value}"));
            value
        })
    }

    /// Boxed one by one, so that a debug build's frames stay small.
    fn operation(self) -> Task {
        match self.op() {
            Op::Return => async move { self.id() }.boxed(),
            Op::Yield => R::yield_now().map(|()| 0).boxed(),
            Op::Sleep(millis) => timers::sleep::<R>(millis).boxed(),
            Op::ResetSleep { to, by_other_thread } => {
                timers::reset_sleep::<R>(to, by_other_thread).boxed()
            }
            Op::Transfer(transfer) => self.transfer(transfer).boxed(),
            Op::Channel { capacity, messages, join, interrupt } => {
                self.channel(capacity, messages, join, interrupt).boxed()
            }
            Op::Drain(api) => fairness::drain::<R>(api).boxed(),
            Op::Locked(kind) => self.locked(kind).boxed(),
            Op::ReadLocked => self.read_locked().boxed(),

            Op::Sequence => self.sequence().boxed(),
            Op::Join(join) => combinators::join::<R>(join, self.child(0), self.child(1)),
            Op::Set { kind, catches_each } => self.set(kind, catches_each).boxed(),
            Op::Shared(join) => self.shared(join),
            Op::Race { select, winner_is_first } => self.race(select, winner_is_first).boxed(),
            Op::InTime => R::timeout(HOUR, self.child(0)).map(Option::unwrap_or_default).boxed(),
            Op::TimedOut(millis) => self.timed_out(millis).boxed(),
            Op::Handoff(plan) => handoffs::hand_off::<R>(self.child(0), plan).boxed(),
            Op::HandoffRead(api, plan) => handoffs::hand_off_read::<R>(api, plan).boxed(),
            Op::Scatter(copies) => self.scatter(copies).boxed(),
            Op::Unobserved => self.child(0).map(|_| 0).boxed(),

            Op::Fork { is_awaited: true } => threads::in_thread::<R, _>(self.child(0)),
            Op::Fork { is_awaited: false } => threads::value_of::<R, _>(R::fork_now(self.child(0))),
            Op::ForkInJob { by_handle } => self.fork_in_job(by_handle).boxed(),
            Op::ForkInDrop => self.fork_in_drop().boxed(),
            Op::Cancel { after } => self.cancel(after).boxed(),

            Op::Throw => R::throw(self.id()),
            Op::Catch => self.catch().boxed(),
            Op::ThrowBesideReady(select) => self.throw_beside_ready(select).boxed(),

            // Each has a thread of its own, so that no sibling spends its budget.
            Op::FirstPoll { call, select } => {
                threads::in_thread::<R, _>(self.first_poll(call, select).boxed())
            }
            Op::Contest(contest) => threads::in_thread::<R, _>(self.contest(contest).boxed()),
            Op::Busy { work, beside, busy_is_first } => {
                threads::in_thread::<R, _>(self.busy(work, beside, busy_is_first).boxed())
            }
        }
    }
}

/// Combines two values so that their order shows.
fn mix(first: u64, second: u64) -> u64 {
    (first * 31 + second + 1) % 1_000_003
}
