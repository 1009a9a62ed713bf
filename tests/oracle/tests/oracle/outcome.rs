//! What is compared: the facts that a run has recorded, in no order.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

/// Sorted facts, each with the node that recorded it.
#[derive(PartialEq)]
pub struct Outcome(Vec<(u64, String)>);

/// Shared between a run and its watchdog.
#[derive(Clone, Default)]
pub struct Journal {
    facts: Arc<Mutex<Vec<(u64, String)>>>,
    is_closed: Arc<AtomicBool>,
}

impl Journal {
    pub fn record(&self, node: u64, fact: String) {
        self.facts.lock().unwrap().push((node, fact));
    }

    /// Loops that may never yield look at this, so that a failed run stops using a core.
    pub fn is_closed(&self) -> bool {
        self.is_closed.load(SeqCst)
    }

    pub fn close(&self) -> Outcome {
        let mut facts = self.facts.lock().unwrap().clone();
        self.is_closed.store(true, SeqCst);
        facts.sort();
        Outcome(facts)
    }
}

impl Outcome {
    /// A line for each fact that only one side has.
    pub fn difference_from(&self, expected: &Self) -> String {
        let mut extra = self.0.clone();
        let mut lines = String::new();
        for fact in &expected.0 {
            match extra.iter().position(|other| other == fact) {
                Some(index) => drop(extra.remove(index)),
                None => lines += &format!("  missing: #{} {}\n", fact.0, fact.1),
            }
        }
        lines.extend(extra.iter().map(|(node, fact)| format!("  extra:   #{node} {fact}\n")));
        lines
    }
}
