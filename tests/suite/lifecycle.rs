//! Shutting down, signals, and machines that give less than is asked for.

#![allow(unsafe_code)]

use crate::process::open_descriptors;
use crate::support::*;
use futures_util::future::join;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use unspool::net::lookup_host;
use unspool::schedulers::workers::{AioBackend, IoBackend};
use unspool::signal::Signal;
use unspool::time::timeout;
use unspool::world::{ByteStream, Listener, Network, SocketSetup};
use unspool::{Runtime, blio, detach, fork, fs};

#[test]
fn shutdown_keeps_its_deadline_and_reports_who_is_stuck() {
    let runtime = Runtime::builder().workers(2).max_blocking_threads(2).build().unwrap();
    let (release, stuck) = crossbeam_channel::bounded::<()>(0);
    let (started, drops) = (Counter::default(), Counter::default());
    let block = {
        let started = started.clone();
        move || (started.add(), stuck.recv())
    };
    let held = [(); 3].map(|()| drops.on_drop());
    runtime.run(async move {
        let [detached, queued_job, queued_thread] = held;
        fork(blio(block.clone())).await;
        fork(async move { (detach().await, block(), detach().await, detached) }).await;
        eventually(|| started.get() == 2).await;
        fork(blio(move || queued_job)).await;
        fork(async move { (detach().await, queued_thread) }).await;
        unspool::time::sleep(MS).await;
    });
    assert_eq!(drops.get(), 2);

    let mut report =
        Vec::from_iter(must_end(|| runtime.shutdown(10 * MS)).iter().map(ToString::to_string));
    report.sort();
    let this_test = "`suite::lifecycle::shutdown_keeps_its_deadline_and_reports_who_is_stuck";
    assert_eq!(report.len(), 2, "{report:?}");
    assert!(report[0].starts_with(&format!("the blocking job {this_test}")), "{report:?}");
    assert!(report[1].starts_with(&format!("the detached thread {this_test}")), "{report:?}");
    drop(release);
    must_end(|| unspool::run(eventually(move || drops.get() == 3)));
}

#[test]
fn shutdown_waits_for_running_jobs_and_closes_every_descriptor() {
    in_own_process(|| {
        let before = open_descriptors();
        for backend in backends() {
            let runtime = Runtime::builder().workers(2).io_backend(backend).build().unwrap();
            let (handle, started, finished) =
                (runtime.handle(), Counter::default(), Counter::default());
            let counter = finished.clone();
            runtime.run(async move {
                let (client, server) = connected().await;
                assert!(timeout(MS, client.receive()).await.is_err());
                fork(async move { server.receive().await }).await;
                use_a_file().await;
                let has_started = started.clone();
                fork(blio(move || {
                    (started.add(), std::thread::sleep(20 * MS), counter.add(), client)
                }))
                .await;
                eventually(|| has_started.get() == 1).await;
            });
            assert!(runtime.shutdown(std::time::Duration::MAX).is_empty());
            assert_eq!((finished.get(), open_descriptors()), (1, before));
            drop(handle);
        }
    });
}

struct StuckResolver(Counter, crossbeam_channel::Receiver<()>);

impl Network for StuckResolver {
    fn listen(&self, _: SocketAddr, _: &SocketSetup) -> io::Result<Arc<dyn Listener>> {
        Err(ErrorKind::Unsupported.into())
    }

    fn connect(&self, _: SocketAddr, _: &SocketSetup) -> io::Result<Arc<dyn ByteStream>> {
        Err(ErrorKind::Unsupported.into())
    }

    fn resolve(&self, _: &str, _: u16) -> io::Result<Vec<SocketAddr>> {
        self.0.add();
        self.1.recv().map(|()| Vec::new()).map_err(io::Error::other)
    }
}

async fn use_a_file() {
    let folder = folder();
    let path = folder.path().join("file");
    fs::write(&path, numbered(100_000)).await.unwrap();
    assert!(fs::read(&path).await.unwrap() == numbered(100_000));
}

#[test]
fn files_progress_while_slow_name_look_ups_fill_the_pool() {
    for backend in aio_backends() {
        let ((_release, stuck), started) = (crossbeam_channel::bounded(0), Counter::default());
        let network = Arc::new(StuckResolver(started.clone(), stuck));
        let builder =
            Runtime::builder().aio_backend(backend).max_blocking_threads(4).network(network);
        let main = async move {
            for _ in 0..20 {
                fork(lookup_host("slow.test:80")).await;
            }
            eventually(|| started.get() == 4).await;
            use_a_file().await;
        };
        must_end(|| builder.build().unwrap().run(main));
    }
}

#[test]
fn every_listener_hears_a_signal_that_came_before_or_during_its_wait() {
    in_own_process(|| {
        on_each_backend(|| async {
            let raise = || {
                rustix::process::kill_process(
                    rustix::process::getpid(),
                    rustix::process::Signal::TERM,
                )
            };
            let [first, second] = [Signal::TERMINATE; 2].map(|signal| signal.listen().unwrap());
            let other = Signal::HANGUP.listen().unwrap();
            raise().unwrap();
            first.recv().await.and(second.recv().await).unwrap();
            assert!(timeout(MS, first.recv()).await.is_err());
            join(first.recv(), blio(raise)).await.0.unwrap();
            assert!(timeout(MS, other.recv()).await.is_err());

            for impossible in [libc::SIGKILL, libc::SIGSEGV, -1, 1000] {
                let error = Signal::from_raw(impossible).and_then(Signal::listen).unwrap_err();
                assert!(
                    error
                        .to_string()
                        .starts_with(&format!("cannot listen for signal {impossible}: "))
                );
            }
        });
    });
}

/// Has the kernel refuse a system call to this OS thread and those it starts, as containers do.
pub fn deny(call: libc::c_long) {
    let instruction = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut filter = [
        instruction(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        instruction(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, 1, call as u32),
        instruction(libc::BPF_RET, 0, libc::SECCOMP_RET_ERRNO | libc::EPERM as u32),
        instruction(libc::BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let program = libc::sock_fprog { len: 4, filter: filter.as_mut_ptr() };
    // SAFETY: the program outlives the calls, which change no memory.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        assert_eq!(
            libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &raw const program),
            0
        );
    }
}

async fn use_a_file_and_a_socket() {
    use_a_file().await;
    let (client, server) = connected().await;
    assert!(timeout(MS, server.receive()).await.is_err());
    assert_eq!(&*join(server.receive(), client.write_all(b"x")).await.0.unwrap(), b"x");
}

#[test]
fn without_io_uring_the_default_falls_back_and_says_why_and_a_demand_fails() {
    in_own_process(|| {
        let built_in_time = Runtime::builder().io_backend(IoBackend::Uring).build();
        deny(libc::SYS_io_uring_setup);
        in_each_layout(|| Runtime::builder().io_backend(IoBackend::Epoll), use_a_file_and_a_socket);
        let runtime = Runtime::builder().io_backend(IoBackend::Epoll).build().unwrap();
        assert_eq!(runtime.aio_backend(), AioBackend::Pool);
        let reason = runtime.fallback_reason().unwrap().to_string();
        assert!(
            reason.starts_with("io_uring is not available: Operation not permitted"),
            "{reason}"
        );

        for demand in [
            Runtime::builder().io_backend(IoBackend::Uring),
            Runtime::builder().aio_backend(AioBackend::Uring),
        ] {
            assert_eq!(demand.build().unwrap_err().to_string(), reason);
        }
        // Its probe succeeded, and now its workers' rings are refused.
        if let Ok(runtime) = built_in_time {
            runtime.run(use_a_file_and_a_socket());
            assert_eq!(runtime.fallback_reason().unwrap().to_string(), reason);
        }
    });
}

#[test]
fn little_locked_memory_breaks_nothing() {
    use rustix::process::{Resource, Rlimit, setrlimit};
    use rustix::thread::{CapabilitySet, capabilities, set_capabilities};
    in_own_process(|| {
        setrlimit(Resource::Memlock, Rlimit { current: Some(65_536), maximum: Some(65_536) })
            .unwrap();
        let mut sets = capabilities(None).unwrap();
        sets.effective.remove(CapabilitySet::IPC_LOCK);
        set_capabilities(None, sets).unwrap();
        for entries in [256, 32_768] {
            let builder =
                Runtime::builder().workers(4).io_backend(IoBackend::Epoll).ring_entries(entries);
            let runtime = builder.build().unwrap();
            runtime.run(use_a_file_and_a_socket());
            // Only some kernels count a ring as locked memory.
            let reason = runtime.fallback_reason().map(ToString::to_string);
            assert_eq!(reason.is_some(), runtime.aio_backend() == AioBackend::Pool);
            assert!(reason.is_none_or(|reason| reason.contains("locked memory") || !has_uring()));
        }
    });
}

#[test]
fn the_default_number_of_workers_follows_the_affinity_and_the_quota() {
    use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
    let default_workers = || Runtime::builder().build().unwrap().handle().workers();
    in_own_process(|| {
        let (all, mut one) = (sched_getaffinity(None).unwrap(), CpuSet::new());
        one.set(sched_getcpu());
        sched_setaffinity(None, &one).unwrap();
        assert_eq!(default_workers(), 1);
        sched_setaffinity(None, &all).unwrap();

        // A stand-in for the cgroup files, in a mount namespace of this OS thread's own.
        // SAFETY: the strings outlive the calls, which change no memory.
        let is_private = unsafe {
            let (none, private) = (std::ptr::null(), libc::MS_REC | libc::MS_PRIVATE);
            libc::unshare(libc::CLONE_NEWNS) == 0
                && libc::mount(none, c"/".as_ptr(), none, private, none.cast()) == 0
                && libc::mount(
                    c"tmpfs".as_ptr(),
                    c"/sys/fs/cgroup".as_ptr(),
                    c"tmpfs".as_ptr(),
                    0,
                    none.cast(),
                ) == 0
        };
        let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap();
        let Some(group) =
            groups.trim().strip_prefix("0::").filter(|_| is_private && all.count() > 1)
        else {
            return eprintln!(
                "skipped in part: a quota needs two CPUs, cgroup v2 and the right to mount"
            );
        };
        let group = std::path::PathBuf::from(format!("/sys/fs/cgroup{group}"));
        std::fs::create_dir_all(&group).unwrap();
        std::fs::write(group.join("cgroup.controllers"), "cpu").unwrap();
        for quota in [1, 2] {
            std::fs::write(group.join("cpu.max"), format!("{quota}00000 100000\n")).unwrap();
            assert_eq!(default_workers(), quota);
        }
    });
}
