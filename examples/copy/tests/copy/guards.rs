use crate::support::Sandbox;

#[test]
fn bad_arguments_are_refused_before_any_write() {
    let sandbox = Sandbox::with("src/a src/d/b dst/extra");
    sandbox.link("alias", "src");
    sandbox.link("log", "src/not-yet");
    let before = sandbox.snapshot("");
    for (words, reason) in [
        ("src", "usage"),
        ("src /L", "is a switch"),
        ("src dst /ZB", "/ZB: this switch is not supported"),
        ("src dst /MIR /XF a /sec", "/sec: this switch is not supported"),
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
