//! Trees in memory, and the rule as `docs/copy.md` states it. It shares no code with the copier.

use super::support::Sandbox;
use fastrand::Rng;
use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

#[derive(Clone, Debug, PartialEq)]
pub enum Node {
    Folder,
    File { data: String, time: u64 },
    Link(PathBuf),
}

/// By path from the top.
pub type Tree = BTreeMap<PathBuf, Node>;

pub fn read(top: &Path) -> Tree {
    let (mut tree, mut folders) = (Tree::new(), vec![top.to_owned()]);
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder).into_iter().flatten().map(Result::unwrap) {
            let (path, found) = (entry.path(), entry.metadata().unwrap());
            let node = if found.is_dir() {
                folders.push(path.clone());
                Node::Folder
            } else if found.is_file() {
                Node::File { data: fs::read_to_string(&path).unwrap(), time: found.mtime() as u64 }
            } else {
                Node::Link(fs::read_link(&path).unwrap())
            };
            tree.insert(path.strip_prefix(top).unwrap().into(), node);
        }
    }
    tree
}

pub fn write(sandbox: &Sandbox, top: &str, tree: &Tree) {
    use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, utimensat};
    fs::create_dir_all(sandbox.at(top)).unwrap();
    for (path, node) in tree {
        let path = sandbox.at(top).join(path);
        match node {
            Node::Folder => fs::create_dir(path).unwrap(),
            Node::File { data, time } => sandbox.write(path, data, *time),
            Node::Link(target) => {
                std::os::unix::fs::symlink(target, &path).unwrap();
                let time = Timespec { tv_sec: TIMES[1] as _, tv_nsec: 0 };
                let times = Timestamps { last_access: time, last_modification: time };
                utimensat(CWD, &path, &times, AtFlags::SYMLINK_NOFOLLOW).unwrap();
            }
        }
    }
}

/// In 2001, 2004 and 2017. The ages that are asked for divide them at 2010.
pub const TIMES: [u64; 3] = [1_000_000_000, 1_100_000_000, 1_500_000_000];
const DIVIDE: u64 = 1_262_304_000;
const SMALL: usize = 9;

#[derive(Debug)]
pub struct Switches {
    pub text: String,
    levels: usize,
}

impl Switches {
    pub fn random(random: &mut Rng) -> Self {
        let mut pick = |choices: &[&'static str]| choices[random.usize(..choices.len())];
        let words = [
            pick(&["", "", "", "", "*.txt"]),
            pick(&["/E", "/E", "/E", "/S", "/E /LEV:2", ""]),
            pick(&["", "/PURGE", "/PURGE", "/PURGE", "/MOV", "/MOVE", "/MOVE"]),
            pick(&["", "/SL"]),
            pick(&["", "", "", "/XO", "/XN", "/XC", "/XL", "/XX"]),
            pick(&["", "", "", "", "/MAX:9", "/MAXAGE:20100101", "/MINAGE:20100101"]),
            pick(&["", "", "", "/XF a", "/XF *.txt"]),
            pick(&["", "", "", "/XD b", "/XD b/", r"/XD b\", r"/XD dst\a\b", "/XD ./a/b/"]),
            pick(&["", "/Z", "/MT:1", "/IT"]),
        ];
        let levels = match words[1] {
            "" => 1,
            "/E /LEV:2" => 2,
            _ => usize::MAX,
        };
        Self { text: words.join(" "), levels }
    }

    pub fn has(&self, words: &str) -> bool {
        format!(" {} ", self.text).contains(&format!(" {words} "))
    }

    pub fn moves(&self) -> bool {
        self.has("/MOV") || self.has("/MOVE")
    }

    pub fn purges(&self) -> bool {
        self.has("/PURGE") && !self.has("/XX")
    }

    fn excludes_path(&self) -> bool {
        self.has(r"/XD dst\a\b") || self.has("/XD ./a/b/")
    }

    /// Whether `/XD` has the path of this, which it may mean even if it is no folder.
    fn may_exclude(&self, path: &Path) -> bool {
        self.excludes_path() && path == Path::new("a/b")
    }

    fn may_purge(&self, path: &Path, node: &Node) -> bool {
        self.purges() && self.covers(path, node) && !self.may_exclude(path)
    }

    fn enters(&self, folder: &Path) -> bool {
        let by_path = self.excludes_path();
        let by_name = self.text.contains("/XD") && !by_path;
        folder.iter().count() < self.levels
            && !(by_name && folder.iter().any(|name| name == "b"))
            && !(by_path && folder.starts_with("a/b"))
    }

    /// Whether the names, the depth and the filters take it in.
    pub fn covers(&self, path: &Path, node: &Node) -> bool {
        let is_text = path.extension().is_some();
        let is_named = (is_text || !self.text.starts_with("*.txt"))
            && !(is_text && self.has("/XF *.txt") || path.ends_with("a") && self.has("/XF a"));
        let (size, time) = match node {
            Node::Folder => return self.enters(path),
            Node::File { data, time } => (data.len(), *time),
            Node::Link(target) => (target.as_os_str().len(), TIMES[1]),
        };
        let too_old_or_new = if time < DIVIDE { "/MAXAGE:20100101" } else { "/MINAGE:20100101" };
        self.enters(path.parent().unwrap())
            && is_named
            && !(size > SMALL && self.has("/MAX:9") || self.has(too_old_or_new))
    }

    /// Whether a file or link that is covered is copied over `twin`, which is no folder.
    pub fn replaces(&self, source: &Node, twin: &Node) -> bool {
        let look = |node: &Node| match node {
            Node::File { data, time } => (*time, Ok(data.len())),
            Node::Link(target) => (TIMES[1], Err(target.clone())),
            Node::Folder => unreachable!(),
        };
        let (ours, theirs) = (look(source), look(twin));
        match ours.0.cmp(&theirs.0) {
            std::cmp::Ordering::Greater => !self.has("/XN"),
            std::cmp::Ordering::Less => !self.has("/XO"),
            std::cmp::Ordering::Equal => ours.1 != theirs.1 && !self.has("/XC"),
        }
    }
}

fn children<'a>(tree: &'a Tree, folder: &'a Path) -> impl Iterator<Item = (&'a PathBuf, &'a Node)> {
    tree.iter().filter(move |(path, _)| path.parent() == Some(folder))
}

/// What a run makes of two trees that have no links.
pub struct Model<'a> {
    pub switches: &'a Switches,
    pub source: Tree,
    pub destination: Tree,
}

impl Model<'_> {
    pub fn run(&mut self, folder: &Path) {
        let (switches, source, destination) =
            (self.switches, self.source.clone(), self.destination.clone());
        for (path, _) in children(&destination, folder).filter(|it| !source.contains_key(it.0)) {
            self.purge(path);
        }
        for (path, node) in children(&source, folder).filter(|it| switches.covers(it.0, it.1)) {
            let twin = destination.get(path);
            let fits = twin.filter(|twin| (**twin == Node::Folder) == (*node == Node::Folder));
            let mut all_of_twin = destination.iter().filter(|it| it.0.starts_with(path));
            let can_go = all_of_twin.all(|it| switches.may_purge(it.0, it.1));
            if fits.is_none() && (switches.has("/XL") || twin.is_some() && !can_go) {
                continue;
            }
            if *node == Node::Folder {
                if switches.has("/E") {
                    self.destination.insert(path.clone(), Node::Folder);
                }
                self.run(path);
                let is_empty = children(&self.source, path).next().is_none();
                if switches.has("/MOVE") && is_empty && self.destination.get(path) == Some(node) {
                    self.source.remove(path);
                }
                continue;
            }
            let is_sure = !switches.may_exclude(path);
            if fits.is_none_or(|twin| is_sure && switches.replaces(node, twin)) {
                self.destination.retain(|other, _| !other.starts_with(path));
                let above = path.ancestors().skip(1).filter(|up| up.file_name().is_some());
                self.destination.extend(above.map(|up| (up.into(), Node::Folder)));
                self.destination.insert(path.clone(), node.clone());
            }
            if switches.moves() && is_sure && self.destination.get(path) == Some(node) {
                self.source.remove(path);
            }
        }
    }

    fn purge(&mut self, path: &Path) {
        if self.switches.may_purge(path, &self.destination[path]) {
            children(&self.destination.clone(), path).for_each(|(child, _)| self.purge(child));
            if children(&self.destination, path).next().is_none() {
                self.destination.remove(path);
            }
        }
    }
}
