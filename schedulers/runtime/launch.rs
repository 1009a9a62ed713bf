//! Starts the loops of a run, compiled for its policy and its layers.

use super::super::policies::RoundRobin;
use super::super::workers::Workers;
use super::Handle;
use super::pinned::WithPinned;
use super::team::Team;
use super::worker_loop::WorkerLoop;
use std::sync::Arc;
use unspool::trace::{Layer, Policy};

/// Hides the types of a [`Recipe`].
pub(super) trait Launch: Send + Sync {
    /// Returns when every loop has stopped.
    fn launch(&self, handle: &Handle, team: &Arc<Team>, workers: &mut [Workers]);
}

/// Makes the policies and the layers anew for each run.
pub(super) struct Recipe<P, L> {
    pub(super) policies: Box<dyn Fn(usize) -> Vec<P> + Send + Sync>,
    pub(super) is_default_policy: bool,
    pub(super) layer: Box<dyn Fn() -> L + Send + Sync>,
}

impl<P: Policy, L: Layer> Launch for Recipe<P, L> {
    fn launch(&self, handle: &Handle, team: &Arc<Team>, workers: &mut [Workers]) {
        if self.is_default_policy && workers.len() == 1 {
            // With nobody to steal, a switch needs no atomic operation.
            return self.launch_with(vec![RoundRobin::default()], handle, team, workers);
        }
        let policies = (self.policies)(workers.len());
        assert_eq!(policies.len(), workers.len(), "there must be one policy for each worker");
        if policies.iter().any(P::is_shared) {
            let policies = policies.into_iter().map(WithPinned::new).collect();
            self.launch_with(policies, handle, team, workers);
        } else {
            self.launch_with(policies, handle, team, workers);
        }
    }
}

impl<P, L: Layer> Recipe<P, L> {
    fn launch_with(
        &self,
        policies: Vec<impl Policy>,
        handle: &Handle,
        team: &Arc<Team>,
        workers: &mut [Workers],
    ) {
        let make_layer = &self.layer;
        let mut loops =
            workers.iter_mut().zip(policies).enumerate().map(|(index, (own, policy))| {
                move || {
                    let _stop = team.stop_on_drop();
                    handle.enter(|| WorkerLoop::run(team, index, own, policy, make_layer()));
                }
            });
        let first = loops.next().expect("the builder refuses zero workers");
        std::thread::scope(|scope| {
            let _stop = team.stop_on_drop();
            let os_thread = || std::thread::Builder::new().name("unspool-worker".into());
            let others: Vec<_> = loops
                .map(|body| os_thread().spawn_scoped(scope, body))
                .collect::<Result<_, _>>()
                .unwrap_or_else(|error| panic!("cannot start a worker's OS thread: {error}"));
            first();
            for other in others {
                other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            }
        });
    }
}
