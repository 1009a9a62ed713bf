//! Errors, as they cross the link.

use crate::run::can_pass;
use crate::text::harmless;
use capnp::{Error, ErrorKind};
use rustix::io::Errno;
use std::fmt::Display;
use std::io;

const LONGEST_TEXT: usize = 8 << 10;
/// What `capnp-rpc` puts before the text of an error that the other side has returned.
const RETURNED: &str = "remote exception: ";

/// An error of the source. Only its text crosses, so that no number from the far side can pass
/// for an error of the destination.
#[derive(Clone, Debug)]
pub struct Fault {
    pub text: String,
    pub may_pass: bool,
}

impl Fault {
    pub fn new(text: &[u8], may_pass: bool) -> Self {
        let text = String::from_utf8_lossy(&text[..text.len().min(LONGEST_TEXT)]);
        Self { text: harmless(&text), may_pass }
    }

    /// `None` if the other side did not return it, so that the link or the protocol is broken.
    pub fn returned(error: &Error) -> Option<Self> {
        let text = error.extra.strip_prefix(RETURNED)?.as_bytes();
        let may_pass = error.kind == ErrorKind::Overloaded;
        (error.kind != ErrorKind::Disconnected).then(|| Self::new(text, may_pass))
    }
}

impl From<&io::Error> for Fault {
    fn from(error: &io::Error) -> Self {
        Self { text: error.to_string(), may_pass: can_pass(error) }
    }
}

impl From<Fault> for io::Error {
    fn from(fault: Fault) -> Self {
        let kind = if fault.may_pass { io::ErrorKind::ResourceBusy } else { io::ErrorKind::Other };
        Self::new(kind, fault.text)
    }
}

/// For returning `error` from a call.
pub fn to_return(error: io::Error) -> Error {
    // No file has failed, and the receiver is to stop as it would for a cut link.
    if Errno::from_io_error(&error) == Some(Errno::CANCELED) {
        return Error::disconnected("the source's side was stopped by a signal".into());
    }
    let new = if can_pass(&error) { Error::overloaded } else { Error::failed };
    new(error.to_string())
}

/// `what` is something that the other side has sent, and no honest copier would.
pub fn broken(what: impl Display) -> Error {
    Error::failed(format!("the other side broke the protocol: it sent {what}"))
}

/// The cause, fit for a terminal.
pub fn describe(error: &Error) -> String {
    let text = match error.kind {
        ErrorKind::Failed | ErrorKind::Disconnected | ErrorKind::Overloaded => error.extra.clone(),
        _ => broken(format_args!("a bad message: {error}")).extra,
    };
    Fault::new(text.trim_start_matches(RETURNED).as_bytes(), false).text
}
