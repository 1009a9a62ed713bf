//! The loop that walks the trace on one OS thread.

use super::super::sync::atomic::Ordering::Relaxed;
use super::super::workers::{Workers, with_local_queue};
use super::pace::{ForkCredit, Pace};
use super::ready_queue::ReadyQueue;
use super::rest::Sleep;
use super::team::{Member, Team};
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};
use unspool::trace::{Layer, Policy, Thread, ThreadId, Trace, Verdict};

/// How long a worker on watch sleeps. One that has not moved in that time counts as stuck.
const NAP: Duration = Duration::from_millis(2);
/// A layer's longer delays are cut to this, which no program lives to see.
const MAX_DELAY: Duration = Duration::from_secs(1 << 31);

pub(super) struct WorkerLoop<'a, P, L> {
    ready: &'a ReadyQueue<P>,
    team: &'a Team,
    workers: &'a mut Workers,
    layer: L,
    budget: usize,
    credit: ForkCredit,
    pace: Pace,
    /// Nodes that a layer holds back, by when they are due and then in order.
    delayed: BTreeMap<(Instant, u64), (ThreadId, Trace)>,
    delays_made: u64,
    /// Each worker's pulse at `last_watch`.
    pulses: Vec<u32>,
    last_watch: Instant,
}

impl<P: Policy, L: Layer> WorkerLoop<'_, P, L> {
    /// Runs threads until the team stops, and then drops those that are left here.
    pub(super) fn run(team: &Arc<Team>, index: usize, workers: &mut Workers, policy: P, layer: L) {
        team.members[index].os_thread.get_or_init(|| std::thread::current().id());
        let budget = policy.budget();
        let ready = Rc::new(ReadyQueue::new(Arc::clone(team), index, policy));
        workers.enter(|workers| {
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                let _stop = team.stop_on_drop();
                let mut worker_loop = WorkerLoop {
                    ready: &ready,
                    team,
                    workers,
                    layer,
                    budget,
                    credit: ForkCredit::default(),
                    pace: Pace::new(Instant::now()),
                    delayed: BTreeMap::new(),
                    delays_made: 0,
                    pulses: vec![0; team.members.len()],
                    last_watch: Instant::now(),
                };
                with_local_queue(ready.clone(), || worker_loop.run_until_stopped());
                std::iter::from_fn(|| ready.pop()).for_each(drop);
            }));
            drop(ready);
            workers.stop();
            outcome.unwrap_or_else(|panic| resume_unwind(panic));
        });
    }

    fn run_until_stopped(&mut self) {
        while !self.team.is_stopping() {
            if self.run_stride() {
                self.tick();
            } else if let Some(thread) = self.find_work() {
                let id = thread.id();
                let node = self.step(id, || thread.force());
                self.finish_turn(id, node);
            }
        }
    }

    /// The hot loop. Returns false if the queue ran empty.
    #[inline(never)]
    fn run_stride(&mut self) -> bool {
        let ready = self.ready;
        for _ in 0..self.pace.stride {
            let Some(thread) = ready.pop() else { return false };
            let id = thread.id();
            match self.step(id, || thread.force()) {
                Trace::Yield(thread) => {
                    self.credit.earn();
                    ready.push(thread);
                }
                node => {
                    self.finish_turn(id, node);
                    if self.team.is_stopping() {
                        break;
                    }
                }
            }
        }
        true
    }

    /// Runs a thread to its next node, and shows that to the layer. A delayed one reads as `Ret`.
    #[inline(always)]
    fn step(&mut self, id: ThreadId, run: impl FnOnce() -> Trace) -> Trace {
        self.layer.before_step(id);
        let Verdict { node, delay, .. } = self.layer.on_node(id, run());
        if delay.is_zero() {
            return node;
        }
        self.delays_made += 1;
        self.delayed.insert((Instant::now() + delay.min(MAX_DELAY), self.delays_made), (id, node));
        Trace::Ret
    }

    /// Acts on a node, and lets the thread run on through forks and effects within its budget.
    #[inline(never)]
    fn finish_turn(&mut self, id: ThreadId, mut node: Trace) {
        let mut budget = self.budget;
        let mut may_use_credit = false;
        let ready_again = loop {
            if budget == 0 && may_use_credit {
                (budget, may_use_credit) = (self.credit.spend(self.ready.len()), false);
            }
            node = match node {
                Trace::Ret => return,
                Trace::Fork(child, parent) => {
                    self.ready.push_child(child);
                    if budget == 0 {
                        return self.ready.push(parent);
                    }
                    may_use_credit = true;
                    self.step(id, || parent.force())
                }
                Trace::Nbio(effect) if budget == 0 => break Some(effect.defer()),
                Trace::Nbio(effect) => self.step(id, || effect.run()),
                Trace::Yield(thread) => break Some(thread),
                Trace::Wait(wait, thread) => break self.workers.wait(wait, thread),
                other => {
                    self.workers.answer(other);
                    break None;
                }
            };
            budget -= 1;
        };
        self.credit.earn();
        if let Some(thread) = ready_again {
            self.ready.push(thread);
        }
    }

    /// What a busy loop does between strides.
    #[inline(never)]
    fn tick(&mut self) {
        self.beat();
        if self.pace.tick(Instant::now()) {
            self.poll(Some(Duration::ZERO));
            self.share_backlog();
        } else {
            self.workers.take_woken().for_each(|thread| self.ready.push(thread));
        }
    }

    fn share_backlog(&mut self) {
        // This worker is about to run one itself.
        let has_backlog = self.ready.surplus() > 1;
        self.member().has_backlog.store(has_backlog, Relaxed);
        if has_backlog && let Some(idle) = self.team.rest.call(true) {
            if !self.ready.is_shared {
                self.ready.hand_over(idle);
            }
            self.team.nudge(Some(idle));
        }
    }

    /// What a loop does when its queue is empty.
    #[inline(never)]
    fn find_work(&mut self) -> Option<Thread> {
        let (ready, team, index) = (self.ready, self.team, self.ready.index);
        if team.members.len() == 1 {
            self.poll(None);
            return ready.pop();
        }
        self.member().has_backlog.store(false, Relaxed);
        let has_backlog = |other: &usize| team.members[*other].has_backlog.load(Relaxed);
        let mut found = None;
        if ready.is_shared && team.others(index).any(|other| has_backlog(&other)) {
            // Its own sockets come first, so that connections move only to a worker that is idle.
            self.poll(Some(Duration::ZERO));
            found = ready.pop().or_else(|| ready.steal(team.others(index).filter(has_backlog)));
        }
        if found.is_none() {
            while found.is_none() && !team.is_stopping() {
                found = self.rest();
            }
            self.beat();
            team.nudge(team.rest.get_up(index));
        }
        self.beat();
        found
    }

    /// Sleeps once, and looks for work.
    fn rest(&mut self) -> Option<Thread> {
        let (ready, team, index) = (self.ready, self.team, self.ready.index);
        let sleep = team.rest.lie_down(index);
        self.poll((sleep == Sleep::Nap).then_some(NAP));
        ready
            .pop()
            .or_else(|| team.rest.is_called(index).then(|| ready.steal(team.others(index)))?)
            .or_else(|| self.relieve_stuck_workers())
    }

    /// Takes over from workers that have been in one stride for a whole nap.
    fn relieve_stuck_workers(&mut self) -> Option<Thread> {
        let (ready, team, now) = (self.ready, self.team, Instant::now());
        if now - self.last_watch < NAP {
            return None;
        }
        self.last_watch = now;
        team.others(ready.index).find_map(|other| {
            let pulse = team.members[other].pulse.load(Relaxed);
            let has_moved = std::mem::replace(&mut self.pulses[other], pulse) != pulse;
            if has_moved || !team.rest.is_active(other) {
                return None;
            }
            team.members[other].remote.stand_in().into_iter().for_each(|thread| ready.push(thread));
            ready.steal([other]).or_else(|| ready.pop())
        })
    }

    /// Serves sockets, timers and delayed nodes, waiting at most for `timeout`.
    fn poll(&mut self, timeout: Option<Duration>) {
        let next_delayed = self.delayed.first_key_value().map(|((due, _), _)| *due);
        let until_delayed = next_delayed.map(|due| due.saturating_duration_since(Instant::now()));
        self.ready.is_polling.set(true);
        match self.workers.poll([timeout, until_delayed].into_iter().flatten().min()) {
            Ok(woken) => woken.for_each(|thread| self.ready.push(thread)),
            Err(error) => panic!("a worker cannot wait for events: {error}"),
        }
        self.ready.is_polling.set(false);
        let now = Instant::now();
        self.pace.polled(now);
        while let Some(delayed) = self.delayed.first_entry().filter(|entry| entry.key().0 <= now) {
            let (id, node) = delayed.remove();
            self.finish_turn(id, node);
        }
    }

    fn beat(&self) {
        let pulse = &self.member().pulse;
        pulse.store(pulse.load(Relaxed).wrapping_add(1), Relaxed);
    }

    fn member(&self) -> &Member {
        &self.team.members[self.ready.index]
    }
}
