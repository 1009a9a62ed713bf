use super::support::Sandbox;

#[test]
fn bad_arguments_are_refused_before_any_write() {
    let sandbox = Sandbox::with("src/a src/d/b dst/extra");
    sandbox.link("alias", "src");
    sandbox.link("log", "src/not-yet");
    let before = sandbox.snapshot("");
    for (words, reason) in [
        ("src", "usage"),
        ("src /L", "is a switch"),
        ("src dst /MON:1", "/MON:1: this switch is not supported"),
        ("src dst /MIR /XF a /efsraw", "/efsraw: this switch is not supported"),
        ("src dst /MIR /XD d --dry-run", "a dry run is /L"),
        ("src dst /MOVE /XF a -L", "a dry run is /L"),
        ("src dst /MIR --dry-run", "--dry-run: this switch is not supported"),
        ("src dst /MIR /XD /NP", "/XD: needs"),
        ("src dst /MT:129", "1 to 128"),
        ("src dst /R:x", "whole number"),
        ("src dst /COPY:AT", "needs D"),
        ("src dst /MAXAGE:20231301", "YYYYMMDD"),
        ("missing dst /MIR", "missing"),
        ("src/a dst /MIR", "not a folder"),
        ("src dst/extra", "not a folder"),
        ("src alias /MOV /IS", "the same folder"),
        ("src src/d/.. /MIR", "the same folder"),
        ("src new/../src /MIR", "new/../src"),
        ("src alias/new/place /E", "inside the source"),
        ("src/d src /PURGE", "inside the destination"),
        ("src dst /MIR /MOV", "a move cannot purge"),
        ("src dst /LOG:alias/a", "the log is inside"),
        ("src dst /MIR /LOG:dst/log", "the log is inside"),
        ("src dst /LOG:log", "log"),
        ("src /ZB", "is a switch"),
        ("src dst /CREATE /MOV", "copies no data"),
        ("src dst /MIR /XA:A", "no archive attribute"),
        ("src dst /XA:Q", "RASHCNETO"),
        ("src dst /A-:R", "cannot take R"),
        (r"src dst /MIR /XD D:\dst\extra", "a Windows path"),
        (r"src dst /MIR /XF \\server\share\extra", "a Windows path"),
        (r"src D:\backup /MOVE", "a Windows path"),
        ("src dst /MIR /JOB:missing", "missing.RCJ"),
        ("src dst /MIR /SAVE:dst/job", "is inside"),
        ("src dst /SAVE:job /XF a::b", "cannot hold"),
        ("missing dst /MOVE", "missing"),
    ] {
        sandbox.run(words).exits(16).says(reason);
        assert_eq!(sandbox.snapshot(""), before, "{words}");
    }
}

#[test]
fn a_bind_mount_does_not_hide_the_source() {
    let sandbox = Sandbox::with("src/a dst/inner/");
    for (point, bits) in [("dst", 16), ("dst/inner", 11)] {
        let script = format!("mount --bind src {point} && \"$0\" src dst /MIR");
        let Some(outcome) = sandbox.with_mounts(&script) else { return };
        outcome.exits(bits);
        sandbox.assert_holds("src", "a");
    }
}
