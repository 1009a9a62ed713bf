//! A node of a program that is being run.

use super::Contract;
use super::locks::Counters;
use crate::outcome::Journal;
use crate::program::{Op, Program};
use crate::runtime::{Lock, Runtime, Task};
use futures_channel::oneshot;
use std::marker::PhantomData;
use std::sync::Arc;

/// What all nodes of a run share.
pub struct Run {
    pub contract: Contract,
    pub journal: Journal,
    pub locks: [Box<dyn Lock>; 3],
    pub counters: Counters,
    /// Dropped with the last node, which tells the main thread that nothing is left running.
    pub _alive: oneshot::Sender<()>,
}

pub struct Node<R> {
    program: Arc<Program>,
    pub run: Arc<Run>,
    pub is_observed: bool,
    runtime: PhantomData<fn() -> R>,
}

impl<R: Runtime> Node<R> {
    pub fn root(program: Arc<Program>, run: Run) -> Self {
        Self { program, run: Arc::new(run), is_observed: true, runtime: PhantomData }
    }

    pub fn id(&self) -> u64 {
        self.program.id
    }

    pub fn op(&self) -> Op {
        self.program.op
    }

    pub fn child(&self, index: usize) -> Task {
        let program = Arc::clone(&self.program.children[index]);
        let is_observed = self.is_observed && !matches!(program.op, Op::Unobserved);
        Self { program, is_observed, ..self.clone() }.start()
    }

    pub fn children(&self) -> Vec<Task> {
        (0..self.program.children.len()).map(|index| self.child(index)).collect()
    }

    pub fn record(&self, fact: impl Into<String>) {
        if self.is_observed {
            self.run.journal.record(self.id(), fact.into());
        }
    }

    pub fn on_drop(&self, fact: &'static str) -> RecordOnDrop<R> {
        RecordOnDrop(self.clone(), fact)
    }
}

impl<R> Clone for Node<R> {
    fn clone(&self) -> Self {
        Self { program: Arc::clone(&self.program), run: Arc::clone(&self.run), ..*self }
    }
}

pub struct RecordOnDrop<R: Runtime>(Node<R>, &'static str);

impl<R: Runtime> Drop for RecordOnDrop<R> {
    fn drop(&mut self) {
        self.0.record(self.1);
    }
}
