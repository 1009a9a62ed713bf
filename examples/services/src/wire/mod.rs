//! Cap'n Proto's standard framing: a table of segment sizes, and then the segments.
//!
//! `capnp-futures` has the same, but it flushes after each message, cannot say what a peer sent
//! in place of a message, and does not count what waits to be written.

mod decoder;
mod outbox;

pub(crate) use decoder::{Decoder, Segments};
pub(crate) use outbox::Outbox;

const WORD: usize = 8;

/// The size of the table for so many segments, with its padding.
fn table_bytes(segments: usize) -> usize {
    (4 + 4 * segments).next_multiple_of(WORD)
}
