//! The poll-based traits of files and directories.

use super::{Body, CONTENT, Exclusive, Stateless, open_file, scratch, to_the_end};
use crate::fault::{ensure, equal};
use crate::subject::Subject;
use crate::trial::Plan;
use futures_util::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt, StreamExt};
use std::io::{Seek, SeekFrom, Write};
use std::sync::Arc;
use unspool::fs::{self, File};

pub fn all() -> Vec<Subject> {
    vec![
        to_the_end("File as futures_io::AsyncRead", async |file| {
            equal(AsyncReadExt::read(&mut *file.lock().await, &mut [0; 16]).await?, 7)
        }),
        to_the_end("File as futures_io::AsyncWrite", async |file| {
            equal(AsyncWriteExt::write(&mut *file.lock().await, CONTENT).await?, 7)
        }),
        to_the_end("File as futures_io::AsyncSeek", async |file| {
            equal(AsyncSeekExt::seek(&mut *file.lock().await, SeekFrom::End(0)).await?, 7)
        }),
        #[cfg(feature = "tokio")]
        to_the_end("File as tokio::io::AsyncRead", async |file| {
            let (mut file, mut space) = (file.lock().await, [0; 16]);
            let mut buffer = tokio::io::ReadBuf::new(&mut space);
            let mut file = std::pin::Pin::new(&mut *file);
            std::future::poll_fn(|cx| {
                tokio::io::AsyncRead::poll_read(file.as_mut(), cx, &mut buffer)
            })
            .await?;
            equal(buffer.filled(), CONTENT)
        }),
        #[cfg(feature = "tokio")]
        to_the_end("File as tokio::io::AsyncWrite", async |file| {
            let mut file = file.lock().await;
            let mut file = std::pin::Pin::new(&mut *file);
            let write = std::future::poll_fn(|cx| {
                tokio::io::AsyncWrite::poll_write(file.as_mut(), cx, CONTENT)
            });
            equal(write.await?, 7)
        }),
        #[cfg(feature = "tokio")]
        to_the_end("File as tokio::io::AsyncSeek", async |file| {
            use tokio::io::AsyncSeek;
            let mut file = file.lock().await;
            let mut file = std::pin::Pin::new(&mut *file);
            std::future::poll_fn(|cx| file.as_mut().poll_complete(cx)).await?;
            file.as_mut().start_seek(SeekFrom::End(0))?;
            equal(std::future::poll_fn(|cx| file.as_mut().poll_complete(cx)).await?, 7)
        }),
        after_a_write("File::flush", async |file| Ok(file.lock().await.flush().await?)),
        after_a_write("File::metadata, after a write", async |file| {
            equal(file.lock().await.metadata().await?.len(), 7)
        }),
        at_a_cursor("File::read, at a cursor", async |file| {
            equal(file.lock().await.read(&mut [0; 16]).await?, 7)
        }),
        at_a_cursor("File as futures_io::AsyncRead, at a cursor", async |file| {
            equal(AsyncReadExt::read(&mut *file.lock().await, &mut [0; 16]).await?, 7)
        }),
        Subject::new("ReadDir", async || {
            let (scratch, path) = scratch();
            std::fs::write(path, CONTENT).unwrap();
            let entries = Exclusive::new(fs::read_dir(scratch.path()).await.unwrap());
            Plan::cancel_safe((entries, scratch), async |it| {
                ensure(it.0.lock().await.next().await.is_some(), "an entry was lost")
            })
        })
        .starts_work(),
    ]
}

/// A call on a file whose accepted write is under way.
fn after_a_write<F: Body>(
    name: &str,
    call: impl Fn(Arc<Exclusive<File>>) -> F + Stateless,
) -> Subject {
    let set_up = move || async move {
        let mut file = open_file(b"").await;
        AsyncWriteExt::write_all(&mut file, CONTENT).await.unwrap();
        Plan::cancel_safe(Exclusive::new(file), call)
            .afterwards(async |file| equal(file.lock().await.seek(SeekFrom::End(0)).await?, 7))
    };
    Subject::new(name, set_up).starts_work()
}

/// A call that takes the kernel's cursor from the start of the file to its end.
fn at_a_cursor<F: Body>(
    name: &str,
    call: impl Fn(Arc<Exclusive<File>>) -> F + Stateless,
) -> Subject {
    let set_up = move || async move {
        let mut file = tempfile::tempfile().unwrap();
        file.write_all(CONTENT).and_then(|()| file.rewind()).unwrap();
        Plan::cancel_safe(Exclusive::new(File::from_std(file)), call)
            .afterwards(async |file| equal(file.lock().await.stream_position().await?, 7))
    };
    Subject::new(name, set_up).starts_work()
}
