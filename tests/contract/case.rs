//! What a check is given: one subject on one host.

use crate::fault::{Fault, Outcome};
use crate::host::Host;
use crate::subject::Subject;
use crate::trial::Trial;
use futures_util::FutureExt;
use std::sync::Mutex;
use std::time::Instant;

#[derive(Clone, Copy)]
pub struct Case {
    pub subject: &'static Subject,
    pub host: Host,
    pub progress: &'static Mutex<Progress>,
}

/// How far a subject has got through a check, for the watchdog and the report.
pub struct Progress {
    pub place: String,
    pub since: Instant,
}

impl Case {
    /// Names the variant of the check that starts now, and restarts the watchdog.
    pub fn enter(self, variant: &str) {
        let place = format!("on {}, {variant}", self.host);
        *self.progress.lock().unwrap() = Progress { place, since: Instant::now() };
    }

    /// Runs `main` on a new scheduler of the host's kind.
    pub fn run<T: Send + 'static>(
        self,
        main: impl Future<Output = Result<T, Fault>> + Send + 'static,
    ) -> Result<T, Fault> {
        self.host.run(self.subject, main.boxed())
    }

    /// Runs one variant with a fresh trial. It gets a thread of its own, so that what an earlier
    /// variant has asked for cannot wake it.
    pub async fn variant<T, F>(
        self,
        name: &str,
        body: impl FnOnce(Trial) -> F + Send + 'static,
    ) -> Result<T, Fault>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, Fault>> + Send + 'static,
    {
        self.enter(name);
        let trial = self.subject.trial().await;
        unspool::fork(body(trial).boxed()).await.join().await?
    }

    /// Whether the call must finish in the first poll in which it can.
    pub fn demands_promptness(self) -> bool {
        self.subject.is_prompt && !self.host.puts_calls_off()
    }
}

pub type Check = fn(Case) -> Outcome;
