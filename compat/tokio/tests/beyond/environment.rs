//! Variables that change a program whose code stays as it is.

use crate::policies::{BY_PRIORITY, plain_main};
use crate::subprocess::{running, stderr_of};
use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;

#[tokio::main]
async fn send_five_bytes() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    let server = tokio::spawn(async move {
        listener.accept().await.unwrap().0.read_exact(&mut [0; 5]).await.unwrap()
    });
    client.write_all(b"hello").await.unwrap();
    assert_eq!(server.await.unwrap(), 5);
}

#[test]
fn a_variable_picks_the_policy() {
    let Some(mut command) = running(|| assert_eq!(plain_main(), BY_PRIORITY)) else { return };
    stderr_of(command.env("UNSPOOL_POLICY", "priority"));
}

#[test]
fn every_policy_serves() {
    let Some(mut command) = running(send_five_bytes) else { return };
    for policy in ["", "work-stealing", "round-robin", "shared-queue", "priority", "fair-shares"] {
        assert_eq!(stderr_of(command.env("UNSPOOL_POLICY", policy)), "");
    }
}

#[test]
fn a_wrong_value_is_named() {
    let Some(mut command) = running(|| eprintln!("{}", Runtime::new().unwrap_err())) else {
        return;
    };
    for variable in ["UNSPOOL_POLICY", "UNSPOOL_INSPECT", "TOKIO_WORKER_THREADS"] {
        let said = stderr_of(command.env(variable, "plenty"));
        assert!(said.contains(variable) && said.contains("\"plenty\""), "{said}");
        command.env_remove(variable);
    }
}

#[test]
fn calls_are_logged() {
    let Some(mut command) = running(send_five_bytes) else { return };
    let log = stderr_of(command.env("UNSPOOL_TRACE", "1"));
    for call in ["bind", "connect", "accept", "write", "read"] {
        assert!(log.contains(call), "no {call} in:\n{log}");
    }
}

/// Reads up to a line that has all of `words`, and then lets the child go on.
#[track_caller]
fn expect_report(mut child: Child, on_first_line: impl Fn(&Child), words: &[&str]) {
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.next().unwrap(), "ready");
    on_first_line(&child);
    let report = lines.find(|line| line.contains(words[0])).expect("there was no report");
    child.stdin.take().unwrap().write_all(b"!").unwrap();
    assert!(words.iter().all(|word| report.contains(word)), "{report}");
    lines.for_each(drop);
    assert!(child.wait().unwrap().success());
}

#[test]
fn the_watchdog_names_where_a_blocking_task_was_spawned() {
    #[tokio::main]
    async fn block() {
        eprintln!("ready");
        tokio::spawn(async { std::io::stdin().read_exact(&mut [0]) }).await.unwrap().unwrap();
    }
    let site = format!("{}:{}", file!(), line!() - 2);
    let Some(mut command) = running(block) else { return };
    let child = command.env("UNSPOOL_INSPECT", "1").spawn().unwrap();
    expect_report(child, |_| (), &["has been blocked", &site]);
}

#[test]
fn a_signal_dumps_the_tasks() {
    #[tokio::main(flavor = "current_thread")]
    async fn wait() {
        tokio::spawn(tokio::time::sleep(std::time::Duration::from_secs(3600)));
        tokio::spawn(async {}).await.unwrap();
        tokio::task::yield_now().await;
        eprintln!("ready");
        tokio::io::stdin().read_u8().await.unwrap();
    }
    let site = format!("{}:{}", file!(), line!() - 6);
    let Some(mut command) = running(wait) else { return };
    let signal = |child: &Child| {
        let script = format!("kill -USR1 {}", child.id());
        assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
    };
    expect_report(command.env("UNSPOOL_INSPECT", "1").spawn().unwrap(), signal, &["timer", &site]);
}
