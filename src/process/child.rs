//! Waiting for a child process, and killing it.

use super::{ChildStderr, ChildStdin, ChildStdout};
use crate::future::try_join;
use crate::io::transfer;
use crate::sys::{io_nbio, once, pass, sleep, with_context};
use crate::trace::IoKind;
use crate::world::{ByteStream, Interest, Process, Spawned};
use std::fmt;
use std::io::{self, ErrorKind};
use std::process::{ExitStatus, Output};
use std::sync::Arc;
use std::time::Duration;

/// The pauses of a wait that has no events to go by, which double from the first to the last.
const PAUSES: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(64));

/// A process that a [`Command`](super::Command) has started.
///
/// It may move to another runtime. Dropping it leaves the process running, unless
/// [`kill_on_drop`](super::Command::kill_on_drop) was set.
#[derive(Debug)]
pub struct Child {
    /// First, so that a process that is to be killed does not see its pipes close before that.
    state: State,
    /// The pipe to the process's standard input, if one was asked for.
    pub stdin: Option<ChildStdin>,
    /// The pipe from its standard output, if one was asked for.
    pub stdout: Option<ChildStdout>,
    /// The pipe from its standard error, if one was asked for.
    pub stderr: Option<ChildStderr>,
}

#[derive(Debug)]
enum State {
    Running(Running),
    Ended(ExitStatus),
}

/// A process whose end has not been seen.
struct Running {
    process: Box<dyn Process>,
    kill_on_drop: bool,
}

impl Child {
    pub(super) fn new(spawned: Spawned, kill_on_drop: bool) -> Self {
        Self {
            state: State::Running(Running { process: spawned.process, kill_on_drop }),
            stdin: spawned.stdin.map(ChildStdin),
            stdout: spawned.stdout.map(ChildStdout),
            stderr: spawned.stderr.map(ChildStderr),
        }
    }

    /// The process's number, or `None` once a wait has seen it end, as another process may then get
    /// that number.
    pub fn id(&self) -> Option<u32> {
        match &self.state {
            State::Running(running) => Some(running.process.id()),
            State::Ended(_) => None,
        }
    }

    /// Waits for the process to end. Later calls give the same status.
    ///
    /// It first closes [`stdin`](Self::stdin), for whose end the process may be waiting. Take that
    /// out to keep it open. Dropping the future loses nothing else.
    ///
    /// # Errors
    /// If something else has reaped the process, as the kernel does while `SIGCHLD` is ignored.
    pub async fn wait(&mut self) -> io::Result<ExitStatus> {
        self.stdin = None;
        match &mut self.state {
            State::Running(running) => {
                let status = running.wait().await.map_err(|it| running.explain("wait for", it))?;
                self.state.end(status);
                Ok(status)
            }
            State::Ended(status) => {
                pass().await;
                Ok(*status)
            }
        }
    }

    /// How the process ended, if it has. This leaves [`stdin`](Self::stdin) open.
    pub fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        let status = match &mut self.state {
            State::Running(running) => {
                running.process.try_wait().map_err(|error| running.explain("wait for", error))?
            }
            State::Ended(status) => Some(*status),
        };
        Ok(status.inspect(|&status| self.state.end(status)))
    }

    /// Sends the process `SIGKILL`, and does not wait. That it has ended already is no error.
    pub fn start_kill(&mut self) -> io::Result<()> {
        match &mut self.state {
            State::Running(running) => {
                running.process.kill().map_err(|error| running.explain("kill", error))
            }
            State::Ended(_) => Ok(()),
        }
    }

    /// [Kills](Self::start_kill) the process, and [waits](Self::wait) for it to end.
    ///
    /// If the future is dropped after its first poll, the process still dies.
    pub async fn kill(&mut self) -> io::Result<()> {
        self.start_kill()?;
        self.wait().await.map(drop)
    }

    /// [Waits](Self::wait) for the process to end, and reads [`stdout`](Self::stdout) and
    /// [`stderr`](Self::stderr) to their ends meanwhile.
    ///
    /// Only memory limits what is kept, so read the pipes yourself if the program may write without
    /// end. Dropping the future drops the child, and what has been read.
    pub async fn wait_with_output(mut self) -> io::Result<Output> {
        let (stdout, stderr) = (self.stdout.take(), self.stderr.take());
        let stdout = read_to_end(stdout.as_ref().map(|pipe| &pipe.0));
        let stderr = read_to_end(stderr.as_ref().map(|pipe| &pipe.0));
        let (status, (stdout, stderr)) = try_join(self.wait(), try_join(stdout, stderr)).await?;
        Ok(Output { status, stdout, stderr })
    }
}

async fn read_to_end(pipe: Option<&Arc<dyn ByteStream>>) -> io::Result<Vec<u8>> {
    let mut all = Vec::new();
    let Some(pipe) = pipe else { return Ok(all) };
    loop {
        let bytes = transfer::receive(pipe).await?;
        if bytes.is_empty() {
            return Ok(all);
        }
        all.try_reserve(bytes.len())?;
        all.extend_from_slice(&bytes);
    }
}

impl State {
    fn end(&mut self, status: ExitStatus) {
        if let Self::Running(running) = self {
            running.kill_on_drop = false;
        }
        *self = Self::Ended(status);
    }
}

impl Running {
    async fn wait(&mut self) -> io::Result<ExitStatus> {
        let Some(events) = self.process.events() else { return self.wait_on_a_timer().await };
        let mut status = || self.process.try_wait()?.ok_or_else(|| ErrorKind::WouldBlock.into());
        let call = (IoKind::Other, "wait", None);
        once(&events, || Interest::Read, |attempt| attempt.whole(call, &mut status, |_| 0)).await
    }

    async fn wait_on_a_timer(&mut self) -> io::Result<ExitStatus> {
        let mut pause = PAUSES.0;
        loop {
            if let Some(status) = io_nbio(|| self.process.try_wait()).await? {
                return Ok(status);
            }
            sleep(pause).await;
            pause = PAUSES.1.min(pause * 2);
        }
    }

    fn explain(&self, verb: &str, error: io::Error) -> io::Error {
        with_context(error, format_args!("{verb} process {}", self.process.id()))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if self.kill_on_drop {
            // It fails only for a process that has become another user's, and nobody is listening.
            let _ = self.process.kill();
        }
    }
}

impl fmt::Debug for Running {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Process")
            .field("id", &self.process.id())
            .field("kill_on_drop", &self.kill_on_drop)
            .finish()
    }
}
