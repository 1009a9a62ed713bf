//! The standard streams, which are [`unspool::stdio`]'s.

use super::forward::{directly, forward, forward_descriptor};
use unspool::stdio;

/// Standard input. A read that waits can be cancelled, and does not hold up the runtime's end. It
/// does not see what `std::io::stdin` has buffered.
#[derive(Debug)]
pub struct Stdin(stdio::Stdin);

/// Standard output. A write goes straight to the descriptor, past what `print!` has buffered.
#[derive(Debug)]
pub struct Stdout(stdio::Stdout);

/// Standard error.
#[derive(Debug)]
pub struct Stderr(stdio::Stderr);

/// A handle on standard input.
pub fn stdin() -> Stdin {
    Stdin(stdio::stdin())
}

/// A handle on standard output.
pub fn stdout() -> Stdout {
    Stdout(stdio::stdout())
}

/// A handle on standard error.
pub fn stderr() -> Stderr {
    Stderr(stdio::stderr())
}

forward!(Stdin: AsyncRead => directly);
forward!(Stdout: AsyncWrite => directly);
forward!(Stderr: AsyncWrite => directly);
forward_descriptor!(Stdin);
forward_descriptor!(Stdout);
forward_descriptor!(Stderr);
