//! The parent's side: a child process that serves over its standard input and output.

use crate::connection::connect_to;
use crate::text::printable;
use crate::{Connection, Options, linux};
use capnp::capability::FromClientHook;
use futures_io::AsyncRead;
use std::cell::RefCell;
use std::fmt;
use std::io;
use std::pin::Pin;
use std::process::{ExitStatus, Stdio};
use std::rc::Rc;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use unspool::cancel::Token;
use unspool::fork_local;
use unspool::process::{self, ChildStderr, ChildStdout, Command};
use unspool::schedulers::layers::Name;
use unspool::sync::SetOnce;
use unspool::time::{sleep, timeout};

/// How much of a child's standard error is kept, and how much of that an error quotes.
const STDERR_BYTES: usize = 8 << 10;
const QUOTED_BYTES: usize = 1 << 10;
/// A child's pipes close as it exits, unless a child of its own holds them. This is how long
/// either of the two events is waited for after the other.
const SETTLE: Duration = Duration::from_millis(500);

/// Starts a program that serves over its standard input and output, as with
/// [`serve_stdio`](crate::serve_stdio), and returns a client of what it serves.
///
/// This sets all three standard streams of `command`. If the child dies, every call fails with an
/// error that has its exit status and the end of its standard error.
///
/// # Errors
/// If the program cannot be started. The message names it.
///
/// # Panics
/// Outside a runtime.
pub fn spawn<C: FromClientHook>(mut command: Command, options: &Options) -> io::Result<(C, Child)> {
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    linux::kill_with_parent(&mut command);
    let (client, connection, process) = start(&mut command, options)?;
    Ok((client, Child { command, options: options.clone(), connection, process }))
}

/// A process from [`spawn`]. Dropping this kills it, as on Linux this process's death does.
#[must_use = "dropping a `Child` kills the process"]
pub struct Child {
    command: Command,
    options: Options,
    connection: Connection,
    process: Rc<Process>,
}

impl Child {
    /// The process's number. Once it has ended, another process may get that number.
    pub fn id(&self) -> u32 {
        self.process.id
    }

    /// The connection to it.
    pub fn connection(&self) -> &Connection {
        &self.connection
    }

    /// The last 8 KiB that it has written to standard error.
    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&self.process.stderr.borrow()).into_owned()
    }

    /// Waits for it to end, and for the rest of its standard error. This does not ask it to end.
    pub async fn wait(&self) -> io::Result<ExitStatus> {
        self.process.exit.wait().await.clone().map_err(io::Error::other)
    }

    /// Closes the connection and waits for the process, which is killed if it has not ended within
    /// the [grace](Options::grace) period.
    pub async fn stop(&self) -> io::Result<ExitStatus> {
        self.connection.start_closing();
        match timeout(self.options.grace, self.wait()).await {
            Ok(status) => status,
            Err(_) => self.kill().await,
        }
    }

    /// Sends it `SIGKILL`, and waits for it.
    pub async fn kill(&self) -> io::Result<ExitStatus> {
        self.process.kill.cancel();
        self.wait().await
    }

    /// [Stops](Self::stop) the process if it still runs, starts the same command again, and returns
    /// a client of the new process. Clients of the old one go on failing.
    pub async fn restart<C: FromClientHook>(&mut self) -> io::Result<C> {
        self.stop().await?;
        let client;
        (client, self.connection, self.process) = start(&mut self.command, &self.options)?;
        Ok(client)
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.process.kill.cancel();
    }
}

impl fmt::Debug for Child {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Child").field("connection", &self.connection).finish_non_exhaustive()
    }
}

/// What is known of one run of the program.
struct Process {
    id: u32,
    stderr: RefCell<Vec<u8>>,
    kill: Token,
    exit: SetOnce<Result<ExitStatus, String>>,
}

fn start<C: FromClientHook>(
    command: &mut Command,
    options: &Options,
) -> io::Result<(C, Connection, Rc<Process>)> {
    let mut child = command.spawn()?;
    let id = child.id().expect("nothing has waited for it");
    let peer = format!("{} (process {id})", command.as_std().get_program().display());
    let pipes = child.stdin.take().zip(child.stdout.take()).zip(child.stderr.take());
    let ((stdin, stdout), stderr) = pipes.expect("`spawn` asked for all three");
    let process = Rc::new(Process {
        id,
        stderr: RefCell::default(),
        kill: Token::new(),
        exit: SetOnce::new(),
    });
    let watch = Rc::clone(&process).watch(child, stderr, options.forward_stderr);
    fork_local(watch).isolated().tagged(Name::new(format!("parent of {peer}"))).now();
    let output = Output::new(stdout, Rc::clone(&process));
    let (client, connection) = connect_to(peer, Box::pin(output), Box::pin(stdin), options);
    Ok((client, connection, process))
}

impl Process {
    async fn watch(self: Rc<Self>, mut child: process::Child, stderr: ChildStderr, forward: bool) {
        let mut reading = fork_local(Rc::clone(&self).read_stderr(stderr, forward)).await;
        let status = match self.kill.run(child.wait()).await {
            Ok(status) => status,
            Err(_) => match child.start_kill() {
                Ok(()) => child.wait().await,
                Err(error) => Err(error),
            },
        };
        let _ = timeout(SETTLE, &mut reading).await;
        reading.cancel();
        let _ = self.exit.set(status.map_err(|error| error.to_string()));
    }

    async fn read_stderr(self: Rc<Self>, pipe: ChildStderr, forward: bool) {
        let ours = unspool::stdio::stderr();
        while let Ok(bytes) = pipe.receive().await
            && !bytes.is_empty()
        {
            self.keep(&bytes);
            if forward {
                let _ = ours.write_all(&bytes).await;
            }
        }
    }

    fn keep(&self, bytes: &[u8]) {
        let mut kept = self.stderr.borrow_mut();
        kept.extend_from_slice(bytes);
        let excess = kept.len().saturating_sub(STDERR_BYTES);
        kept.drain(..excess);
    }

    /// Why the child's output has ended.
    fn obituary(&self) -> io::Error {
        let mut text = match self.exit.get() {
            Some(Ok(status)) => format!("it ended with {status}"),
            Some(Err(error)) => error.clone(),
            None => "it closed its standard output".into(),
        };
        let stderr = self.stderr.borrow();
        let last = stderr[stderr.len().saturating_sub(QUOTED_BYTES)..].trim_ascii();
        if !last.is_empty() {
            text += &format!(", after printing: {}", printable(last, QUOTED_BYTES));
        }
        io::Error::other(text)
    }
}

type Wait = Pin<Box<dyn Future<Output = ()>>>;

/// A child's standard output, whose end is an error that says what became of the child.
struct Output {
    pipe: ChildStdout,
    process: Rc<Process>,
    has_ended: bool,
    /// Once this is over, reading fails where it would wait.
    patience: Option<Wait>,
}

impl Output {
    fn new(pipe: ChildStdout, process: Rc<Process>) -> Self {
        let watched = Rc::clone(&process);
        let patience: Wait = Box::pin(async move {
            watched.exit.wait().await;
            sleep(SETTLE).await;
        });
        Self { pipe, process, has_ended: false, patience: Some(patience) }
    }
}

impl AsyncRead for Output {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        if !self.has_ended {
            match Pin::new(&mut self.pipe).poll_read(cx, buffer) {
                Poll::Ready(Ok(0)) => {
                    let process = Rc::clone(&self.process);
                    self.has_ended = true;
                    self.patience = Some(Box::pin(async move {
                        let _ = timeout(2 * SETTLE, process.exit.wait()).await;
                    }));
                }
                Poll::Ready(result) => return Poll::Ready(result),
                Poll::Pending => {}
            }
        }
        if let Some(patience) = &mut self.patience {
            ready!(patience.as_mut().poll(cx));
            self.patience = None;
        }
        Poll::Ready(Err(self.process.obituary()))
    }
}
