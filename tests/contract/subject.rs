//! A row of the table: one public call, and what the checks may demand of it.

use crate::trial::{Plan, Trial};
use futures_util::future::{BoxFuture, FutureExt};

pub struct Subject {
    /// The public item, as `coverage` spells it. A description may follow, after a comma.
    pub name: String,
    /// Further public items that the subject goes through.
    pub also_covers: Vec<String>,
    /// Whether it finishes in its first poll once it can.
    pub is_prompt: bool,
    pub is_simulated: bool,
    pub has_clean_up: bool,
    pub needs_answers: bool,
    pub tie: Tie,
    set_up: Box<dyn Fn() -> BoxFuture<'static, Trial> + Send + Sync>,
}

/// What a call keeps in the runtime that first polled it, and so may lose when that runtime ends.
#[derive(Clone, Copy, PartialEq)]
pub enum Tie {
    /// It must finish as usual.
    Nothing,
    /// It may fail with an error that names the runtime.
    Descriptor,
    /// A thread or a job is dropped with the runtime, so any end will do.
    Work,
}

impl Subject {
    /// A subject of which everything is demanded. `set_up` runs in a thread of the host.
    pub fn new<S, F>(name: &str, set_up: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        S: Send + Sync + 'static,
        F: Future<Output = Plan<S>> + Send + 'static,
    {
        Self {
            name: name.to_owned(),
            also_covers: Vec::new(),
            is_prompt: true,
            is_simulated: true,
            has_clean_up: false,
            needs_answers: false,
            tie: Tie::Nothing,
            set_up: Box::new(move || set_up().map(Plan::into_trial).boxed()),
        }
    }

    pub fn covers(mut self, item: &str) -> Self {
        self.also_covers.push(item.to_owned());
        self
    }

    /// It ends the step by its meaning, or waits for the kernel to complete something.
    pub fn not_prompt(self) -> Self {
        Self { is_prompt: false, ..self }
    }

    /// It waits for a thread, a job or an operation that it has started.
    pub fn starts_work(self) -> Self {
        self.not_prompt().tied_to(Tie::Work)
    }

    pub fn tied_to(self, tie: Tie) -> Self {
        Self { tie, ..self }
    }

    /// It uses a descriptor of the kernel's, which the simulator does not take.
    pub fn kernel_only(self) -> Self {
        Self { is_simulated: false, ..self.tied_to(Tie::Descriptor) }
    }

    /// It waits inside a `finally`, a shield or a scope, which a cancellation around it reaches.
    pub fn with_clean_up(self) -> Self {
        Self { has_clean_up: true, ..self }
    }

    /// The host must answer [`Errand`](crate::host::Errand)s.
    pub fn answered(self) -> Self {
        Self { needs_answers: true, ..self }
    }

    pub fn trial(&self) -> BoxFuture<'static, Trial> {
        (self.set_up)()
    }
}
