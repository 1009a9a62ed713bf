//! Through a real `ssh` and `sshd`.

use super::noise;
use crate::support::{Outcome, Sandbox};
use std::ffi::OsStr;
use std::net::TcpListener;
use std::os::unix::ffi::OsStrExt;

fn with_sshd(sandbox: &Sandbox, script: &str) -> Outcome {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let program = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/copy/remote/with-sshd");
    let script = format!("copy() {{ unspool-copy \"$@\" /SSH; echo bits $?; }}\n{script}");
    Outcome::of(sandbox.command(program, &format!("{port} sh -c")).arg(script)).exits(0)
}

#[test]
#[ignore = "needs openssh-server and openssh-client"]
fn a_tree_is_mirrored_there_and_moved_back() {
    let (sandbox, old) = (Sandbox::with("src/d/a src/empty/"), noise(1, 5 << 20));
    sandbox.write(OsStr::from_bytes(b"src/\xff name"), "odd", 5);
    sandbox.write("src/renamed", [b"new", &old[..]].concat(), 5);
    sandbox.write("src/whole", noise(2, 9 << 20), 5);
    sandbox.write("it's $far/old", old, 5);
    sandbox.link("src/link", "d/a");
    let script = r#"far="loopback:it's \$far"
        copy src "$far" /MIR /SL /Z; copy src "$far" /MIR /SL /NJH /NJS /NDL
        copy "$(id -un)@$far" back /E /MOVE /SL /NJH /NJS /NDL /NFL"#;
    with_sshd(&sandbox, script).says("Saved : 5.00 m").says("bits 3 bits 0 bits 1");
    assert!(sandbox.snapshot("back") == sandbox.snapshot("src"));
    assert!(!sandbox.at("it's $far").exists());
}

#[test]
#[ignore = "needs openssh-server and openssh-client"]
fn a_login_that_is_refused_says_so() {
    let sandbox = Sandbox::with("src/a dst/a");
    let script = ": >sshd/user.pub; copy src loopback:dst /IS";
    with_sshd(&sandbox, script).says("Permission denied").says("bits 16");
    assert_eq!(sandbox.read("dst/a"), "dst/a");
}
