use super::support::{Outcome, Sandbox};
use std::fs;

#[test]
fn switches_choose_what_is_copied() {
    for (switches, copied) in [
        ("", "a.txt long-name"),
        ("*.*", "a.txt long-name"),
        ("/s", "a.txt d d/b.txt d/e d/e/c long-name"),
        ("/E /Lev:2 /mt:2", "a.txt d d/b.txt empty long-name"),
        ("?.txt /S", "a.txt d d/b.txt"),
        ("/S /XF *.txt long-name /MT", "d d/e d/e/c"),
        ("/E /XD e empty", "a.txt d d/b.txt long-name"),
        ("/S /XD src/d/e /XF d/b.txt", "a.txt long-name"),
        ("/MAX:9", "a.txt"),
        ("/MIN:10", "long-name"),
    ] {
        let sandbox = Sandbox::with("src/a.txt src/long-name src/d/b.txt src/d/e/c src/empty/");
        sandbox.copy(switches).exits(1);
        sandbox.assert_holds("dst", copied);
    }
}

#[test]
fn an_absolute_path_is_not_a_switch() {
    let sandbox = Sandbox::with("src/a src/d/b");
    let [source, destination, excluded] = ["src", "x/y", "src/d"].map(|path| sandbox.at(path));
    let words = [source, destination, "/E /XD".into(), excluded].map(|it| it.display().to_string());
    sandbox.run(&words.join(" ")).exits(1);
    sandbox.assert_holds("x/y", "a");
}

#[test]
fn each_class_has_its_switch() {
    for (switch, expected) in [
        ("", "changed lonely newer older"),
        ("/XC", "lonely newer older"),
        ("/XL", "changed newer older"),
        ("/XN", "changed lonely older"),
        ("/XO", "changed lonely newer"),
        ("/IS", "changed lonely newer older same"),
    ] {
        let (sandbox, names) = (Sandbox::with(""), ["changed", "lonely", "newer", "older", "same"]);
        names.iter().for_each(|name| sandbox.write(format!("src/{name}"), "new", 100));
        sandbox.write("dst/changed", "longer", 100);
        for (name, time) in [("dst/newer", 99), ("dst/older", 101), ("dst/same", 100)] {
            sandbox.write(name, "old", time);
        }
        sandbox.copy(switch).exits(1);
        let is_new =
            |name: &&str| fs::read(sandbox.at("dst").join(name)).is_ok_and(|it| it == b"new");
        assert_eq!(names.into_iter().filter(is_new).collect::<Vec<_>>().join(" "), expected);
    }
}

#[test]
fn ages_are_days_or_dates() {
    for (switch, copied) in [
        ("/MAXAGE:7", "new"),
        ("/MINAGE:7", "old"),
        ("/MAXAGE:20100101", "new"),
        ("/MINAGE:20100101", "old"),
    ] {
        let sandbox = Sandbox::with("src/old");
        fs::write(sandbox.at("src/new"), "").unwrap();
        sandbox.copy(switch).exits(1);
        sandbox.assert_holds("dst", copied);
    }
}

#[test]
fn the_summary_and_the_exit_bits_count_each_class() {
    let sandbox = Sandbox::with("src/new src/clash src/d/ dst/clash/inner dst/extra dst/gone/x");
    let outcome = sandbox.copy("/E /BYTES").exits(7);
    outcome.says("Dirs : 2 1 1 0 0 1 Files : 2 1 0 1 0 1 Bytes : 7 7 0 0 0 9");
    sandbox.copy("/MIR /XX").exits(4);
    sandbox.assert_holds("dst", "clash clash/inner d extra gone gone/x new");
    sandbox.copy("/MIR").exits(7);
    sandbox.assert_holds("dst", "clash d new");
    sandbox.copy("/MIR").exits(0);
}

#[test]
fn a_purge_spares_what_is_excluded_unnamed_or_too_deep() {
    for (switches, left) in [
        ("/MIR /XF *.keep", "d d/e d/e/y.keep"),
        ("/MIR /XD dst/d/e", "d d/e d/e/y.keep"),
        ("/MIR /LEV:2", "d d/e d/e/y.keep"),
        ("x /MIR", "a d d/e d/e/y.keep"),
        ("/PURGE", "d d/e d/e/y.keep d/x"),
    ] {
        let sandbox = Sandbox::with("dst/a dst/d/x dst/d/e/y.keep");
        sandbox.copy(switches).exits(2);
        sandbox.assert_holds("dst", left);
    }
}

#[test]
fn a_move_deletes_only_what_it_copied() {
    for (switch, left) in [("/MOV", "d k k/skip"), ("/MOVE", "k k/skip")] {
        let sandbox = Sandbox::with("src/a src/d/b src/k/skip");
        fs::hard_link(sandbox.at("src/a"), sandbox.at("src/d/twin")).unwrap();
        sandbox.copy(&format!("/E {switch} /XF skip")).exits(1);
        sandbox.assert_holds("src", left);
        sandbox.assert_holds("dst", "a d d/b d/twin k");
    }
}

#[test]
fn a_listing_writes_nothing() {
    let sandbox = Sandbox::with("src/a src/d/b dst/extra dst/gone/x");
    sandbox.set_mode("dst/gone", 0o555);
    let before = sandbox.snapshot("");
    sandbox.copy("/MIR /L /Z /DCOPY:T").exits(3).says("*EXTRA File").says("New File");
    sandbox.run("src new/place /E /MOVE /L").exits(1);
    assert_eq!(sandbox.snapshot(""), before);
}

#[test]
fn properties_are_copied_as_asked() {
    let sandbox = Sandbox::with("src/d/a");
    let modified = |path| fs::metadata(sandbox.at(path)).unwrap().modified().unwrap();
    sandbox.set_mode("src/d/a", 0o4757);
    sandbox.copy("/E /DCOPY:T").exits(1);
    assert_eq!((sandbox.mode("dst/d/a"), modified("dst/d")), (0o757, modified("src/d")));
    sandbox.copy("/E /IS /COPY:DATO").exits(1);
    assert_eq!(sandbox.mode("dst/d/a"), 0o4757);
    sandbox.script("sh -c", "umask 027; \"$0\" src dst /E /IS /COPY:D").exits(1);
    assert_eq!(sandbox.mode("dst/d/a"), 0o640);
    assert_ne!(modified("dst/d/a"), modified("src/d/a"));
}

#[test]
fn a_destination_that_exists_keeps_its_mode_unless_it_is_a_mirror() {
    let sandbox = Sandbox::with("src/a dst/");
    sandbox.set_mode("src", 0o700);
    sandbox.set_mode("dst", 0o1777);
    sandbox.copy("/E").exits(1);
    assert_eq!(sandbox.mode("dst"), 0o1777);
    sandbox.copy("/MIR").exits(0);
    assert_eq!(sandbox.mode("dst"), 0o700);
}

#[test]
fn the_report_goes_where_it_is_sent() {
    let sandbox = Sandbox::with("src/a");
    assert_eq!(sandbox.copy("/IS /NFL /NDL /NJH /NJS /NP").exits(1).text, "");
    assert_eq!(sandbox.copy("/LOG:log").exits(0).text, "");
    let first = sandbox.read("log");
    let second = sandbox.copy("/LOG+:log /TEE").says("Files :").text;
    assert_eq!(sandbox.read("log").replace("far:/", "/"), first.replace("far:/", "/") + &second);
    sandbox.copy("/LOG:log /NJH /NJS /NDL").exits(0);
    assert_eq!(sandbox.read("log"), "");
    Outcome::of(&mut sandbox.command("unspool-copy", "--help"))
        .exits(0)
        .says("Differences on Unix");
}

#[test]
fn the_switches_of_real_scripts_are_taken() {
    let sandbox = Sandbox::with("src/d/a");
    let switches =
        "/MIR /COPYALL /B /ZB /J /ETA /FP /XJD /XJF /XA:SH /A-:SH /DCOPY:DATE /IPG:1 /256";
    sandbox.copy(switches).exits(1);
    assert_eq!(sandbox.snapshot("dst"), sandbox.snapshot("src"));
    sandbox.copy(switches).exits(0);
}

#[test]
fn lines_show_what_is_asked_for() {
    let sandbox = Sandbox::with("src/a src/b");
    let quiet = "/NJH /NJS /NDL /XF b";
    sandbox.copy(&format!("/TS {quiet}")).says("New File 5 2001/09/09 01:46:40 /");
    sandbox.copy(&format!("/V {quiet}")).says("same 5 /").says("named /");
    sandbox.write("dst/c", "", 5);
    sandbox.copy(&format!("/X {quiet} c")).exits(0).says("dst/c: the command leaves it out");
    let text = sandbox.copy(&format!("/XX /IS /NS /NC {quiet}")).text;
    assert_eq!(text.trim(), sandbox.at("src/a").canonicalize().unwrap().to_str().unwrap());
}

#[test]
fn a_unicode_log_is_utf16_with_one_mark() {
    let sandbox = Sandbox::with("src/é");
    sandbox.copy("/UNILOG:log").exits(1);
    sandbox.copy("/UNILOG+:log").exits(0);
    let bytes = fs::read(sandbox.at("log")).unwrap();
    let units: Vec<_> = bytes.as_chunks().0.iter().map(|&pair| u16::from_le_bytes(pair)).collect();
    let text = String::from_utf16(&units).unwrap();
    assert_eq!((text.rfind('\u{feff}'), text.matches("Ended").count()), (Some(0), 2));
    assert!(text.contains("é\r\n"));
}

#[test]
fn create_makes_empty_files_and_empties_none() {
    let sandbox = Sandbox::with("src/d/new src/old");
    sandbox.write("dst/old", "precious", 5);
    sandbox.copy("/E /CREATE").exits(1);
    assert_eq!([sandbox.read("dst/d/new"), sandbox.read("dst/old")], ["", "precious"]);
    sandbox.copy("/E /CREATE").exits(0);
    sandbox.copy("/E /XO").exits(1);
    assert_eq!(sandbox.snapshot("dst"), sandbox.snapshot("src"));
}

#[test]
fn an_hour_and_a_mode_count_only_when_asked() {
    let sandbox = Sandbox::with("");
    sandbox.write("src/a", "data", 10_000);
    for (time, switches, bits) in
        [(13_600, "", 0), (6_400, "", 0), (13_601, "", 1), (13_601, "/FFT", 0)]
    {
        sandbox.write("dst/a", "data", time);
        sandbox.copy(&format!("/DST {switches}")).exits(bits);
    }
    sandbox.copy("").exits(1);
    sandbox.set_mode("src/a", 0o600);
    sandbox.copy("").exits(0);
    sandbox.copy("/IT").exits(1).says("Tweaked");
    assert_eq!(sandbox.mode("dst/a"), 0o600);
}

#[test]
fn a_gap_follows_each_packet() {
    let sandbox = Sandbox::with("");
    sandbox.write("src/a", vec![1; 128 << 10], 5);
    sandbox.write("src/b", vec![1; 128 << 10], 5);
    let started = std::time::Instant::now();
    sandbox.copy("/IPG:50 /MT:8").exits(1);
    assert!(started.elapsed().as_millis() >= 200);
}

#[test]
fn a_tolerance_does_not_hide_that_the_destination_is_newer() {
    for (time, switches) in [(10_001, "/XO /FFT"), (13_600, "/XO /DST"), (9_999, "/XN /FFT")] {
        let sandbox = Sandbox::with("");
        sandbox.write("src/a", "data", 10_000);
        sandbox.write("dst/a", "other data", time);
        sandbox.copy(switches).exits(8).says("too close");
        assert_eq!(sandbox.read("dst/a"), "other data");
    }
}

#[test]
fn a_twin_with_other_data_is_replaced_by_im_and_not_by_secfix() {
    let sandbox = Sandbox::with("");
    for (path, data) in [("dst/a", "1"), ("dst/b", "1"), ("src/a", "1"), ("src/b", "2")] {
        sandbox.write(path, data, 5);
        sandbox.set_mode(path, if path.starts_with("src") { 0o600 } else { 0o644 });
    }
    sandbox.copy("/SEC /SECFIX /TIMFIX /REG /SPARSE:Y /LOG:nul").exits(1);
    assert_eq!((sandbox.mode("dst/a"), sandbox.read("dst/b")), (0o600, "1".into()));
    assert!(!sandbox.at("nul").exists());
    sandbox.copy("/IM").exits(1).says("Modified");
    assert_eq!(sandbox.snapshot("dst"), sandbox.snapshot("src"));
    sandbox.copy("/IM").exits(0);
}

#[test]
fn nocopy_purges_and_leaves_every_other_file() {
    let sandbox = Sandbox::with("src/a src/d/new src/x dst/extra dst/x/kept");
    sandbox.write("dst/a", "old", 5);
    sandbox.copy("/E /NOCOPY /MOVE").exits(16);
    sandbox.copy("/E /NOCOPY /PURGE /NOCLONE /A+:A").exits(6);
    sandbox.assert_holds("dst", "a d x x/kept");
    assert_eq!(sandbox.read("dst/a"), "old");
}
