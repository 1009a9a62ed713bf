//! A runtime's policy and layers: the program's choice, and then the environment's.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, PoisonError};
use unspool::Runtime;
use unspool::schedulers::Builder;
use unspool::schedulers::layers::{Inspector, Watchdog};
use unspool::schedulers::policies::{
    FairShares, Prioritized, RoundRobin, SharedQueue, WorkStealing,
};
use unspool::signal::Signal;
use unspool::trace::{Layer, Policy};

type MakePolicies = fn(usize) -> Vec<Box<dyn Policy>>;

const POLICIES: [(&str, MakePolicies); 5] = [
    ("work-stealing", |count| boxed(WorkStealing::for_workers(count))),
    ("round-robin", |count| boxed((0..count).map(|_| RoundRobin::default()).collect())),
    ("shared-queue", |count| boxed(SharedQueue::for_workers(count))),
    ("priority", |count| boxed(Prioritized::for_workers(count))),
    ("fair-shares", |count| boxed(FairShares::for_workers(count))),
];

static DEFAULT: Mutex<Option<Recipe>> = Mutex::new(None);

/// Finishes a builder, and hides the types that it has then.
#[derive(Clone)]
pub(crate) struct Recipe(Arc<Finish>);

type Finish = dyn Fn(Builder, &Environment, bool) -> io::Result<Runtime> + Send + Sync;

struct Environment {
    policies: Option<MakePolicies>,
    inspector: Option<Inspector>,
}

impl Recipe {
    pub(crate) fn new<P: Policy, L: Layer>(
        change: impl Fn(Builder) -> Builder<P, L> + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(move |builder, environment, starts| match environment {
            Environment { policies: None, inspector: None } => finish(change(builder), starts),
            Environment { policies, inspector } => {
                // Boxed, so that the loop is compiled once for all that the environment may choose.
                let builder = match policies {
                    Some(make) => change(builder).policies(*make),
                    None => change(builder).map_policy(|it| Box::new(it) as Box<dyn Policy>),
                };
                let inspector = inspector.clone();
                finish(builder.layer(move || inspector.as_ref().map(Inspector::layer)), starts)
            }
        }))
    }

    pub(crate) fn make_default(self) {
        *DEFAULT.lock().unwrap_or_else(PoisonError::into_inner) = Some(self);
    }

    pub(super) fn configured() -> Option<Self> {
        DEFAULT.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(super) fn plain() -> Self {
        Self::new(|builder| builder)
    }

    /// Makes a runtime, which `starts` its workers or leaves them to `block_on`.
    pub(super) fn build(
        &self,
        builder: Builder,
        starts: bool,
    ) -> io::Result<(Runtime, Option<Watchdog>)> {
        let environment = Environment::read()?;
        let watch = |inspector: &Inspector| inspector.watchdog().dump_on(Signal::USER_1).start();
        let watchdog = environment.inspector.as_ref().map(watch).transpose()?;
        Ok((self.0(builder, &environment, starts)?, watchdog))
    }
}

fn finish<P: Policy, L: Layer>(builder: Builder<P, L>, starts: bool) -> io::Result<Runtime> {
    if starts { builder.start() } else { builder.build() }
}

fn boxed(policies: Vec<impl Policy>) -> Vec<Box<dyn Policy>> {
    policies.into_iter().map(|policy| Box::new(policy) as Box<dyn Policy>).collect()
}

impl Environment {
    fn read() -> io::Result<Self> {
        let inspects = choice("UNSPOOL_INSPECT", &[("0", false), ("1", true)])? == Some(true);
        let policies = choice("UNSPOOL_POLICY", &POLICIES)?;
        Ok(Self { policies, inspector: inspects.then(Inspector::new) })
    }
}

/// `None` if the variable is empty or not set.
fn choice<T: Copy>(variable: &str, choices: &[(&str, T)]) -> io::Result<Option<T>> {
    let Some(value) = std::env::var_os(variable).filter(|value| !value.is_empty()) else {
        return Ok(None);
    };
    let chosen = choices.iter().find(|(name, _)| value == *name);
    chosen.map(|(_, chosen)| Some(*chosen)).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
        let message = format!("{variable} must be one of {}, not {value:?}", names.join(", "));
        io::Error::new(ErrorKind::InvalidInput, message)
    })
}
