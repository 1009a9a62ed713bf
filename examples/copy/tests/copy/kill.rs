//! Kills the copier at a chosen system call.

use super::support::{COPIER, Sandbox, skip};
use nix::sys::ptrace::{self, Event, Options};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;
use std::os::unix::process::CommandExt;
use std::process::Stdio;

/// Runs a copy for at most `limit` entries to and exits from system calls, counted from the start
/// of its second OS thread. Returns how many it made, or `None` if it may not be traced.
///
/// The calls of a remote copy's far side count too, and the side that makes the last is killed.
#[expect(clippy::zombie_processes, reason = "`waitpid` reaps it")]
pub fn copy_for(sandbox: &Sandbox, switches: &str, limit: usize) -> Option<usize> {
    let mut command = sandbox.command("sh", "-c");
    command
        .args(["read line; exec \"$0\" src dst \"$@\"", COPIER])
        .args(switches.split_whitespace());
    command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).process_group(0);
    let mut child = command.spawn().unwrap();
    let pid = Pid::from_raw(child.id() as i32);
    let options = Options::PTRACE_O_TRACECLONE
        | Options::PTRACE_O_TRACEFORK
        | Options::PTRACE_O_TRACEVFORK
        | Options::PTRACE_O_TRACESYSGOOD
        | Options::PTRACE_O_EXITKILL;
    if ptrace::seize(pid, options).is_err() {
        child.kill().unwrap();
        child.wait().unwrap();
        return skip("trace a process");
    }
    drop(child.stdin.take());
    let (mut count, mut is_counting, mut is_killed) = (0, false, false);
    while let Ok(status) = waitpid(Pid::from_raw(-pid.as_raw()), Some(WaitPidFlag::__WALL)) {
        let (thread, signal) = match status {
            WaitStatus::PtraceSyscall(thread) => {
                count += 1;
                (thread, None)
            }
            WaitStatus::PtraceEvent(thread, _, event) => {
                is_counting |= event == Event::PTRACE_EVENT_CLONE as i32;
                (thread, None)
            }
            WaitStatus::Stopped(thread, signal) => (thread, Some(signal)),
            _ => continue,
        };
        // Either fails if the process is ending.
        let _ = match is_counting {
            _ if is_killed => ptrace::cont(thread, signal),
            _ if count > limit => kill(thread, Signal::SIGKILL).map(|()| is_killed = true),
            true => ptrace::syscall(thread, signal),
            false => ptrace::cont(thread, signal),
        };
    }
    Some(count)
}
