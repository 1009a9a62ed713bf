//! The child's side: serving over standard input and output.

use crate::Options;
use crate::connection::serve_on;
use crate::link::Link;
use capnp::capability::FromClientHook;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use std::io::{self, Write};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;
use unspool::stdio::{stdin, stdout};

const CHECK_EVERY: Duration = Duration::from_millis(250);

/// [Serves](crate::serve) `bootstrap` over standard input and output, as a child of
/// [`spawn`](crate::spawn) does, directly or through `ssh`. Nothing else may use those two streams,
/// so print to standard error.
///
/// It returns when the parent closes the connection or dies, and the program should then exit. If
/// a stuck call keeps it from returning for the [grace](Options::grace) period after standard
/// input has hung up, it ends the process with status 1.
pub async fn serve_stdio(bootstrap: impl FromClientHook, options: &Options) -> capnp::Result<()> {
    let (_serving, returned) = channel();
    let grace = options.grace;
    // An OS thread, because it is the worker that may be stuck.
    std::thread::Builder::new()
        .name("orphan-watch".into())
        .spawn(move || exit_if_orphaned(&returned, grace))
        .map_err(|error| capnp::Error::failed(format!("cannot start an OS thread: {error}")))?;
    let (reader, writer) = (Box::pin(stdin()), Box::pin(stdout()));
    serve_on(Link::new("the parent".into(), options), bootstrap.cast_to(), reader, writer).await
}

fn exit_if_orphaned(returned: &Receiver<()>, grace: Duration) {
    let serves_for = |time: Duration| returned.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
    while serves_for(CHECK_EVERY) {
        if has_input_hung_up() && serves_for(grace) {
            let _ =
                writeln!(io::stderr(), "exiting: a call still ran {grace:?} after the parent left");
            std::process::exit(1);
        }
    }
}

fn has_input_hung_up() -> bool {
    // macOS reports a hang-up only to a poll that asks for something.
    let mut input = [PollFd::from_borrowed_fd(rustix::stdio::stdin(), PollFlags::IN)];
    poll(&mut input, Some(&Timespec::default())).is_ok()
        && input[0].revents().contains(PollFlags::HUP)
}
