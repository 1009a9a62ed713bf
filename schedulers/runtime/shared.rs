//! What a runtime shares with its handles and its OS threads, and who is running its workers.

use super::super::layers::CallLog;
use super::super::sync::{Mutex, lock};
use super::super::workers::{Common, Remote, Straggler, stack};
use super::Handle;
use super::borrowed_loop::BorrowedLoop;
use super::hooks::Hooks;
use super::launch::Launch;
use super::team::Team;
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, OnceLock, PoisonError};
use std::thread::JoinHandle;
use std::time::Instant;
use std::{io, mem};
use unspool::Thread;
use unspool::world::World;

pub(super) struct Shared {
    pub(super) handle: Handle,
    pub(super) common: Arc<Common>,
    pub(super) workers: Vec<Remote>,
    /// None, or the dedicated readiness and AIO workers.
    pub(super) io_threads: Vec<Remote>,
    pub(super) stack_size: Option<usize>,
    /// From the environment.
    pub(super) call_log: Option<CallLog>,
    pub(super) recipe: Box<dyn Launch>,
    pub(super) hooks: Hooks,
    /// Whether the caller of `block_on` is to be the one worker.
    pub(super) works_on_caller: bool,
    pub(super) outside_world: OnceLock<World>,
    pub(super) state: Mutex<State>,
    pub(super) background_ended: Condvar,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) phase: Phase,
    /// The loops of the callers of `block_on` that are not workers. Each is stopped when the phase
    /// changes, as it may then have to run the workers itself.
    pub(super) guests: Vec<Arc<Team>>,
    /// Pollers that guests have used, each with its index among the workers.
    pub(super) spare_remotes: Vec<(usize, Remote)>,
    pub(super) remotes_made: usize,
    /// Pinned threads that wait for their OS thread's next `block_on`.
    pub(super) pinned: Vec<(std::thread::ThreadId, Vec<Thread>)>,
    /// What ended the workers in the background, until a caller of `block_on` goes on with it.
    pub(super) panic: Option<Box<dyn Any + Send>>,
    /// Whether the OS thread of a [`Phase::Background`] is still running its loops.
    is_background_busy: bool,
}

/// Who is running the workers.
#[derive(Default)]
pub(super) enum Phase {
    #[default]
    Idle,
    /// A call of `run`, which drops all threads when it ends.
    Run,
    /// A caller of `block_on`, as the one worker.
    Borrowed(Arc<Team>),
    /// Nobody, but the one worker has threads. It last ran on this OS thread.
    Paused(Box<dyn BorrowedLoop>, std::thread::ThreadId),
    /// OS threads of their own.
    Background(Arc<Team>, JoinHandle<()>),
    Closed,
}

impl State {
    /// Returns the old phase, to be dropped outside the lock.
    pub(super) fn change_phase(&mut self, phase: Phase) -> Phase {
        self.guests.iter().for_each(|guest| guest.stop());
        mem::replace(&mut self.phase, phase)
    }
}

impl Shared {
    /// The world of code that is on none of the loops.
    pub(super) fn outside_world(&self) -> World {
        let make = || self.workers[0].outside_world(&self.common, self.handle.starter());
        self.outside_world.get_or_init(make).clone()
    }

    pub(super) fn team(&self) -> Arc<Team> {
        Arc::new(Team::new(&self.workers, &self.io_threads, self.hooks.clone()))
    }

    pub(super) fn open_mailboxes(&self) {
        self.workers.iter().chain(&self.io_threads).for_each(Remote::open_mailbox);
    }

    /// Starts the workers on OS threads of their own. The phase must be `Idle`.
    pub(super) fn start_background(self: &Arc<Self>, state: &mut State) -> io::Result<()> {
        let (runtime, team) = (Arc::clone(self), self.team());
        let own_team = Arc::clone(&team);
        let first = (self.common.os_threads.builder("unspool-worker"))
            .stack_size(self.stack_size.unwrap_or_else(stack::default_size))
            .spawn(move || runtime.common.os_threads.run(|| runtime.run_background(&own_team)))?;
        // The new OS thread waits for the lock, so this comes before its loops.
        self.open_mailboxes();
        self.handle.open();
        (state.phase, state.is_background_busy) = (Phase::Background(team, first), true);
        Ok(())
    }

    fn run_background(&self, team: &Arc<Team>) {
        drop(lock(&self.state));
        let outcome = catch_unwind(AssertUnwindSafe(|| self.recipe.launch(self, team)));
        self.handle.close_inboxes();
        self.common.sweep();
        let mut state = lock(&self.state);
        (state.panic, state.is_background_busy) = (outcome.err(), false);
        if !matches!(state.phase, Phase::Closed) {
            state.change_phase(Phase::Idle);
        }
        self.background_ended.notify_all();
    }

    /// Drops the threads, and waits for the workers' steps to end, up to `deadline` if there is one.
    pub(super) fn close(&self, deadline: Option<Instant>) -> Option<Straggler> {
        let mut state = lock(&self.state);
        let phase = state.change_phase(Phase::Closed);
        let (pinned, _remotes) =
            (mem::take(&mut state.pinned), mem::take(&mut state.spare_remotes));
        drop(state);
        self.handle.enter(|| {
            self.handle.close();
            drop(pinned);
        });
        match phase {
            Phase::Borrowed(team) => team.stop(),
            Phase::Background(team, first) => {
                team.stop();
                // A worker cannot wait for itself.
                if !self.handle.has_loop_on_stack() {
                    return self.wait_for_background(first, deadline);
                }
            }
            Phase::Idle | Phase::Run | Phase::Paused(..) | Phase::Closed => {}
        }
        None
    }

    fn wait_for_background(
        &self,
        first: JoinHandle<()>,
        deadline: Option<Instant>,
    ) -> Option<Straggler> {
        if let Some(deadline) = deadline {
            let stuck = Straggler::new("worker", "a step that has not ended");
            let patience = deadline.saturating_duration_since(Instant::now());
            let (state, _) = (self.background_ended)
                .wait_timeout_while(lock(&self.state), patience, |state| state.is_background_busy)
                .unwrap_or_else(PoisonError::into_inner);
            if state.is_background_busy {
                return Some(stuck);
            }
        }
        drop(first.join());
        None
    }
}
