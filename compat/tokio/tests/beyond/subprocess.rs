//! For tests of what a whole process shares: its environment, signals and standard error.

use std::process::{Command, Stdio};

const MARK: &str = "IS_TEST_SUBPROCESS";

/// In the test's own process, a command that runs the test again. In that second process it runs
/// `body`, and gives `None`.
pub(crate) fn running(body: impl FnOnce()) -> Option<Command> {
    if std::env::var_os(MARK).is_some() {
        body();
        return None;
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", "--nocapture", std::thread::current().name().unwrap()]);
    command.env(MARK, "1").stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
    Some(command)
}

/// Its standard error, once it has succeeded.
#[track_caller]
pub(crate) fn stderr_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{said}");
    said
}
