//! What the tests share.

use std::process::{Command, Stdio};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;
use unspool::Runtime;
use unspool::process::{self, Child};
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

pub fn shell(script: &str) -> process::Command {
    let mut command = process::Command::new("sh");
    command.args(["-c", script]);
    command
}

/// A child that exits with 7 when the pipe that comes with it is dropped.
pub fn gated_child(kill_on_drop: bool) -> (Child, std::io::PipeWriter) {
    let (reader, gate) = std::io::pipe().unwrap();
    let mut command = shell("read line; exit 7");
    command.stdin(reader).stdout(Stdio::null()).kill_on_drop(kill_on_drop);
    (command.spawn().unwrap(), gate)
}

/// Bytes in which a lost, doubled or moved stretch shows.
pub fn numbered(len: usize) -> Vec<u8> {
    (0u32..).flat_map(u32::to_le_bytes).take(len).collect()
}

/// Makes one system call fail with `errno`, on this OS thread and those that it starts.
pub fn refuse_system_call(number: libc::c_long, errno: i32) {
    refuse_system_call_if(number, (0, 0), errno);
}

/// The same, only when the argument with this index has all of these bits.
#[allow(unsafe_code)]
pub fn refuse_system_call_if(number: libc::c_long, (index, bits): (u32, u32), errno: i32) {
    use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
    let op = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut filter = [
        op(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        op(BPF_JMP | BPF_JEQ, 4, number as u32),
        op(
            BPF_LD | BPF_W | BPF_ABS,
            0,
            16 + 8 * index + 4 * u32::from(cfg!(target_endian = "big")),
        ),
        op(BPF_ALU | BPF_AND, 0, bits),
        op(BPF_JMP | BPF_JEQ, 1, bits),
        op(BPF_RET, 0, libc::SECCOMP_RET_ERRNO | errno as u32),
        op(BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
    rustix::thread::set_no_new_privs(true).unwrap();
    let mode = libc::c_ulong::from(libc::SECCOMP_MODE_FILTER);
    // SAFETY: the kernel only reads the program, which outlives the call.
    assert_eq!(unsafe { libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program) }, 0);
}
