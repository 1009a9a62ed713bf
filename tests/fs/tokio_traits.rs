//! What tokio's traits have that those of `futures-io` lack.

use crate::everywhere;
use std::future::poll_fn;
use std::io::SeekFrom;
use std::mem::MaybeUninit;
use std::pin::Pin;
use tokio::io::{AsyncRead, AsyncSeek, AsyncWrite, ReadBuf};
use unspool::fs::File;

#[test]
fn a_seek_comes_after_the_write_and_before_the_read_even_if_nobody_completes_it() {
    everywhere(async |folder| {
        let mut file = File::create_new(folder.join("file")).await.unwrap();
        let mut file = Pin::new(&mut file);
        assert_eq!(poll_fn(|cx| file.as_mut().poll_write(cx, b"hello")).await.unwrap(), 5);
        assert_eq!(poll_fn(|cx| file.as_mut().poll_complete(cx)).await.unwrap(), 5);
        assert_eq!(poll_fn(|cx| file.as_mut().poll_write(cx, b" you")).await.unwrap(), 4);
        file.as_mut().start_seek(SeekFrom::End(-3)).unwrap();
        assert!(file.as_mut().start_seek(SeekFrom::Start(0)).is_err());
        let mut space = [MaybeUninit::uninit(); 16];
        let mut buffer = ReadBuf::uninit(&mut space);
        buffer.put_slice(b">");
        poll_fn(|cx| file.as_mut().poll_read(cx, &mut buffer)).await.unwrap();
        assert_eq!(buffer.filled(), b">you");
        file.as_mut().start_seek(SeekFrom::Current(-10)).unwrap();
        poll_fn(|cx| file.as_mut().poll_complete(cx)).await.unwrap_err();
        assert_eq!(poll_fn(|cx| file.as_mut().poll_complete(cx)).await.unwrap(), 9);
    });
}
