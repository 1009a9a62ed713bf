use super::support::Sandbox;
use std::fs;

#[test]
fn a_move_finishes_only_with_a_twin_that_has_the_same_data() {
    let sandbox = Sandbox::with("src/linked dst/");
    for (path, data) in [("src/a", "1"), ("dst/a", "1"), ("src/b", "1"), ("dst/b", "2")] {
        sandbox.write(path, data, 5);
    }
    fs::hard_link(sandbox.at("src/linked"), sandbox.at("dst/linked")).unwrap();
    sandbox.copy("/MOVE").exits(8).says("other data");
    sandbox.assert_holds("src", "b");
    sandbox.assert_holds("dst", "a b linked");
    sandbox.copy("/MOVE /IS").exits(3);
    assert_eq!(sandbox.read("dst/b"), "1");
}

#[test]
fn a_move_that_is_done_exits_with_0() {
    let sandbox = Sandbox::with("src/d/a");
    sandbox.copy("/E /MOV").exits(1);
    sandbox.copy("/E /MOV").exits(0);
    sandbox.copy("/E /MOVE").exits(0);
    assert!(!sandbox.at("src").exists());
    if rustix::fs::setxattr(sandbox.at("dst"), "user.test", b"", rustix::fs::XattrFlags::empty())
        .is_ok()
    {
        sandbox.copy("/E /MOVE").exits(0).says("moved already");
    }
    sandbox.run("scr dst /E /MOVE").exits(16);
}

#[test]
fn a_source_that_is_named_by_a_link_stays() {
    let sandbox = Sandbox::with("src/a");
    sandbox.link("inbox", "src");
    sandbox.run("inbox/ dst /MOVE").exits(1);
    sandbox.run("inbox/ dst /MOVE").exits(0);
    sandbox.assert_holds("src", "");
}

#[test]
fn a_move_delivers_what_links_in_the_source_show() {
    let sandbox = Sandbox::with("src/a/file src/v1/x src/z/");
    sandbox.link("src/z/first", "../a/file");
    sandbox.link("src/a/second", "../z/first");
    sandbox.link("src/current", "v1");
    sandbox.copy("/E /MOVE").exits(1);
    sandbox.assert_holds("dst", "a a/file a/second current current/x v1 v1/x z z/first");
    sandbox.assert_holds("src", "current v1");
    sandbox.copy("/E /MOVE").exits(0);
}

#[test]
fn a_file_stays_while_a_link_to_it_does() {
    let sandbox = Sandbox::with("src/file dst/link/");
    sandbox.link("src/link", "file");
    sandbox.copy("/MOV");
    fs::remove_dir(sandbox.at("dst/link")).unwrap();
    sandbox.copy("/MOV").exits(1);
    assert_eq!(sandbox.read("dst/link"), "src/file");
    sandbox.assert_holds("src", "");
}

#[test]
fn a_move_is_not_fooled_by_a_link_or_mount_that_shows_the_source() {
    let sandbox = Sandbox::with("src/a dst/");
    sandbox.link("dst/a", "../src/a");
    sandbox.copy("/MOV /XO").exits(0);
    sandbox.copy("/MOV").exits(1);
    assert_eq!(sandbox.read("dst/a"), "src/a");

    for mount in
        ["--bind src/a dst/a", "-t overlay -o lowerdir=src,upperdir=up,workdir=work none dst"]
    {
        let sandbox = Sandbox::with("src/a dst/a up/ work/");
        let script = format!("mount {mount} || exit 77; \"$0\" src dst /MOV");
        let Some(outcome) = sandbox.with_mounts(&script).filter(|it| it.bits != 77) else { return };
        outcome.exits(8).says("the same file");
        sandbox.assert_holds("src", "a");
    }
}
