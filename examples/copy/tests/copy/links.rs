use crate::support::Sandbox;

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
