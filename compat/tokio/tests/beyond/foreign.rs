//! I/O and timers that another executor polls, while a runtime serves them.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream, UnixListener, UnixSocket, UnixStream};
use tokio::runtime::{Runtime, is_rt_shutdown_err};
use tokio::time::{sleep, timeout};

struct Unpark(std::thread::Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

fn block_on<F: Future>(future: F) -> F::Output {
    let (mut future, waker) = (pin!(future), Arc::new(Unpark(std::thread::current())).into());
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => std::thread::park(),
        }
    }
}

#[test]
fn a_socket_carries_more_than_its_buffers_hold() {
    let runtime = Runtime::new().unwrap();
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let port = listener.local_addr().unwrap().port();
    runtime.spawn(async move {
        let (mut reader, mut writer) = listener.accept().await.unwrap().0.into_split();
        tokio::io::copy(&mut reader, &mut writer).await.unwrap();
    });
    let connect = TcpStream::connect(("127.0.0.1", port));
    let stream = (runtime.enter(), block_on(connect)).1.unwrap();
    let (mut reader, mut writer) = stream.into_split();
    let sent: Vec<u8> = (0..16 << 20).map(|index: u32| (index % 251) as u8).collect();
    let mut received = Vec::new();
    std::thread::scope(|scope| {
        let sent = &sent;
        scope.spawn(move || block_on(writer.write_all(sent)).unwrap());
        block_on(reader.read_to_end(&mut received)).unwrap();
    });
    assert!(received == sent);
}

#[test]
fn files_processes_and_timers_work_where_a_runtime_is_entered() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    let path = std::env::temp_dir().join(format!("stand-in-{}", std::process::id()));
    block_on(async {
        let mut file = tokio::fs::File::create_new(&path).await.unwrap();
        tokio::fs::remove_file(&path).await.unwrap();
        file.write_all(b"kept").await.unwrap();
        file.sync_all().await.unwrap();
        file.rewind().await.unwrap();
        assert_eq!(file.read_u32().await.unwrap().to_be_bytes(), *b"kept");

        let output = tokio::process::Command::new("echo").arg("said").output().await.unwrap();
        assert_eq!(output.stdout, b"said\n");

        let mut interval = tokio::time::interval(Duration::from_millis(2));
        let start = interval.tick().await;
        for _ in 0..5 {
            interval.tick().await;
        }
        assert!(start.elapsed() >= Duration::from_millis(10));
    });
}

/// hyper's client connects in this way.
#[test]
fn an_unconnected_socket_connects_where_a_runtime_is_entered() {
    let runtime = Runtime::new().unwrap();
    let _entered = runtime.enter();
    let path = std::env::temp_dir().join(format!("stand-in-socket-{}", std::process::id()));
    block_on(async {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let mut near = TcpSocket::new_v4().unwrap().connect(address).await.unwrap();
        near.write_u8(4).await.unwrap();
        assert_eq!(listener.accept().await.unwrap().0.read_u8().await.unwrap(), 4);

        let listener = UnixListener::bind(&path).unwrap();
        let mut near = UnixSocket::new_stream().unwrap().connect(&path).await.unwrap();
        std::fs::remove_file(&path).unwrap();
        near.write_u8(5).await.unwrap();
        assert_eq!(listener.accept().await.unwrap().0.read_u8().await.unwrap(), 5);
    });
}

/// As when `main` opens a connection, gives it to a task, and goes on to read standard input.
#[test]
fn a_task_keeps_its_socket_while_main_blocks() {
    Runtime::new().unwrap().block_on(async {
        let (mut near, far) = UnixStream::pair().unwrap();
        let mut far = far.into_std().unwrap();
        assert!(timeout(Duration::from_millis(1), near.read_u8()).await.is_err());
        let (say, hear) = std::sync::mpsc::channel();
        tokio::spawn(async move {
            // A task starts only after its spawner's poll, in which the read has begun to wait.
            tokio::spawn(async move { std::io::Write::write_all(&mut far, &[7]).unwrap() });
            say.send(near.read_u8().await.unwrap()).unwrap();
        });
        assert_eq!(hear.recv_timeout(Duration::from_secs(30)), Ok(7));
    });
}

#[test]
fn a_second_block_on_keeps_its_socket_while_the_first_blocks() {
    let runtime = Runtime::new().unwrap();
    let handle = runtime.handle().clone();
    runtime.block_on(async {
        let (mut near, mut far) = UnixStream::pair().unwrap();
        assert!(timeout(Duration::from_millis(1), near.read_u8()).await.is_err());
        let (say, hear) = std::sync::mpsc::channel();
        let read = async move {
            let write = async {
                // The poll ends here, so the read waits before there is anything to read.
                sleep(Duration::from_millis(1)).await;
                far.write_u8(7).await.unwrap();
            };
            tokio::join!(biased; near.read_u8(), write).0
        };
        std::thread::spawn(move || say.send(handle.block_on(read).unwrap()));
        assert_eq!(hear.recv_timeout(Duration::from_secs(30)), Ok(7));
    });
}

#[test]
fn a_wait_ends_with_its_runtime() {
    let runtime = Runtime::new().unwrap();
    let (mut near, _far) = runtime.block_on(async { UnixStream::pair() }).unwrap();
    let mut read = pin!(near.read_u8());
    assert!(read.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
    std::thread::spawn(move || drop(runtime));
    assert!(is_rt_shutdown_err(&block_on(read).unwrap_err()));
}
