//! Child processes, as a world provides them.

use super::ByteStream;
use std::process::{Command, ExitStatus};
use std::sync::Arc;
use std::{fmt, io};

/// Starts child processes.
pub trait Processes: Send + Sync + 'static {
    /// Starts a program, without waiting for it.
    fn spawn(&self, command: &mut Command) -> io::Result<Spawned>;
}

/// A child process. No method blocks. Dropping it leaves the process running, and the world must
/// still clean up after the process when it ends.
pub trait Process: Send + Sync + 'static {
    /// The world's number for the process.
    fn id(&self) -> u32;

    /// Makes the process end soon. That it has ended already is no error.
    fn kill(&mut self) -> io::Result<()>;

    /// How the process ended, if it has. Once this has given a status, no method is called again.
    fn try_wait(&mut self) -> io::Result<Option<ExitStatus>>;

    /// A source that becomes ready to read whenever [`try_wait`](Self::try_wait) is worth another
    /// try. It is only waited for, never read. Without one, `try_wait` is called on a timer.
    fn events(&mut self) -> Option<Arc<dyn ByteStream>> {
        None
    }
}

/// A process that has just started, with the parent's end of each pipe that was asked for.
#[non_exhaustive]
pub struct Spawned {
    /// The process.
    pub process: Box<dyn Process>,
    /// The pipe to its standard input.
    pub stdin: Option<Arc<dyn ByteStream>>,
    /// The pipe from its standard output.
    pub stdout: Option<Arc<dyn ByteStream>>,
    /// The pipe from its standard error.
    pub stderr: Option<Arc<dyn ByteStream>>,
}

impl Spawned {
    /// A process with no pipes.
    pub fn new(process: Box<dyn Process>) -> Self {
        Self { process, stdin: None, stdout: None, stderr: None }
    }
}

impl fmt::Debug for Spawned {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Spawned").field("id", &self.process.id()).finish_non_exhaustive()
    }
}
