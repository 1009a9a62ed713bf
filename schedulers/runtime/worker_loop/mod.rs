//! The loop that walks the trace on one OS thread.

mod balance;
mod lifetime;

pub(super) use lifetime::Leftovers;

use super::super::workers::Workers;
use super::pace::{Allowance, ForkCredit, Pace};
use super::ready_queue::ReadyQueue;
use super::team::Team;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use unspool::trace::{Layer, Policy, Thread, ThreadId, Trace, Verdict, intercept};

/// Longer waits are cut to this, which no program lives to see.
pub(super) const FOR_EVER: Duration = Duration::from_secs(1 << 31);

/// Nodes that a layer holds back, by when they are due and then in order.
type Delayed = BTreeMap<(Instant, u64), Trace>;

pub(super) struct WorkerLoop<'a, P, L> {
    ready: &'a ReadyQueue<P>,
    team: &'a Team,
    workers: &'a mut Workers,
    layer: L,
    wants_nodes: bool,
    budget: usize,
    /// How many effects may go ahead within one step, without a node.
    calls_per_step: u8,
    credit: ForkCredit,
    pace: Pace,
    delayed: Delayed,
    delays_made: u64,
    /// Each worker's pulse at `last_watch`.
    pulses: Vec<u32>,
    last_watch: Instant,
}

impl<P: Policy, L: Layer> WorkerLoop<'_, P, L> {
    fn run_until_stopped(&mut self) {
        while !self.team.is_stopping() {
            match self.ready.pop().or_else(|| self.find_work()) {
                Some(thread) if !self.team.is_stopping() => self.run_stride(thread),
                Some(thread) => {
                    self.ready.push(thread);
                    self.ready.end_turn();
                }
                None => {}
            }
        }
    }

    /// The hot loop: gives threads their turns until the queue is empty or it is time for a tick.
    #[inline(never)]
    fn run_stride(&mut self, mut thread: Thread) {
        let ready = self.ready;
        self.layer.before_step(&mut thread);
        for _ in (1..self.pace.stride).rev() {
            let next = match self.turn(thread) {
                Some(yielded) => ready.exchange(yielded),
                None if self.team.is_stopping() => return ready.end_turn(),
                None => ready.next(),
            };
            let Some(next) = next else { return };
            thread = next;
            self.layer.before_next_step(&mut thread);
        }
        if let Some(yielded) = self.turn(thread) {
            ready.push(yielded);
        }
        ready.end_turn();
        self.tick();
    }

    /// Gives a thread that the layer has seen its turn. Returns it, to be queued, if it only yielded.
    #[inline(always)]
    fn turn(&mut self, thread: Thread) -> Option<Thread> {
        let id = thread.id();
        let calls = if self.ready.may_start_in_line(&thread) { self.calls_per_step } else { 0 };
        let mut node = self.force(thread, calls);
        self.show_to_layer(id, &mut node);
        match node {
            Trace::Yield(rest) => {
                self.credit.earn();
                return Some(rest);
            }
            // It holds nothing, and dropping it would be a call.
            end @ Trace::Ret => std::mem::forget(end),
            Trace::Wait(wait, mut rest) => {
                self.credit.earn();
                self.ready.before_wait(&mut rest);
                if let Some(woken) = self.workers.wait(wait, rest) {
                    self.push_woken(woken);
                }
            }
            node => {
                let mut allowance = Allowance::new(self.budget);
                if let Some(rest) = self.act(node, &mut allowance) {
                    self.run_on(id, rest, allowance);
                }
            }
        }
        None
    }

    #[inline(always)]
    fn force(&mut self, thread: Thread, calls: u8) -> Trace {
        if self.layer.wants_calls() {
            intercept(
                &mut self.layer,
                #[inline(always)]
                move || thread.force_within(calls),
            )
        } else {
            thread.force_within(calls)
        }
    }

    #[cold]
    #[inline(never)]
    fn push_woken(&self, thread: Thread) {
        self.ready.push(thread);
    }

    /// A node that the layer delays is taken, and leaves `Ret` in its place.
    #[inline(always)]
    fn show_to_layer(&mut self, id: ThreadId, node: &mut Trace) {
        if let Verdict::Delay(delay) = self.layer.on_node(id, node) {
            self.delays_made += 1;
            let due = (Instant::now() + delay.min(FOR_EVER), self.delays_made);
            self.delayed.insert(due, std::mem::replace(node, Trace::Ret));
        }
    }

    /// Lets a thread run on through forks and effects, to the end of its turn.
    #[inline(never)]
    fn run_on(&mut self, id: ThreadId, mut thread: Thread, mut allowance: Allowance) {
        loop {
            self.layer.before_next_step(&mut thread);
            let mut node = self.force(thread, allowance.for_step(self.calls_per_step));
            self.show_to_layer(id, &mut node);
            let Some(rest) = self.act(node, &mut allowance) else { return };
            thread = rest;
        }
    }

    /// Answers a node, and returns the rest of its thread if that may run on.
    ///
    /// Always inlined, so that a node is taken apart in registers and never copied.
    #[inline(always)]
    fn act(&mut self, node: Trace, allowance: &mut Allowance) -> Option<Thread> {
        let ready = self.ready;
        let (rest, may_run_on) = match node {
            Trace::Ret => return None,
            Trace::Fork(child, parent) => {
                ready.push_child(child);
                allowance.note_fork();
                (Some(parent), true)
            }
            Trace::Nbio(effect) => (Some(effect.defer()), true),
            Trace::Yield(thread) => (Some(thread), false),
            Trace::Wait(wait, mut thread) => {
                ready.before_wait(&mut thread);
                (self.workers.wait(wait, thread), false)
            }
            elsewhere => {
                self.answer(elsewhere);
                (None, false)
            }
        };
        let may_run_on = may_run_on && rest.as_ref().is_some_and(|rest| ready.may_run_on(rest));
        if may_run_on
            && allowance.take(Thread::calls_in_last_step(), || self.credit.spend(ready.len()))
        {
            return rest;
        }
        self.credit.earn();
        ready.push(rest?);
        None
    }

    #[inline(never)]
    fn answer(&mut self, mut node: Trace) {
        if let Trace::Detach(step) = &mut node
            && let Some(layer) = self.layer.for_detached_step()
        {
            step.set_layer(layer);
        }
        if let Some(thread) = node.thread_mut() {
            self.ready.before_wait(thread);
        }
        self.workers.answer(node);
        self.take_woken();
    }

    fn take_woken(&mut self) {
        self.workers.take_woken().for_each(|thread| self.ready.push_after_event(thread));
    }

    #[inline]
    fn read_budget(&mut self) {
        self.budget = self.ready.budget();
        self.calls_per_step = if self.wants_nodes { 0 } else { self.budget.min(255) as u8 };
    }

    /// What a busy loop does between strides.
    #[inline(never)]
    fn tick(&mut self) {
        self.beat();
        if self.pace.tick(Instant::now()) {
            self.poll(Some(Duration::ZERO));
            self.share_backlog();
        } else {
            self.take_woken();
        }
    }

    /// Serves sockets, timers and delayed nodes, waiting at most for `timeout`.
    fn poll(&mut self, mut timeout: Option<Duration>) {
        if !self.team.stands_in_for.is_empty() {
            timeout = Some(self.stand_in(timeout));
        }
        let next_delayed = self.delayed.first_key_value().map(|((due, _), _)| *due);
        let until_delayed = next_delayed.map(|due| due.saturating_duration_since(Instant::now()));
        let queued = self.ready.len();
        self.ready.is_polling.set(true);
        let now = serve(self.workers, [timeout, until_delayed].into_iter().flatten().min());
        self.ready.is_polling.set(false);
        self.take_woken();
        self.read_budget();
        self.ready.refill_calls(now);
        self.pace.polled(now, self.ready.len().saturating_sub(queued));
        while let Some(delayed) = self.delayed.first_entry().filter(|entry| entry.key().0 <= now) {
            let node = delayed.remove();
            // With no allowance, the thread is queued and none of its code runs here.
            self.act(node, &mut Allowance::new(0));
        }
    }
}

/// A poller or a ring that fails for good leaves a loop nothing to do but panic.
pub(super) fn serve(workers: &mut Workers, timeout: Option<Duration>) -> Instant {
    workers
        .serve(timeout)
        .unwrap_or_else(|error| panic!("a worker cannot wait for events: {error}"))
}
