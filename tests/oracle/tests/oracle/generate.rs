//! Makes a program from a seed.
//!
//! These rules make every program determinate, and let it finish on any correct runtime:
//! - Whether a node throws is decided here, and at most one throw is on its way to each `catch`.
//! - Whatever a throw or a lost race may drop half-way is `Unobserved`.
//! - Locks are nested in one order. Every other resource belongs to a single node.

use crate::program::*;
use fastrand::Rng;
use std::sync::Arc;

pub fn generate(seed: u64) -> Arc<Program> {
    let mut generator = Generator { rng: Rng::with_seed(seed), last_id: 0 };
    // Small programs matter too: in a large one, a sibling's wake-up can hide a lost one.
    let depth = generator.rng.u32(1..=4);
    generator.returning(Place { depth, innermost_lock: None, may_be_dropped: false })
}

/// What a node's ancestors allow it.
#[derive(Clone, Copy)]
struct Place {
    depth: u32,
    innermost_lock: Option<LockKind>,
    may_be_dropped: bool,
}

struct Generator {
    rng: Rng,
    last_id: u64,
}

type Parts = (Op, Vec<Arc<Program>>);

const BIASED: [Select; 3] = [Select::TokioBiased, Select::FuturesBiased, Select::FuturesFunction];

impl Generator {
    fn returning(&mut self, place: Place) -> Arc<Program> {
        let parts = match place.depth.checked_sub(1) {
            None => (self.leaf(), vec![]),
            Some(depth) => match self.rng.u32(..10) {
                0 => (self.leaf(), vec![]),
                1..=4 => self.returning_parent(Place { depth, ..place }),
                _ => self.parent(Place { depth, ..place }, false),
            },
        };
        self.node(parts)
    }

    fn throwing(&mut self, place: Place) -> Arc<Program> {
        let parts = match place.depth.checked_sub(1) {
            Some(depth) if self.rng.u32(..5) > 0 => self.parent(Place { depth, ..place }, true),
            _ => (Op::Throw, vec![]),
        };
        self.node(parts)
    }

    fn child(&mut self, place: Place, throws: bool) -> Arc<Program> {
        if throws { self.throwing(place) } else { self.returning(place) }
    }

    fn unobserved(&mut self, place: Place) -> Arc<Program> {
        let child = self.returning(Place { may_be_dropped: true, ..place });
        self.node((Op::Unobserved, vec![child]))
    }

    /// Children that run side by side, of which one throws if `throws`.
    fn siblings(&mut self, place: Place, count: usize, throws: bool) -> Vec<Arc<Program>> {
        let thrower = throws.then(|| self.rng.usize(..count));
        let sibling = |index| match thrower {
            None => self.returning(place),
            Some(thrower) if thrower == index => self.throwing(place),
            Some(_) => self.unobserved(place),
        };
        (0..count).map(sibling).collect()
    }

    fn node(&mut self, (op, children): Parts) -> Arc<Program> {
        self.last_id += 1;
        Arc::new(Program { id: self.last_id, op, children })
    }

    /// A node that passes a child's throw on.
    fn parent(&mut self, place: Place, throws: bool) -> Parts {
        // A thread that throws with nobody left to join it would fail a simulation.
        let may_fork = !(throws && place.may_be_dropped);
        match self.rng.u32(..15) {
            0..=2 => (Op::Join(self.join(may_fork)), self.siblings(place, 2, throws)),
            3 | 4 => {
                let (kind, count) = (self.set_kind(may_fork), self.rng.usize(2..=4));
                (Op::Set { kind, catches_each: false }, self.siblings(place, count, throws))
            }
            5 => {
                let op = Op::Race { select: self.select(), winner_is_first: self.rng.bool() };
                (op, vec![self.child(place, throws), self.unobserved(place)])
            }
            6 => (Op::InTime, vec![self.child(place, throws)]),
            7..=9 => (Op::Handoff(self.handoff(may_fork)), vec![self.child(place, throws)]),
            10 if may_fork => {
                (Op::Fork { is_awaited: self.rng.bool() }, vec![self.child(place, throws)])
            }
            11 => (Op::ForkInDrop, vec![self.child(place, throws), self.returning(place)]),
            12 | 13 if place.innermost_lock < Some(LockKind::Semaphore) => {
                self.locked(place, throws)
            }
            _ => {
                let children =
                    [self.returning(place), self.child(place, throws), self.returning(place)];
                (Op::Sequence, children.into())
            }
        }
    }

    /// A node that never throws.
    fn returning_parent(&mut self, place: Place) -> Parts {
        match self.rng.u32(..13) {
            0..=2 => (Op::Catch, vec![self.throwing(Place { depth: place.depth + 1, ..place })]),
            3 => {
                let throws = [true, self.rng.bool(), self.rng.bool(), false];
                let mut children = throws.map(|throws| self.child(place, throws));
                self.rng.shuffle(&mut children);
                (Op::Set { kind: self.set_kind(true), catches_each: true }, children.into())
            }
            4 => (Op::Shared(self.join(true)), vec![self.returning(place)]),
            5 => (Op::TimedOut(self.millis()), vec![self.unobserved(place)]),
            6 => (Op::ForkInJob { by_handle: self.rng.bool() }, vec![self.returning(place)]),
            7 => {
                let children = vec![self.unobserved(place), self.returning(place)];
                (Op::Cancel { after: self.millis() }, children)
            }
            8 | 9 => {
                let op = Op::Channel {
                    capacity: self.pick([1, 2, 1000]),
                    messages: self.pick([1, 5, 150]),
                    join: self.join(true),
                    interrupt: self.interrupt(),
                };
                let count = self.rng.usize(1..=3);
                (op, self.siblings(place, count, false))
            }
            10 => {
                let sleep = Op::Sleep(self.millis());
                // The larger is more forks than a thread may make in one turn.
                (Op::Scatter(self.pick([3, 150])), vec![self.node((sleep, vec![]))])
            }
            _ => {
                use Beside::*;
                let beside = self.pick([OwnJoin, OwnJoin, TokioJoin, OwnSelect, TokioSelect]);
                let op = Op::Busy { work: self.work(), beside, busy_is_first: self.rng.bool() };
                let child = match beside {
                    // `tokio::join!` lets an arm go first in every other poll. A set that wakes
                    // itself can fall into step with that, and starve on tokio too.
                    TokioJoin => self.leaf_without_set(),
                    _ => self.returning(Place { depth: place.depth.min(1), ..place }),
                };
                (op, vec![child])
            }
        }
    }

    fn locked(&mut self, place: Place, throws: bool) -> Parts {
        let first_free = place.innermost_lock.map_or(0, |held| held as usize + 1);
        let kind = LockKind::ALL[self.rng.usize(first_free..LockKind::ALL.len())];
        let reads = kind == LockKind::RwLock && self.rng.bool();
        let child = self.child(Place { innermost_lock: Some(kind), ..place }, throws);
        (if reads { Op::ReadLocked } else { Op::Locked(kind) }, vec![child])
    }

    fn leaf(&mut self) -> Op {
        match self.rng.u32(..23) {
            0 => Op::Return,
            1 => Op::Drain(self.api()),
            2 | 3 => Op::Yield,
            4..=8 => Op::Sleep(self.millis()),
            9 => Op::ResetSleep { to: self.millis(), by_other_thread: self.rng.bool() },
            10..=14 => Op::Transfer(self.transfer()),
            15 => Op::ThrowBesideReady(self.pick(BIASED)),
            16 | 17 => {
                use ReadyCall::*;
                let (api, lock) = (self.api(), self.pick(LockKind::ALL));
                let call = self.pick([
                    Read(api),
                    Read(api),
                    Write(api),
                    PassedDeadline,
                    Receive,
                    Lock(lock),
                ]);
                Op::FirstPoll { call, select: self.rng.bool().then(|| self.pick(BIASED)) }
            }
            18 | 19 => Op::Contest(self.contest()),
            _ => Op::HandoffRead(self.api(), self.handoff(true)),
        }
    }

    fn leaf_without_set(&mut self) -> Arc<Program> {
        let mut op = self.leaf();
        if let Op::HandoffRead(_, Handoff { finish: finish @ Finish::Set, .. }) = &mut op {
            *finish = Finish::Await;
        }
        self.node((op, vec![]))
    }

    fn transfer(&mut self) -> Transfer {
        // The largest does not fit in the buffers, so that the writer has to wait.
        let len = self.pick([0, 1, 40, 40, 3000, 3000, 70_000, 900_000]);
        let [write, read] = [[1, 1, 7], [1, 9, 200]].map(|pieces| {
            let piece = len / self.pick(pieces) + 1;
            (self.api(), piece)
        });
        Transfer { len, write, read, join: self.join(true), interrupt: self.interrupt() }
    }

    fn contest(&mut self) -> Contest {
        Contest {
            api: self.api(),
            select: self.select(),
            rival: self.rng.bool().then(|| self.work()),
            // The larger is more than one budget's worth.
            wins: self.pick([3, 200]),
            is_late: self.rng.bool(),
        }
    }

    fn handoff(&mut self, may_fork: bool) -> Handoff {
        let (timeout, against) = (Start::Timeout(self.rng.u64(..2)), self.select());
        let start =
            self.pick([Start::PollOnce, Start::NowOrNever, timeout, Start::AgainstYield(against)]);
        let forked = if may_fork { Finish::Fork } else { Finish::Await };
        let finish = self.pick([Finish::Await, Finish::Set, forked, forked]);
        Handoff { start, starts_in_thread: may_fork && self.rng.u32(..4) == 0, finish }
    }

    fn join(&mut self, may_fork: bool) -> Join {
        let forked = if may_fork { Join::Forked } else { Join::Own };
        let lent = Join::SelectThenLoser(self.select());
        self.pick([Join::Own, Join::Tokio, Join::Futures, forked, lent])
    }

    fn set_kind(&mut self, may_fork: bool) -> SetKind {
        let moved = if may_fork { SetKind::MovedAfterFirst } else { SetKind::Unordered };
        let buffered = SetKind::BufferUnordered(self.rng.usize(1..=4));
        self.pick([SetKind::Unordered, buffered, moved])
    }

    fn select(&mut self) -> Select {
        let biased = self.pick(BIASED);
        self.pick([Select::Own, Select::Own, Select::Tokio, Select::Futures, biased, biased])
    }

    fn interrupt(&mut self) -> Option<Select> {
        (self.rng.u32(..4) == 0).then(|| self.select())
    }

    fn work(&mut self) -> Work {
        let lock = Work::Lock(self.pick(LockKind::ALL));
        self.pick([lock, lock, Work::Message, Work::Message, Work::OwnSelect])
    }

    fn api(&mut self) -> Api {
        self.pick([Api::Inherent, Api::Inherent, Api::FuturesIo, Api::TokioIo])
    }

    fn millis(&mut self) -> u64 {
        self.rng.u64(..=3)
    }

    fn pick<T: Copy, const N: usize>(&mut self, choices: [T; N]) -> T {
        choices[self.rng.usize(..N)]
    }
}
