//! The real tokio's copying loops, made to spend the task's budget.

use super::{AsyncBufRead, AsyncRead, AsyncWrite, Result};
use unspool::coop::cooperative;

/// Writes all that `reader` has to `writer`, flushes, and returns the number of bytes.
pub async fn copy<'a, R, W>(reader: &'a mut R, writer: &'a mut W) -> Result<u64>
where
    R: AsyncRead + Unpin + ?Sized,
    W: AsyncWrite + Unpin + ?Sized,
{
    cooperative(real::io::copy(reader, writer)).await
}

/// Like [`copy`], from the reader's own buffer.
pub async fn copy_buf<'a, R, W>(reader: &'a mut R, writer: &'a mut W) -> Result<u64>
where
    R: AsyncBufRead + Unpin + ?Sized,
    W: AsyncWrite + Unpin + ?Sized,
{
    cooperative(real::io::copy_buf(reader, writer)).await
}

/// Copies both ways until both have ended. Returns the bytes from `a` to `b`, and from `b` to `a`.
pub async fn copy_bidirectional<A, B>(a: &mut A, b: &mut B) -> Result<(u64, u64)>
where
    A: AsyncRead + AsyncWrite + Unpin + ?Sized,
    B: AsyncRead + AsyncWrite + Unpin + ?Sized,
{
    cooperative(real::io::copy_bidirectional(a, b)).await
}

/// Like [`copy_bidirectional`], with buffers of the given sizes.
pub async fn copy_bidirectional_with_sizes<A, B>(
    a: &mut A,
    b: &mut B,
    a_to_b_size: usize,
    b_to_a_size: usize,
) -> Result<(u64, u64)>
where
    A: AsyncRead + AsyncWrite + Unpin + ?Sized,
    B: AsyncRead + AsyncWrite + Unpin + ?Sized,
{
    cooperative(real::io::copy_bidirectional_with_sizes(a, b, a_to_b_size, b_to_a_size)).await
}
