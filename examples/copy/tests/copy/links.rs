use super::support::Sandbox;

#[test]
fn links_in_the_destination_are_never_followed() {
    let sandbox = Sandbox::with("src/file src/folder/a dst/ outside/file");
    sandbox.link("dst/file", "../outside/file");
    sandbox.link("dst/folder", "../outside");
    sandbox.link("dst/extra", "../outside");
    let before = sandbox.snapshot("outside");
    sandbox.copy("/E").exits(7);
    sandbox.copy("/MIR").exits(7);
    assert_eq!(sandbox.snapshot("outside"), before);
    assert_eq!(sandbox.snapshot("dst"), sandbox.snapshot("src"));
}

#[test]
fn links_in_the_source_are_followed_copied_or_excluded() {
    for (switch, copied, is_link) in [
        ("", "file folder folder/a", false),
        ("/SL", "file folder", true),
        ("/XJ", "file", false),
        ("/MOVE", "file folder folder/a", false),
    ] {
        let sandbox = Sandbox::with("outside/a");
        sandbox.link("src/file", "../outside/a");
        sandbox.link("src/folder", "../outside");
        sandbox.copy(&format!("/E {switch}")).exits(1);
        sandbox.assert_holds("dst", copied);
        sandbox.assert_holds("outside", "a");
        assert_eq!(sandbox.at("dst/file").is_symlink(), is_link);
    }
}

#[test]
fn a_link_that_loops_dangles_or_enters_the_destination_fails_and_purges_nothing() {
    for (target, bits) in [(".", 8), ("..", 8), ("../dst", 8), ("link", 4), ("nowhere", 4)] {
        let sandbox = Sandbox::with("dst/link/kept");
        sandbox.link("src/link", target);
        sandbox.copy("/MIR").exits(bits);
        sandbox.assert_holds("dst", "link link/kept");
    }
}

#[test]
fn nothing_that_a_link_of_the_source_leads_to_is_destroyed() {
    for (link, target) in [
        ("src/d/film", "../../dst/d/film"),
        ("src/d/film", "../../hop"),
        ("src/d/other", "film"),
        ("src/other", "../dst/d/film"),
        ("src/other", "../dst/d"),
        ("src/d", "../dst/d"),
    ] {
        for switches in ["/MIR", "/MIR /SL"] {
            let sandbox = Sandbox::with("dst/d/film");
            std::fs::create_dir_all(sandbox.at(link).parent().unwrap()).unwrap();
            sandbox.link("hop", "dst/d/film");
            sandbox.link(link, target);
            if target == "film" {
                sandbox.link("src/d/film", "../../hop");
            }
            sandbox.copy(switches);
            assert_eq!(sandbox.read("dst/d/film"), "dst/d/film", "{link} {target} {switches}");
        }
    }
}

#[test]
fn a_link_that_would_lead_to_itself_replaces_no_file() {
    let sandbox = Sandbox::with("src/ disk/films/a films/a");
    sandbox.link("src/a", "../films/a");
    sandbox.run("src disk/films /SL").exits(8).says("is kept");
    assert_eq!(sandbox.read("disk/films/a"), "disk/films/a");
}

#[test]
fn exclusions_cover_links_on_both_sides() {
    for (switches, left) in [
        ("/XJD", "file-in folder-out nowhere-out"),
        ("/XJF", "file-out folder-in nowhere-out"),
        ("/XD folder-*", "file-in folder-out"),
    ] {
        let sandbox = Sandbox::with("dst/ outside/a");
        for (side, ending) in [("src", "in"), ("dst", "out")] {
            sandbox.link(&format!("{side}/file-{ending}"), "../outside/a");
            sandbox.link(&format!("{side}/folder-{ending}"), "../outside");
        }
        sandbox.link("dst/nowhere-out", "../unmounted");
        sandbox.copy(&format!("/MIR /SL {switches}")).exits(3);
        sandbox.assert_holds("dst", left);
    }
}

#[test]
fn a_hard_link_in_the_destination_is_not_written_through() {
    let sandbox = Sandbox::with("src/a dst/ snapshot");
    std::fs::hard_link(sandbox.at("snapshot"), sandbox.at("dst/a")).unwrap();
    sandbox.copy("").exits(1);
    assert_eq!([sandbox.read("dst/a"), sandbox.read("snapshot")], ["src/a", "snapshot"]);
}

#[test]
fn a_followed_link_to_the_whole_destination_stops_every_purge() {
    let sandbox = Sandbox::with("dst/d/only");
    sandbox.link("src/archive", "../dst");
    sandbox.copy("/MIR").exits(10).says("a link of the source");
    sandbox.assert_holds("dst", "d d/only");
    sandbox.copy("/MIR /XJ").exits(2);
    sandbox.assert_holds("dst", "");
}

#[test]
fn junctions_can_be_copied_while_links_to_files_are_followed() {
    let sandbox = Sandbox::with("src/d/a");
    sandbox.link("src/folder", "d");
    sandbox.link("src/file", "d/a");
    sandbox.copy("/E /SJ /MOVE").exits(1);
    assert_eq!(["dst/folder", "dst/file"].map(|it| sandbox.at(it).is_symlink()), [true, false]);
    assert_eq!(["dst/folder/a", "dst/file"].map(|it| sandbox.read(it)), ["src/d/a"; 2]);
    assert!(!sandbox.at("src").exists());
}
