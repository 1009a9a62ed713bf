use super::support::{COPIER, Outcome, Sandbox};
use std::fs;

const JOB: &str = "\u{feff}::\r\n:: Robocopy Job C:\\NIGHTLY.RCJ\r\n::\r\n\r\n\
    \t/SD:src\\\t:: Source Directory.\r\n\t/DD:my dst\\\t:: Destination Directory.\r\n\
    \t/IF\t\t:: Include Files matching these names\r\n::\t\t*.*\r\n\
    \t/XD\r\n\t\tÄ b\r\n\t\tapp\\data\r\n\t/XF\t\t:: none\r\n\
    \t/DCOPY:DA\r\n\t/COPY:DAT /MIR\r\n\t/R:1000000\r\n\t/W:30\r\n";

#[test]
fn a_job_is_read_in_each_encoding() {
    let units = || JOB.encode_utf16();
    for bytes in [
        units().flat_map(u16::to_le_bytes).collect(),
        units().skip(1).flat_map(u16::to_le_bytes).collect(),
        units().flat_map(u16::to_be_bytes).collect(),
        JOB.as_bytes().to_vec(),
    ] {
        let sandbox = Sandbox::with("src/a");
        for path in ["Ä b/x", "app/data/x", "extra"] {
            sandbox.write(format!("my dst/{path}"), "", 5);
        }
        fs::write(sandbox.at("NIGHTLY.RCJ"), bytes).unwrap();
        sandbox.run("/JOB:nightly").exits(3);
        sandbox.assert_holds("my dst", "a app app/data app/data/x Ä b Ä b/x");
    }
}

#[test]
fn a_job_that_cannot_be_honoured_is_refused() {
    for (job, reason) in [
        (&b"/XD\n\xc4rger\n"[..], "line 2 is not UTF-8"),
        (b"\xff\xfe/\0X\0D", "cut short"),
        (b"/JOB:job\n", "name itself"),
        (b"REM nightly\n/E\n", "a comment starts with ::"),
        (b"/MOT:5\n", "job.rcj: /MOT:5"),
        (b"/XD\nC:\\dst\\keep\n", "Windows path"),
        (b"/LOG:job.rcj\n", "the log is a job file"),
    ] {
        let sandbox = Sandbox::with("dst/keep/a");
        fs::write(sandbox.at("job.rcj"), job).unwrap();
        sandbox.copy("/MIR /JOB:job").exits(16).says(reason);
        sandbox.assert_holds("dst", "keep keep/a");
    }
}

#[test]
fn a_saved_job_does_the_same_from_any_folder() {
    let sandbox = Sandbox::with("src/a.txt src/b dst/keep/x.txt dst/old.txt elsewhere/");
    sandbox.copy("*.txt /MIR /SAVE:job /XD dst/keep /LOG+:log /QUIT").exits(0).says("/MIR");
    sandbox.assert_holds("dst", "keep keep/x.txt old.txt");
    assert!(fs::read(sandbox.at("job.RCJ")).unwrap().starts_with(b"\xff\xfe:\0:\0"));
    let mut command = sandbox.command(COPIER, "/JOB:../job");
    Outcome::of(command.current_dir(sandbox.at("elsewhere"))).exits(3);
    sandbox.assert_holds("dst", "a.txt keep keep/x.txt");
    assert!(sandbox.read("log").contains("New File"));
}

#[test]
fn a_template_takes_its_folders_from_the_command_line() {
    let sandbox = Sandbox::with("src/d/a src/d/b");
    sandbox.run("/NOSD /NODD /E /XF b /SAVE:all /QUIT").exits(0);
    sandbox.run("/NOSD one /E /SAVE:half /QUIT").exits(0);
    sandbox.run("/JOB:all").exits(16).says("is missing");
    sandbox.run("src /JOB:half").exits(1);
    sandbox.assert_holds("one", "d d/a d/b");
    for (words, target) in [("src two /JOB:all", "two"), ("/JOB:all src three", "three")] {
        sandbox.run(words).exits(1);
        sandbox.assert_holds(target, "d d/a");
    }
}

#[test]
fn a_job_that_was_typed_by_hand_loses_nothing() {
    let sandbox = Sandbox::with("src/a dst/Cache/b dst/extra");
    sandbox.write("dst/My Cache/b", "", 5);
    sandbox.write("job.rcj", "/XD My Cache\r\n/MIR\r\n\x1a", 5);
    sandbox.copy("/JOB:job").exits(3);
    sandbox.assert_holds("dst", "Cache Cache/b My Cache My Cache/b a");
}
