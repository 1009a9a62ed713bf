use super::Descriptor;
use super::descriptor::descriptor_traits;
use super::polled::{reading_traits, writing_traits};
use super::transfer::{reading_methods, writing_methods};
use crate::world::ByteStream;
use std::io;
use std::sync::Arc;

/// Makes a pipe of the operating system.
///
/// ```
/// unspool::run(async {
///     let (reader, writer) = unspool::io::pipe()?;
///     writer.write_all(b"ping").await?;
///     assert_eq!(&*reader.receive().await?, b"ping");
///     std::io::Result::Ok(())
/// })?;
/// # std::io::Result::Ok(())
/// ```
///
/// # Panics
/// Outside a runtime.
#[track_caller]
pub fn pipe() -> io::Result<(PipeReader, PipeWriter)> {
    let (reader, writer) = io::pipe()?;
    Ok((PipeReader(Descriptor::new(reader)?.0), PipeWriter(Descriptor::new(writer)?.0)))
}

/// The reading end of a [`pipe`]. Its stream ends when the other end is dropped.
pub struct PipeReader(Arc<dyn ByteStream>);

/// The writing end of a [`pipe`]. Writing fails with `BrokenPipe` once the other end is dropped.
pub struct PipeWriter(Arc<dyn ByteStream>);

impl PipeReader {
    reading_methods!();
}

impl PipeWriter {
    writing_methods!();
}

descriptor_traits!(PipeReader, PipeWriter);

reading_traits!(PipeReader);
writing_traits!(PipeWriter);
