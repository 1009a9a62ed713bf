//! The `try_` calls, which never wait. They also work outside a thread.
//!
//! A layer is asked about each, as about a poll-based call whose waker does nothing. One that the
//! layer puts off says `WouldBlock`.

use super::polled::polled;
use super::ready::{Found, beside_read_ahead};
use crate::machine::Step;
use crate::sys::ask_to_watch;
use crate::sys::{Attempt, Attempted};
use crate::world::{AnySource, Buffer, ByteStream, Interest, Interests, Readiness, Ready};
use bytes::BufMut;
use std::io::{self, ErrorKind, IoSliceMut};
use std::sync::Arc;
use std::task::{Poll, Waker};

/// Makes the call whatever the readiness is: nobody may be watching the source.
pub(crate) fn try_once<S: AnySource + ?Sized, T>(
    source: &Arc<S>,
    interest: Interest,
    attempt: impl FnOnce(Attempt<'_, S>) -> Attempted<T>,
) -> io::Result<T> {
    let seen = source.readiness().observe();
    if let Some(error) = source.readiness().take_failure(seen) {
        return Err(error);
    }
    let Poll::Ready(result) = attempt(polled(source, interest, Waker::noop())) else {
        return Err(ErrorKind::WouldBlock.into());
    };
    if would_block(&result) {
        source.readiness().clear_unless_event(interest, seen);
    }
    result
}

pub(crate) fn would_block<T>(result: &io::Result<T>) -> bool {
    result.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
}

pub(crate) fn try_read(stream: &Arc<dyn ByteStream>, buffer: &mut [u8]) -> io::Result<usize> {
    if buffer.is_empty() {
        return Ok(0);
    }
    try_once(stream, Interest::Read, |stream| stream.read(buffer))
}

pub(crate) fn try_read_vectored(
    stream: &Arc<dyn ByteStream>,
    slices: &mut [IoSliceMut<'_>],
) -> io::Result<usize> {
    if slices.iter().all(|slice| slice.is_empty()) {
        return Ok(0);
    }
    try_once(stream, Interest::Read, |stream| stream.read_vectored(slices))
}

pub(crate) fn try_read_buf(
    stream: &Arc<dyn ByteStream>,
    buffer: &mut impl BufMut,
) -> io::Result<usize> {
    let room = buffer.chunk_mut().len();
    if room == 0 {
        return Ok(0);
    }
    let bytes: Buffer = try_once(stream, Interest::Read, |stream| stream.receive(room))?;
    buffer.put_slice(&bytes);
    Ok(bytes.len())
}

/// Makes the program's own call, if the source is ready.
pub(crate) fn try_io<S: AnySource + ?Sized, T>(
    source: &Arc<S>,
    wanted: Interests,
    call: impl FnOnce() -> io::Result<T>,
) -> io::Result<T> {
    watch_what_is_not_ready(source, wanted);
    let mut found = Found::look(source.as_source(), wanted, None)?;
    if found.ready.is_empty() {
        return Err(ErrorKind::WouldBlock.into());
    }
    try_when_ready(source, wanted, &mut found, call)
}

/// The rest of [`try_io`], for a source that has been `found` ready.
pub(super) fn try_when_ready<S: AnySource + ?Sized, T>(
    source: &Arc<S>,
    wanted: Interests,
    found: &mut Found,
    call: impl FnOnce() -> io::Result<T>,
) -> io::Result<T> {
    let call = || beside_read_ahead(source.as_source(), wanted, call);
    let Poll::Ready(result) = polled(source, wanted.directions()[0], Waker::noop()).custom(call)
    else {
        return Err(ErrorKind::WouldBlock.into());
    };
    if would_block(&result) {
        found.clear(source.as_source(), Ready::ALL);
    }
    result
}

/// A loop of `try_io` and `sleep` never waits for the source, and must still hear of its events.
fn watch_what_is_not_ready<S: AnySource + ?Sized>(source: &Arc<S>, wanted: Interests) {
    let seen = source.readiness().observe();
    for &interest in wanted.directions() {
        if !seen.is_ready(interest) && !seen.is_watched(interest) {
            let ask = |step: &Step| ask_to_watch(step, source, interest, Readiness::POLLER);
            Step::try_with(ask)
                .unwrap_or_else(|| source.readiness().doubt_unless_watched(interest));
        }
    }
}
