//! Starts the loops of a run, compiled for its policy and its layers.

use super::super::policies::{RoundRobin, WithPinned};
use super::super::workers::{Remote, Workers, stack};
use super::borrowed_loop::{BorrowedLoop, Paused};
use super::shared::Shared;
use super::team::Team;
use super::worker_loop::{WorkerLoop, serve};
use std::sync::Arc;
use unspool::trace::{Layer, Policy};

pub(super) type MakeLayer<L> = Arc<dyn Fn() -> L + Send + Sync>;

/// Hides the types of a [`Recipe`].
pub(super) trait Launch: Send + Sync {
    /// Returns when every loop has stopped.
    fn launch(&self, runtime: &Shared, team: &Arc<Team>);

    /// A worker with a policy that shares with no other, for the callers of `block_on` to run, or for
    /// a substitute.
    fn borrowed_worker(&self, runtime: &Shared, remote: &Remote) -> Box<dyn BorrowedLoop>;

    /// Makes the layers, and the call log if there is one.
    fn boxed_layer(&self, runtime: &Shared) -> MakeLayer<Box<dyn Layer>>;
}

/// Makes the policies and the layers anew for each run.
pub(super) struct Recipe<P, L> {
    pub(super) policies: Box<dyn Fn(usize) -> Vec<P> + Send + Sync>,
    pub(super) is_default_policy: bool,
    pub(super) layer: MakeLayer<L>,
}

/// What is to be done with the policies and the layers, once their types are settled.
trait Use {
    type Output;

    fn apply<L: Layer>(self, policies: Vec<impl Policy>, layer: MakeLayer<L>) -> Self::Output;
}

struct RunLoops<'a>(&'a Shared, &'a Arc<Team>);

impl Use for RunLoops<'_> {
    type Output = ();

    fn apply<L: Layer>(self, policies: Vec<impl Policy>, layer: MakeLayer<L>) {
        run_loops(policies, &*layer, self.0, self.1);
    }
}

struct MakeWorker<'a>(&'a Shared, &'a Remote);

impl Use for MakeWorker<'_> {
    type Output = Box<dyn BorrowedLoop>;

    fn apply<L: Layer>(self, mut policies: Vec<impl Policy>, layer: MakeLayer<L>) -> Self::Output {
        let policy = policies.pop().expect("there is one worker");
        Box::new(Paused::new(self.0, self.1, policy, layer))
    }
}

impl<P: Policy, L: Layer> Launch for Recipe<P, L> {
    fn launch(&self, runtime: &Shared, team: &Arc<Team>) {
        self.prepare(runtime.workers.len(), runtime, RunLoops(runtime, team));
    }

    fn borrowed_worker(&self, runtime: &Shared, remote: &Remote) -> Box<dyn BorrowedLoop> {
        self.prepare(1, runtime, MakeWorker(runtime, remote))
    }

    fn boxed_layer(&self, runtime: &Shared) -> MakeLayer<Box<dyn Layer>> {
        let (layer, log) = (Arc::clone(&self.layer), runtime.call_log.clone());
        Arc::new(move || Box::new((layer(), log.clone())))
    }
}

impl<P: Policy, L: Layer> Recipe<P, L> {
    fn prepare<U: Use>(&self, count: usize, runtime: &Shared, then: U) -> U::Output {
        if self.is_default_policy && count == 1 {
            // With nobody to steal, a switch needs no atomic operation.
            return self.add_layer(vec![RoundRobin::default()], runtime, then);
        }
        let policies = (self.policies)(count);
        assert_eq!(policies.len(), count, "there must be one policy for each worker");
        if policies.iter().any(|policy| policy.is_shared() && !policy.keeps_pinned()) {
            self.add_layer(policies.into_iter().map(WithPinned::new).collect(), runtime, then)
        } else {
            self.add_layer(policies, runtime, then)
        }
    }

    fn add_layer<U: Use>(
        &self,
        policies: Vec<impl Policy>,
        runtime: &Shared,
        then: U,
    ) -> U::Output {
        if runtime.call_log.is_none() {
            return then.apply(policies, Arc::clone(&self.layer));
        }
        // Boxed, so that the log's loop is compiled once for all policies and layers.
        let boxed = policies.into_iter().map(|policy| Box::new(policy) as Box<dyn Policy>);
        then.apply(boxed.collect(), self.boxed_layer(runtime))
    }
}

/// The calling OS thread is the first worker.
fn run_loops<L: Layer>(
    policies: Vec<impl Policy>,
    make_layer: &(dyn Fn() -> L + Sync),
    runtime: &Shared,
    team: &Arc<Team>,
) {
    let workers_of = |remote: &Remote| {
        Workers::from_parts(remote.clone(), runtime.common.clone(), runtime.handle.entrance())
    };
    let run_worker = |index: usize, policy| {
        let _stop = team.stop_on_drop();
        let workers = workers_of(&runtime.workers[index]);
        runtime.handle.enter_loop(|| WorkerLoop::run(team, index, workers, policy, make_layer()));
    };
    let run_io_thread = |remote: &Remote| {
        let _stop = team.stop_on_drop();
        workers_of(remote).enter(|workers| {
            while !team.is_stopping() {
                serve(workers, None);
            }
        });
    };
    // Now, because threads may be pinned to it before its loop starts.
    team.members[0].os_thread.get_or_init(|| std::thread::current().id());
    let os_threads = &runtime.common.os_threads;
    std::thread::scope(|scope| {
        let _stop = team.stop_on_drop();
        let stack_size = || runtime.stack_size.unwrap_or_else(stack::default_size);
        let stack_size = std::cell::LazyCell::new(stack_size);
        let mut policies = policies.into_iter().enumerate();
        let (_, first) = policies.next().expect("the builder refuses zero workers");
        let workers = policies.map(|(index, policy)| {
            (os_threads.builder("unspool-worker"))
                .stack_size(*stack_size)
                .spawn_scoped(scope, move || os_threads.run(|| run_worker(index, policy)))
        });
        let io_threads = runtime.io_threads.iter().zip(["unspool-epoll", "unspool-aio"]);
        let io_threads = io_threads.map(|(remote, name)| {
            os_threads
                .builder(name)
                .spawn_scoped(scope, move || os_threads.run(|| run_io_thread(remote)))
        });
        let others: Vec<_> = (workers.chain(io_threads).collect::<Result<_, _>>())
            .unwrap_or_else(|error| panic!("cannot start a worker's OS thread: {error}"));
        run_worker(0, first);
        for other in others {
            other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        }
    });
}
