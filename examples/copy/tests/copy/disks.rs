//! File systems that ignore case or keep coarse times.

use super::support::{Disk, Sandbox};

const FOLDING: [Disk; 2] = [Disk::ExFat, Disk::FoldingNtfs];

#[test]
#[ignore = "needs root, exfat-fuse, exfatprogs and ntfs-3g"]
fn another_spelling_is_the_same_name() {
    for disk in FOLDING {
        let sandbox = Sandbox::with("src/DOCS/Thesis src/DOCS/Été");
        let script = "mkdir -p usb/dst/Docs usb/dst/Ärger/2020 usb/dst/keep; cd usb/dst
            echo newer | tee Docs/thesis Docs/éTÉ Ärger/2020/a keep/a Note.TXT >/dev/null
            cd ../..
            copy src usb/dst /MIR /XO /XD KEEP 'usb\\DST\\äRGER\\2020' /XF '*.tXt'
            cat usb/dst/docs/* usb/dst/Ärger/2020/a usb/dst/keep/a usb/dst/note.txt";
        sandbox.with_disk(disk, script).says("bits 0 newer newer newer newer newer");
    }
}

#[test]
#[ignore = "needs root, exfat-fuse, exfatprogs and ntfs-3g"]
fn names_that_clash_fail_and_lose_nothing() {
    for (disk, target) in
        [(Disk::ExFat, "usb"), (Disk::ExFat, "usb/dst"), (Disk::FoldingNtfs, "usb")]
    {
        let sandbox = Sandbox::with("src/a src/A src/é src/É src/d/x src/D/x src/ss src/ß");
        let script = format!(
            "copy src {target} /MIR; copy src {target} /MIR
             copy src {target} /E /MOVE; copy src {target} /E /MOVE
             cat {target}/a {target}/é {target}/d/x {target}/ss {target}/ß"
        );
        let expected = "bits 9 bits 8 bits 8 bits 8 src/asrc/ésrc/d/xsrc/sssrc/ß";
        sandbox.with_disk(disk, &script).says(expected);
        sandbox.assert_holds("src", "A D D/x a d d/x É é");
    }
}

#[test]
#[ignore = "needs root, exfat-fuse, exfatprogs and ntfs-3g"]
fn a_folder_in_two_spellings_is_one_folder() {
    for disk in FOLDING {
        let script = "mkdir -p usb/Docs/in; echo only > usb/Docs/in/a
            copy usb/Docs usb/docs /E /MOVE /IS; copy usb/docs/IN usb/DOCS /MIR
            copy usb/Docs usb/dOCS/new /E; mkdir src/in; ln -s ../../usb/DOCS/IN/A src/in/a
            copy src usb/docs /MIR /SL; cat usb/Docs/in/a";
        let outcome = Sandbox::with("").with_disk(disk, &format!("exec 2>/dev/null; {script}"));
        outcome.says("bits 16 bits 16 bits 16 bits 8 only");
    }
}

#[test]
#[ignore = "needs root, exfat-fuse, exfatprogs and ntfs-3g"]
fn a_second_mirror_copies_nothing_and_a_change_is_seen() {
    for disk in [Disk::ExFat, Disk::Ntfs] {
        let script = "touch -d '2024-01-01 10:00:00.987654321' src/d/a; chmod 2750 src/d
            copy src usb/dst /MIR /SEC /DCOPY:DAT; copy src usb/dst /MIR /SEC /IT
            copy usb/dst src /E /NODCOPY
            touch -d '2024-01-01 10:00:01.5' src/d/a; copy src usb/dst /MIR";
        Sandbox::with("src/d/a").with_disk(disk, script).says("bits 1 bits 0 bits 0 bits 1");
    }
}

#[test]
#[ignore = "needs root, exfat-fuse and exfatprogs"]
fn a_file_that_may_be_newer_is_kept() {
    let script = "echo precious > usb/a; touch -d '2024-01-01 10:00:00.9' usb/a
        touch -d '2024-01-01 10:00:00.2' src/a; copy src usb /XO; cat usb/a";
    Sandbox::with("src/a").with_disk(Disk::ExFat, script).says("bits 8 precious");
}

#[test]
#[ignore = "needs root, ntfs-3g and attr"]
fn attributes_that_ntfs_keeps_are_excluded() {
    let script =
        "touch usb/system usb/plain; setfattr -n system.ntfs_attrib_be -v 0x00000004 usb/system
        copy src usb /MIR /XA:SH; ls usb";
    Sandbox::with("").with_disk(Disk::Ntfs, script).says("bits 2 system");
}

#[test]
#[ignore = "needs root and ntfs-3g"]
fn exclusions_ignore_case_on_ntfs_even_where_the_mount_keeps_it() {
    let script = "mkdir -p usb/Keep usb/d; echo kept | tee usb/Keep/a usb/d/Thumbs.db >/dev/null
        copy src usb /MIR /XD keep /XF thumbs.db; cat usb/Keep/a usb/d/Thumbs.db";
    Sandbox::with("src/d/").with_disk(Disk::Ntfs, script).says("bits 0 kept kept");
}

#[test]
#[ignore = "needs root, exfat-fuse and exfatprogs"]
fn a_move_is_done_even_where_the_destination_cannot_note_that() {
    let script = "copy src usb/dst /E /MOVE; copy src usb/dst /E /MOVE
        copy src usb /E /MOVE 2>/dev/null";
    Sandbox::with("src/d/a").with_disk(Disk::ExFat, script).says("bits 1 bits 0 bits 16");
}

#[test]
#[ignore = "needs root, exfat-fuse and exfatprogs"]
fn a_name_that_is_not_allowed_fails_and_is_not_moved() {
    let sandbox = Sandbox::with("src/a? src/b:c/d src/e");
    let script = "copy src usb /E /MOVE; grep -c 'may not allow this name' report; ls -A usb";
    sandbox.with_disk(Disk::ExFat, script).says("bits 9 2 e");
    sandbox.assert_holds("src", "a? b:c b:c/d");
}
