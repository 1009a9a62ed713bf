use std::fmt;
use std::time::{Duration, Instant};

/// Work that had not ended when a runtime [shut down](super::super::Runtime::shutdown).
///
/// It goes on in the background, and keeps what it owns until it ends.
#[derive(Clone, Debug)]
pub struct Straggler {
    kind: &'static str,
    name: &'static str,
    since: Instant,
}

impl Straggler {
    pub(crate) fn new(kind: &'static str, name: &'static str) -> Self {
        Self { kind, name, since: Instant::now() }
    }

    /// The name of its closure's or future's type, which says where it was written, or what its
    /// operation calls itself. For people: the exact text may change.
    pub fn name(&self) -> &str {
        self.name
    }

    /// How long it has been running.
    pub fn age(&self) -> Duration {
        self.since.elapsed()
    }
}

impl fmt::Display for Straggler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the {} `{}` has been running for {:.1?}", self.kind, self.name, self.age())
    }
}
