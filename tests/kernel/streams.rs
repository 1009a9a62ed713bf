//! Files that cannot seek.

use crate::support::*;
use crate::{block_until, on_each_file_system};
use futures_util::future::join;
use rustix::event::PollFlags;
use rustix::fs::{CWD, Mode, mkfifoat};
use std::io::{self, ErrorKind, PipeWriter, Read, SeekFrom, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::path::Path;
use std::sync::Arc;
use unspool::Runtime;
use unspool::fs::{self, File, OpenOptions};
use unspool::schedulers::workers::AioBackend;
use unspool::time::timeout;
use unspool::world::{FileSystem, Metadata, OpenFile, OpenMode};

fn path_of(descriptor: impl AsFd) -> String {
    format!("/dev/fd/{}", descriptor.as_fd().as_raw_fd())
}

pub async fn piped() -> (File, PipeWriter) {
    let (reader, writer) = io::pipe().unwrap();
    (File::open(path_of(&reader)).await.unwrap(), writer)
}

#[test]
fn a_pipe_is_read_and_written_in_order_and_refuses_offsets() {
    on_each_file_system(|| async {
        let (mut file, writer) = piped().await;
        fs::write(path_of(&writer), "one ").await.unwrap();
        let mut log = OpenOptions::new().append(true).open(path_of(&writer)).await.unwrap();
        log.write_all(b"two").await.unwrap();
        for refused in [
            file.read_at(&mut [0], 0).await.map(drop),
            file.seek(SeekFrom::Start(0)).await.map(drop),
            file.seek(SeekFrom::Current(0)).await.map(drop),
            log.write_at(b"x", 0).await.map(drop),
        ] {
            assert_eq!(refused.unwrap_err().kind(), ErrorKind::NotSeekable);
        }
        drop((log, writer));
        let mut all = Vec::new();
        file.read_to_end(&mut all).await.unwrap();
        assert_eq!(all, b"one two");
    });
}

#[test]
fn a_fifo_carries_more_than_it_holds() {
    let test = || async {
        let (folder, content) = (folder(), numbered(1_000_000));
        let path = folder.path().join("fifo");
        mkfifoat(CWD, &path, Mode::RWXU).unwrap();
        let (read, written) = join(fs::read(&path), fs::write(&path, &content)).await;
        written.unwrap();
        assert!(read.unwrap() == content);
    };
    on_each_aio_backend(test);
    on_each_backend(test);
}

#[test]
fn dropped_reads_lose_no_byte_and_a_dropped_file_takes_none() {
    on_each_aio_backend(|| async {
        let (mut reader, mut writer) = io::pipe().unwrap();
        let (mut file, mut byte) = (File::open(path_of(&reader)).await.unwrap(), [0]);
        for number in 0..10 {
            assert!(timeout(MS, file.read(&mut byte)).await.is_err());
            writer.write_all(&[number]).unwrap();
            assert_eq!((file.read(&mut byte).await.unwrap(), byte), (1, [number]));
        }
        assert!(timeout(MS, file.read(&mut byte)).await.is_err());
        drop(file);
        writer.write_all(b"x").unwrap();
        assert_eq!(reader.read(&mut byte).unwrap(), 1);
        let flags = rustix::fs::fcntl_getfl(&reader).unwrap();
        assert!(!flags.contains(rustix::fs::OFlags::NONBLOCK));
    });
}

#[test]
fn a_dropped_write_has_written_nothing() {
    on_each_aio_backend(|| async {
        let (mut reader, writer) = io::pipe().unwrap();
        let (mut file, mut written) = (File::create(path_of(&writer)).await.unwrap(), 0);
        while let Ok(count) = timeout(5 * MS, file.write(&[7; 10_000])).await {
            written += count.unwrap();
        }
        drop((file, writer));
        assert_eq!(reader.read_to_end(&mut Vec::new()).unwrap(), written);
    });
}

#[test]
#[allow(unsafe_code)]
fn a_terminal_is_a_stream_that_holds_no_os_thread() {
    let runtime = Runtime::builder().aio_backend(AioBackend::Pool).build().unwrap();
    let test = async {
        let options = OpenOptions::new().read(true).write(true).custom_flags(libc::O_NOCTTY);
        let mut master = options.open("/dev/ptmx").await.unwrap();
        let (fd, mut number) = (master.descriptor().unwrap().as_raw_fd(), 0u32);
        // SAFETY: `TIOCGPTN` writes one `unsigned int`.
        let failed =
            unsafe { libc::unlockpt(fd) | libc::ioctl(fd, libc::TIOCGPTN, &raw mut number) };
        assert_eq!(failed, 0);
        let mut terminal = options.open(format!("/dev/pts/{number}")).await.unwrap();
        let mut line = [0; 16];
        assert!(timeout(MS, terminal.read(&mut line)).await.is_err());
        master.write_all(b"typed\n").await.unwrap();
        block_until(terminal.descriptor().unwrap(), PollFlags::IN);
        let count = terminal.read(&mut line).await.unwrap();
        assert_eq!(&line[..count], b"typed\n");
        assert!(timeout(MS, terminal.read(&mut line)).await.is_err());
        assert_eq!(
            terminal.seek(SeekFrom::End(0)).await.unwrap_err().kind(),
            ErrorKind::NotSeekable
        );
        master
    };
    let _master = must_end(|| runtime.run(test));
    assert!(runtime.shutdown(10_000 * MS).is_empty());
}

#[test]
fn devices_that_never_wait_are_read_and_written() {
    on_each_file_system(|| async {
        for path in ["/dev/zero", "/dev/random", "/dev/urandom"] {
            let mut device = File::open(path).await.unwrap();
            assert_eq!(device.read(&mut [0; 16]).await.unwrap(), 16);
            assert_eq!(device.seek(SeekFrom::Start(0)).await.unwrap(), 0);
        }
        fs::write("/dev/null", "x").await.unwrap();
        assert!(fs::read("/dev/null").await.unwrap().is_empty());
    });
}

/// A stream without a descriptor, whose reads block until the test sends a message.
#[derive(Clone)]
struct Messages(crossbeam_channel::Receiver<&'static [u8]>, Counter);

impl FileSystem for Messages {
    fn open(&self, _: &Path, _: &OpenMode) -> io::Result<Arc<dyn OpenFile>> {
        Ok(Arc::new(self.clone()))
    }

    fn metadata(&self, _: &Path) -> io::Result<Metadata> {
        Err(ErrorKind::Unsupported.into())
    }
}

impl OpenFile for Messages {
    fn read_at(&self, _: &mut [u8], _: u64) -> io::Result<usize> {
        Err(ErrorKind::NotSeekable.into())
    }

    fn is_seekable(&self) -> bool {
        false
    }

    fn read_stream(&self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.add();
        self.0.recv().unwrap_or_default().read(buffer)
    }

    fn metadata(&self) -> io::Result<Metadata> {
        Err(ErrorKind::Unsupported.into())
    }
}

#[test]
fn what_an_abandoned_blocking_read_gets_goes_to_the_next_reads() {
    let ((sender, messages), reads) = (crossbeam_channel::unbounded(), Counter::default());
    let files = Arc::new(Messages(messages, reads.clone()));
    let test = async move {
        let (mut file, mut buffer) = (File::open("any").await.unwrap(), [0; 8]);
        {
            let mut abandoned = std::pin::pin!(file.read(&mut buffer));
            start(&mut abandoned).await;
            eventually(|| reads.get() == 1).await;
        }
        assert!(timeout(MS, file.read(&mut buffer)).await.is_err());
        [&b"abc"[..], b"de"].into_iter().for_each(|message| sender.send(message).unwrap());
        drop(sender);
        assert_eq!((file.read(&mut buffer[..1]).await.unwrap(), buffer[0]), (1, b'a'));
        let mut rest = Vec::new();
        file.read_to_end(&mut rest).await.unwrap();
        assert_eq!(rest, b"bcde");
    };
    must_end(|| Runtime::builder().files(files).build().unwrap().run(test));
}
