//! Which threads are on which host, and how they come and go.

use super::super::super::layers::Name;
use super::super::super::sync::lock;
use super::super::Exit;
use super::super::control::{Command, Program};
use super::super::net::HostId;
use super::Run;
use std::collections::VecDeque;
use std::sync::Arc;
use unspool::trace::{Lot, Responder, Thread};

pub(super) struct Host {
    pub(super) name: Arc<str>,
    pub(super) lot: Lot,
    program: Option<Program>,
    state: State,
}

/// Of the program that was last started.
enum State {
    Running { main_thread: u64, waiters: Vec<Responder<Exit>> },
    Ended(Exit),
}

impl Host {
    /// Only a program's first end counts.
    fn note_exit(&mut self, exit: Exit) {
        if let State::Running { waiters, .. } = &mut self.state {
            waiters.drain(..).for_each(|waiter| waiter.reply(exit));
            self.state = State::Ended(exit);
        }
    }
}

#[derive(Default)]
pub(super) struct Woken {
    threads: Vec<(Thread, HostId)>,
    pub(super) is_from_outside: bool,
}

impl Run<'_> {
    pub(super) fn add_host(&mut self, host: HostId) {
        let (woken, home) = (Arc::downgrade(&self.woken), std::thread::current().id());
        let lot = Lot::new(move |thread| {
            if let Some(woken) = woken.upgrade() {
                let mut woken = lock(&woken);
                woken.is_from_outside |= std::thread::current().id() != home;
                woken.threads.push((thread, host));
            }
        });
        // Until the start that follows. Nobody can wait for the host "main".
        let (name, state) = (lock(&self.control.net).name_of(host), State::Ended(Exit::Returned));
        self.hosts.push(Host { name, lot, program: None, state });
    }

    /// Queues the threads that have been woken, and those that `host` has given the `Handle`.
    pub(super) fn collect(&mut self, host: HostId) {
        let (woken, mut started) = (Arc::clone(&self.woken), VecDeque::new());
        lock(&woken).threads.drain(..).for_each(|(thread, host)| self.make_ready(thread, host));
        self.inbox.collect(&mut started);
        started.into_iter().for_each(|thread| self.make_ready(thread, host));
    }

    pub(super) fn obey_commands(&mut self) {
        for command in self.control.commands.take() {
            match command {
                Command::Install(host, program) => {
                    self.add_host(host);
                    self.hosts[host.0].program = Some(program);
                }
                Command::Crash(host) => {
                    // Again, in case a start in the same step has brought it up.
                    lock(&self.control.net).set_up(host, false);
                    self.end_program(host, Exit::Crashed);
                    self.control.disks.crash(host, &self.control.chooser);
                }
                Command::Kill(host) => self.end_program(host, Exit::Killed),
                Command::Signal(host, signal) if self.control.signals.is_fatal(host, signal) => {
                    self.end_program(host, Exit::Signalled(signal));
                }
                Command::Signal(host, signal) => self.control.signals.deliver(host, signal),
                Command::WaitFor(host, waiter) => match &mut self.hosts[host.0].state {
                    State::Running { waiters, .. } => {
                        waiters.retain(|waiter| !waiter.is_abandoned());
                        waiters.push(waiter);
                    }
                    State::Ended(exit) => waiter.reply(*exit),
                },
                Command::Start(host) => {
                    lock(&self.control.net).set_up(host, true);
                    let Host { name, program: Some(program), .. } = &mut self.hosts[host.0] else {
                        continue;
                    };
                    let mut thread = program();
                    thread.set_tag(Name::new(name.clone()));
                    let main_thread = self.inspector.number_of(&mut thread);
                    self.hosts[host.0].state = State::Running { main_thread, waiters: Vec::new() };
                    self.make_ready(thread, host);
                }
            }
        }
    }

    pub(super) fn note_return(&mut self, thread: u64, host: HostId) {
        let host = &mut self.hosts[host.0];
        if matches!(host.state, State::Running { main_thread, .. } if main_thread == thread) {
            host.note_exit(Exit::Returned);
        }
    }

    fn end_program(&mut self, host: HostId, exit: Exit) {
        self.drop_threads(Some(host));
        self.control.signals.forget(host);
        self.hosts[host.0].note_exit(exit);
    }

    /// Of one host, or of all. Dropping a thread may wake or start others, so this goes on until
    /// none is left.
    pub(super) fn drop_threads(&mut self, only: Option<HostId>) {
        let is_doomed = |host: HostId| only.is_none_or(|only| only == host);
        self.picked.take().into_iter().for_each(|task| self.ready.push_front(task));
        loop {
            self.collect(only.unwrap_or(HostId::MAIN));
            let hosts =
                self.hosts.iter().enumerate().filter(|(index, _)| is_doomed(HostId(*index)));
            let parked: Vec<Thread> = hosts.flat_map(|(_, host)| host.lot.evict()).collect();
            let (ready, delayed): (VecDeque<_>, std::collections::BTreeMap<_, _>);
            (ready, self.ready) = self.ready.drain(..).partition(|task| is_doomed(task.who.host));
            (delayed, self.delayed) = std::mem::take(&mut self.delayed)
                .into_iter()
                .partition(|(_, task)| is_doomed(task.who.host));
            if parked.is_empty() && ready.is_empty() && delayed.is_empty() {
                return;
            }
            drop((parked, ready, delayed));
        }
    }
}
