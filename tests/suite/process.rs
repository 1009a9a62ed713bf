//! Limits, signals and the environment. Each test has a process to itself.

use crate::support::*;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::io::{Read, Write};
use std::time::{Duration, Instant};
use unspool::net::{TcpListener, TcpStream};
use unspool::schedulers::workers::IoBackend;
use unspool::time::{sleep, timeout};
use unspool::{Runtime, blio, fork};

/// Sets the soft limit, by default to the hard one, and returns it.
pub fn set_descriptor_limit(limit: Option<u64>) -> u64 {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let current = limit.or(maximum);
    setrlimit(Resource::Nofile, Rlimit { current, maximum }).unwrap();
    current.unwrap_or(u64::MAX)
}

pub fn open_descriptors() -> usize {
    std::fs::read_dir("/proc/self/fd").unwrap().count()
}

#[test]
fn accept_backs_off_when_descriptors_run_out_and_recovers() {
    in_own_process(|| {
        on_each_backend(|| async {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            // The clients move above the limit, so that only the server runs out.
            let connect = |_| {
                let client = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
                std::net::TcpStream::from(rustix::io::fcntl_dupfd_cloexec(client, 100).unwrap())
            };
            let clients = Vec::from_iter((0..100).map(connect));
            set_descriptor_limit(Some(32));

            let (failures, began) = (Counter::default(), Instant::now());
            let counter = failures.clone();
            fork(async move {
                loop {
                    match listener.accept().await {
                        Ok((stream, _)) => drop(fork(crate::sockets::echo(stream)).await),
                        Err(error) => {
                            assert!(error.to_string().contains("Too many open files"));
                            counter.add();
                        }
                    }
                }
            })
            .await;
            while failures.get() < 2 {
                sleep(MS).await;
            }
            let refused = TcpListener::bind("127.0.0.1:0").await.unwrap_err();
            assert!(refused.to_string().contains("Too many open files"));
            let no_poller = Runtime::builder().workers(1).build().unwrap_err();
            assert!(no_poller.to_string().contains("Too many open files"), "{no_poller}");

            // The first are served while accept is failing, and each makes room as it leaves.
            let talk = |mut client: std::net::TcpStream| {
                let mut answer = [0; 2];
                client.write_all(b"hi").and_then(|()| client.read_exact(&mut answer)).unwrap();
                assert_eq!(&answer, b"hi");
            };
            blio(move || clients.into_iter().for_each(talk)).await;
            assert!(50 * MS * failures.get() as u32 <= began.elapsed(), "accept spun");
            set_descriptor_limit(None);
        });
    });
}

#[test]
#[allow(unsafe_code)]
fn a_storm_of_signals_breaks_no_call_and_no_deadline() {
    static SIGNALS: std::sync::atomic::AtomicUsize = std::sync::atomic::AtomicUsize::new(0);
    extern "C" fn count(_: libc::c_int) {
        SIGNALS.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
    }
    in_own_process(|| {
        // SAFETY: the handler only touches an atomic. Without `SA_RESTART`, calls fail with
        // `EINTR`.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = count as *const () as usize;
            assert_eq!(libc::sigaction(libc::SIGUSR1, &action, std::ptr::null_mut()), 0);
        }
        std::thread::spawn(|| {
            loop {
                for task in std::fs::read_dir("/proc/self/task").unwrap().flatten() {
                    let id: libc::pid_t = task.file_name().to_str().unwrap().parse().unwrap();
                    // SAFETY: signals an OS thread of this process, or fails if it has ended.
                    unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), id, libc::SIGUSR1) };
                }
                std::thread::sleep(MS);
            }
        });
        on_each_backend(|| async {
            let client =
                TcpStream::connect(crate::sockets::echo_server("127.0.0.1:0").await).await.unwrap();
            let before = SIGNALS.load(std::sync::atomic::Ordering::Relaxed);
            while SIGNALS.load(std::sync::atomic::Ordering::Relaxed) < before + 300 {
                let began = Instant::now();
                // A wait that started afresh after each signal would never end.
                assert!(timeout(20 * MS, client.receive()).await.is_err());
                assert!(began.elapsed() >= 20 * MS);
                client.write_all(&blio(|| numbered(10_000)).await).await.unwrap();
                let mut echo = vec![0; 10_000];
                client.read_exact(&mut echo).await.unwrap();
                assert!(echo == numbered(10_000));
            }
        });
    });
}

/// How often this process's OS threads, other than the caller, have been given a CPU or kept one.
fn activity_of_others() -> Vec<String> {
    let own = std::fs::read_link("/proc/thread-self").unwrap();
    let tasks = std::fs::read_dir("/proc/self/task").unwrap().flatten();
    let others = tasks.filter(|task| Some(&*task.file_name()) != own.file_name());
    let activity = |task: std::fs::DirEntry| {
        let read = |name| std::fs::read_to_string(task.path().join(name)).unwrap_or_default();
        read("stat") + read("status").split_once("voluntary_ctxt").unwrap_or_default().1
    };
    others.map(activity).collect()
}

#[test]
fn an_idle_runtime_stops_using_the_cpu_altogether() {
    in_own_process(|| {
        on_each_backend(|| async {
            let (client, _server) = connected().await;
            fork(async move { timeout(HOUR, client.receive()).await }).await;
            let settle = || {
                let mut before = Vec::new();
                while std::mem::replace(&mut before, activity_of_others()) != before {
                    std::thread::sleep(Duration::from_millis(200));
                }
            };
            blio(settle).await;
        });
    });
}

#[test]
fn a_runtime_leaves_no_descriptor_behind() {
    in_own_process(|| {
        let before = open_descriptors();
        on_each_backend(|| async {
            let address = crate::sockets::echo_server("127.0.0.1:0").await;
            for _ in 0..20 {
                let client = TcpStream::connect(address).await.unwrap();
                fork(async move { timeout(HOUR, client.receive()).await }).await;
            }
            // Connections that arrive while nobody accepts may be in a ring's queue.
            let unattended = TcpListener::bind("127.0.0.1:0").await.unwrap();
            assert!(timeout(MS, unattended.accept()).await.is_err());
            let _waiting =
                [(); 20].map(|()| std::net::TcpStream::connect(unattended.local_addr().unwrap()));
            sleep(MS).await;
        });
        assert_eq!(open_descriptors(), before);
    });
}

#[test]
#[allow(unsafe_code)]
fn the_environment_picks_the_back_end_unless_the_builder_has() {
    in_own_process(|| {
        // SAFETY: no other OS thread of this process reads the environment.
        let set = |name: &str| unsafe { std::env::set_var("UNSPOOL_IO", name) };
        set("oneshot");
        assert_eq!(one_worker().io_backend(), IoBackend::Oneshot);
        let chosen = Runtime::builder().io_backend(IoBackend::Polling).build().unwrap();
        assert_eq!(chosen.io_backend(), IoBackend::Polling);
        set("select");
        let error = Runtime::builder().build().unwrap_err().to_string();
        assert!(error.starts_with("UNSPOOL_IO: \"select\" is not an I/O back end"), "{error}");
    });
}

#[test]
fn too_many_wakers_abort_even_if_that_cannot_be_said() {
    use std::os::unix::process::ExitStatusExt;
    const IS_CHILD: &str = "UNSPOOL_TEST_LEAKS_WAKERS";
    if std::env::var_os(IS_CHILD).is_some() {
        setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) }).unwrap();
        return unspool::run(std::future::poll_fn(|cx| {
            (0..1 << 23).for_each(|_| std::mem::forget(cx.waker().clone()));
            std::task::Poll::Ready(())
        }));
    }
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let output = this_test_again().env(IS_CHILD, "1").stderr(full).output().unwrap();
    assert_eq!(output.status.signal(), Some(libc::SIGABRT));
}
