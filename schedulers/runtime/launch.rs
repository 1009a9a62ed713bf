//! Starts the loops of a run, compiled for its policy and its layers.

use super::super::policies::RoundRobin;
use super::super::workers::{Remote, Workers, stack};
use super::Runtime;
use super::pinned::WithPinned;
use super::team::Team;
use super::worker_loop::{WorkerLoop, serve};
use std::sync::Arc;
use unspool::trace::{Layer, Policy};

/// Hides the types of a [`Recipe`].
pub(super) trait Launch: Send + Sync {
    /// Returns when every loop has stopped.
    fn launch(&self, runtime: &Runtime, team: &Arc<Team>);
}

/// Makes the policies and the layers anew for each run.
pub(super) struct Recipe<P, L> {
    pub(super) policies: Box<dyn Fn(usize) -> Vec<P> + Send + Sync>,
    pub(super) is_default_policy: bool,
    pub(super) layer: Box<dyn Fn() -> L + Send + Sync>,
}

impl<P: Policy, L: Layer> Launch for Recipe<P, L> {
    fn launch(&self, runtime: &Runtime, team: &Arc<Team>) {
        if self.is_default_policy && runtime.workers.len() == 1 {
            // With nobody to steal, a switch needs no atomic operation.
            return self.launch_with(vec![RoundRobin::default()], runtime, team);
        }
        let policies = (self.policies)(runtime.workers.len());
        assert_eq!(
            policies.len(),
            runtime.workers.len(),
            "there must be one policy for each worker"
        );
        if policies.iter().any(|policy| policy.is_shared() && !policy.keeps_pinned()) {
            let policies = policies.into_iter().map(WithPinned::new).collect();
            self.launch_with(policies, runtime, team);
        } else {
            self.launch_with(policies, runtime, team);
        }
    }
}

impl<P, L: Layer> Recipe<P, L> {
    fn launch_with(&self, policies: Vec<impl Policy>, runtime: &Runtime, team: &Arc<Team>) {
        let Some(log) = &runtime.call_log else {
            return run_loops(policies, &*self.layer, runtime, team);
        };
        let boxed = policies.into_iter().map(|policy| Box::new(policy) as Box<dyn Policy>);
        run_boxed(boxed.collect(), &|| Box::new(((self.layer)(), log.clone())), runtime, team);
    }
}

/// Compiled once, so that the log costs a program nothing until it is asked for.
fn run_boxed(
    policies: Vec<Box<dyn Policy>>,
    make_layer: &(dyn Fn() -> Box<dyn Layer> + Sync),
    runtime: &Runtime,
    team: &Arc<Team>,
) {
    run_loops(policies, make_layer, runtime, team);
}

fn run_loops<L: Layer>(
    policies: Vec<impl Policy>,
    make_layer: &(dyn Fn() -> L + Sync),
    runtime: &Runtime,
    team: &Arc<Team>,
) {
    let workers_of = |remote: &Remote| {
        let handle = runtime.handle();
        let enter = move |body: &mut dyn FnMut()| handle.enter(body);
        Workers::from_parts(remote.clone(), runtime.common.clone(), Arc::new(enter))
    };
    let run_worker = |index: usize, policy| {
        let _stop = team.stop_on_drop();
        let workers = workers_of(&runtime.workers[index]);
        runtime.handle.enter(|| WorkerLoop::run(team, index, workers, policy, make_layer()));
    };
    let run_io_thread = |remote: &Remote| {
        let _stop = team.stop_on_drop();
        workers_of(remote).enter(|workers| {
            while !team.is_stopping() {
                serve(workers, None);
            }
        });
    };
    std::thread::scope(|scope| {
        let _stop = team.stop_on_drop();
        let os_thread = |name: &str| std::thread::Builder::new().name(name.into());
        let stack_size = || runtime.stack_size.unwrap_or_else(stack::default_size);
        let stack_size = std::cell::LazyCell::new(stack_size);
        let mut policies = policies.into_iter().enumerate();
        let (_, first) = policies.next().expect("the builder refuses zero workers");
        let workers = policies.map(|(index, policy)| {
            os_thread("unspool-worker")
                .stack_size(*stack_size)
                .spawn_scoped(scope, move || run_worker(index, policy))
        });
        let io_threads = runtime.io_threads.iter().zip(["unspool-epoll", "unspool-aio"]);
        let io_threads = io_threads.map(|(remote, name)| {
            os_thread(name).spawn_scoped(scope, move || run_io_thread(remote))
        });
        let others: Vec<_> = (workers.chain(io_threads).collect::<Result<_, _>>())
            .unwrap_or_else(|error| panic!("cannot start a worker's OS thread: {error}"));
        run_worker(0, first);
        for other in others {
            other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        }
    });
}
