//! What the tests share.

use std::process::Command;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;
use unspool::Runtime;
use unspool::schedulers::workers::IoBackend;

/// Only a test that has hung takes this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

const IS_ALONE: &str = "UNSPOOL_TEST_IS_ALONE";

/// Runs `test` on each back end that this machine has, with one worker and with two.
pub fn on_every_runtime<F>(test: impl Fn() -> F + Send + 'static)
where
    F: Future<Output = ()> + Send + 'static,
{
    must_end(move || {
        for backend in [IoBackend::Epoll, IoBackend::Polling, IoBackend::Oneshot, IoBackend::Uring]
        {
            for workers in [1, 2] {
                match Runtime::builder().io_backend(backend).workers(workers).build() {
                    Ok(runtime) => runtime.run(test()),
                    Err(error) => assert_eq!(backend, IoBackend::Uring, "{error}"),
                }
            }
        }
    });
}

pub fn must_end(test: impl FnOnce() + Send + 'static) {
    let (running, ended) = channel::<()>();
    let tester = std::thread::spawn(move || {
        let _running = running;
        test();
    });
    assert_eq!(ended.recv_timeout(PATIENCE), Err(RecvTimeoutError::Disconnected), "it hung");
    tester.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
}

/// A command that runs only the calling test, in which [`is_alone`] is true.
pub fn this_test_alone() -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    let name = std::thread::current().name().unwrap().to_owned();
    command.args(["--exact", &name, "--nocapture"]).env(IS_ALONE, "1");
    command
}

pub fn is_alone() -> bool {
    std::env::var_os(IS_ALONE).is_some()
}

/// Runs the calling test in a process of its own, where no other test's signals or children are.
pub fn in_own_process(test: impl FnOnce() + Send + 'static) {
    if is_alone() {
        return must_end(test);
    }
    let output = this_test_alone().output().unwrap();
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(output.status.success() && stdout.contains("1 passed"), "{stdout}{stderr}");
}
