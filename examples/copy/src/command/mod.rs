//! Reads Robocopy's command line, and the job files that it names.

mod address;
mod exclusions;
mod job;
mod switches;

pub use address::Address;

use crate::decide::options::{End, Options, Properties};
use crate::decide::select::ARCHIVE;
use crate::stat::identity;
use crate::text::printable;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;
use switches::{Effect, List, Switch, UNKNOWN};

const DEFAULT_RETRIES: u64 = 3;
const DEFAULT_RETRY_WAIT: Duration = Duration::from_secs(5);
const MOST_JOB_FILES: usize = 64;
const DASHED: &str = "switches start with a slash, and a dry run is /L; in a name, write ? for -";
const USAGE: &str = "usage: unspool-copy SOURCE DESTINATION [patterns] [switches]; see --help";

#[derive(Default)]
pub struct Command {
    pub options: Options,
    pub save: Option<PathBuf>,
    pub quits: bool,
    pub far: Option<Address>,
    /// The source and the destination.
    folders: [Option<PathBuf>; 2],
    /// `/NOSD` and `/NODD`: no word of this command line is that folder.
    withheld: [bool; 2],
    /// By [`List`].
    lists: [Vec<OsString>; 3],
    /// Those that only set an option, as typed.
    switches: Vec<OsString>,
}

/// What the far side is told of a command. It has no log, job file or transport.
pub struct Order {
    pub end: End,
    /// What the far side's paths are shown with.
    pub prefix: OsString,
    pub path: PathBuf,
    pub switches: Vec<OsString>,
    pub lists: [Vec<OsString>; 3],
    /// `/MAXAGE` and `/MINAGE`, by the clock and the time zone of the user.
    pub ages: [Option<i128>; 2],
}

#[derive(Clone, Copy, PartialEq)]
enum Origin {
    CommandLine,
    Job,
}

impl Command {
    fn without_switches() -> Self {
        let options = Options {
            retries: DEFAULT_RETRIES,
            retry_wait: DEFAULT_RETRY_WAIT,
            file_properties: Properties { mode: true, times: true, ..Properties::default() },
            folder_properties: Properties { mode: true, ..Properties::default() },
            ..Options::default()
        };
        Self { options, ..Self::default() }
    }

    pub fn parse(arguments: &[OsString]) -> Result<Self, String> {
        if arguments.iter().any(|word| word.is_empty()) {
            return Err("an argument is empty".into());
        }
        let mut this = Self::without_switches();
        let is_switch = |word: &OsStr| {
            word.as_bytes().starts_with(b"-") || Switch::is_known(word) && !Path::new(word).is_dir()
        };
        let count = arguments.iter().take(2).take_while(|word| !is_switch(word)).count();
        let (folders, rest) = arguments.split_at(count);
        let may_lack_folders =
            rest.iter().filter_map(|word| Switch::of(word)).any(|it| it.is_for_jobs());
        if count < 2 && !may_lack_folders {
            // Or else `unspool-copy folder /MIR` would make a folder named /MIR.
            let switch =
                rest.first().map(|it| format!("{} is a switch, not a folder; ", printable(it)));
            return Err(switch.unwrap_or_default() + USAGE);
        }
        this.options.as_typed = rest.iter().map(printable).collect::<Vec<_>>().join(" ");
        let mut later = this.read(rest, Origin::CommandLine)?.into_iter();
        match folders {
            [source, destination] => this.folders = [source, destination].map(|it| Some(it.into())),
            _ => {
                let mut leading = folders.iter().cloned();
                for (folder, _) in this.folders.iter_mut().zip(this.withheld).filter(|it| !it.1) {
                    let next_word = || leading.next().or_else(|| later.next()).map(PathBuf::from);
                    *folder = folder.take().or_else(next_word);
                }
                if let Some(word) = leading.next() {
                    return Err(format!(
                        "{}: is this the source or the destination?",
                        printable(word)
                    ));
                }
            }
        }
        later.try_for_each(|word| this.add(List::Files, &word))?;
        this.find_host()?;
        this.settle_folders()?;
        this.settle_switches()?;
        Ok(this)
    }

    /// On the far side. Only the folder at the order's end is set.
    pub fn from_order(order: &Order) -> Result<Self, String> {
        let mut this = Self::without_switches();
        for word in &order.switches {
            let effect = Switch::of(word).map(|switch| switch.apply(&mut this.options));
            if !matches!(effect, Some(Ok(Effect::Set))) {
                return Err(format!("{}: the far side's version lacks this", printable(word)));
            }
        }
        let lists = [List::Files, List::ExcludedFiles, List::ExcludedFolders];
        for (list, words) in lists.into_iter().zip(&order.lists) {
            words.iter().try_for_each(|word| this.add(list, word))?;
        }
        [this.options.earliest, this.options.latest] = order.ages;
        let at_home = std::env::home_dir().zip(order.path.strip_prefix("~").ok());
        let path = at_home.map_or(order.path.clone(), |(home, rest)| home.join(rest));
        match order.end {
            End::Source => this.options.source = path,
            End::Destination => this.options.destination = path,
        }
        this.settle_switches()?;
        Ok(this)
    }

    pub fn order(&self, far: &Address) -> Order {
        let is_sent = |word: &&OsString| Switch::of(word).is_some_and(|it| !it.names_transport());
        Order {
            end: far.end,
            prefix: far.prefix.clone(),
            path: far.path.clone(),
            switches: self.switches.iter().filter(is_sent).cloned().collect(),
            lists: self.lists.clone(),
            ages: [self.options.earliest, self.options.latest],
        }
    }

    fn is_far(&self, end: End) -> bool {
        self.far.as_ref().is_some_and(|far| far.end == end)
    }

    /// Without a transport, a colon is part of a local name.
    fn find_host(&mut self) -> Result<(), String> {
        if self.options.transport.is_empty() {
            return Ok(());
        }
        for end in [End::Source, End::Destination] {
            let Some(folder) = &self.folders[end as usize] else { continue };
            if let Some(address) = Address::parse(folder, end)?
                && self.far.replace(address).is_some()
            {
                return Err("only one folder can be on a host; start a local name with ./".into());
            }
        }
        let Some(far) = &self.far else {
            let lacks_host = self.folders.iter().all(Option::is_some);
            let reason = "/SSH and /RSH need one of the folders to be written as HOST:PATH";
            return if lacks_host { Err(reason.into()) } else { Ok(()) };
        };
        // An exclusion may be written as the folder is, with its host.
        for words in &mut self.lists[List::ExcludedFiles as usize..] {
            let bare = |word: &OsString| {
                Some(OsStr::from_bytes(word.as_bytes().strip_prefix(far.prefix.as_bytes())?).into())
            };
            words.extend(words.iter().filter_map(bare).collect::<Vec<OsString>>());
        }
        Ok(())
    }

    /// Returns the words of a command line that follow no `/XF`, `/XD` or `/IF`.
    fn read(&mut self, words: &[OsString], origin: Origin) -> Result<Vec<OsString>, String> {
        let (mut list, mut loose) = (None, Vec::new());
        for (index, word) in words.iter().enumerate() {
            let refuse = |reason: &str| format!("{}: {reason}", printable(word));
            let Some(switch) = Switch::of(word) else {
                if list.is_none() && origin == Origin::Job && job::is_foreign_comment(word) {
                    return Err(refuse("a comment starts with ::, and a pattern follows /IF"));
                }
                match list.or((origin == Origin::Job).then_some(List::Files)) {
                    Some(_) if is_dashed_switch(word) => return Err(refuse(DASHED)),
                    Some(list) => self.add(list, word)?,
                    None if word.as_bytes().starts_with(b"-") => return Err(refuse(UNKNOWN)),
                    None => loose.push(word.clone()),
                }
                continue;
            };
            list = None;
            let path = |path: &OsStr| match origin {
                Origin::CommandLine => PathBuf::from(path),
                Origin::Job => job::local_path(path),
            };
            match switch.apply(&mut self.options).map_err(|why| refuse(why.unwrap_or(UNKNOWN)))? {
                Effect::Set => self.switches.push(word.clone()),
                Effect::Opens(opened) => {
                    // Windows saves every list, even an empty one.
                    let is_empty =
                        words.get(index + 1).is_none_or(|next| Switch::of(next).is_some());
                    if is_empty && origin == Origin::CommandLine {
                        return Err(refuse("needs at least one name or path"));
                    }
                    list = Some(opened);
                }
                Effect::Log(log) if log.eq_ignore_ascii_case("NUL") => {
                    self.options.log = Some("/dev/null".into());
                }
                Effect::Log(log) => self.options.log = Some(path(log)),
                Effect::Folder(side, folder) => self.folders[side] = Some(path(folder)),
                Effect::Withhold(side) => self.withheld[side] |= origin == Origin::CommandLine,
                Effect::Save(name) => self.save = Some(job::with_extension(&path(name))),
                Effect::Quit => self.quits = true,
                Effect::Job(_) if self.options.jobs.len() == MOST_JOB_FILES => {
                    return Err(refuse("there are more than 64 job files; does one name itself?"));
                }
                Effect::Job(name) => {
                    let file = job::find(&path(name));
                    let about = |why: String| format!("{}: {why}", printable(&file));
                    let words = job::read(&file).map_err(about)?;
                    self.options.jobs.push(file.clone());
                    let is_outermost = origin == Origin::CommandLine;
                    let outcome = self.read(&words, Origin::Job);
                    outcome.map_err(|why| if is_outermost { about(why) } else { why })?;
                }
            }
        }
        Ok(loose)
    }

    fn add(&mut self, list: List, word: &OsStr) -> Result<(), String> {
        if list != List::Files {
            check_is_local(word)?;
        } else if word.as_bytes().contains(&b'/') {
            let reason = "a pattern is for a file's name, and cannot be a path";
            return Err(format!("{}: {reason}", printable(word)));
        } else {
            self.options.files.add_name(&word.to_string_lossy());
        }
        self.lists[list as usize].push(word.into());
        Ok(())
    }

    fn settle_folders(&mut self) -> Result<(), String> {
        let ends = [End::Source, End::Destination].into_iter().filter(|&end| !self.is_far(end));
        let local: Vec<_> = ends.map(|end| &self.folders[end as usize]).collect();
        let options = &mut self.options;
        if let [Some(source), Some(destination)] = &self.folders {
            (options.source, options.destination) = (source.clone(), destination.clone());
        } else if !self.quits {
            return Err(format!("the source or the destination is missing; {USAGE}"));
        }
        let paths = local.into_iter().chain([&options.log, &self.save]).flatten();
        paths.filter(|path| !path.exists()).try_for_each(|path| check_is_local(path.as_ref()))
    }

    /// Checks the switches against each other.
    fn settle_switches(&mut self) -> Result<(), String> {
        let options = &mut self.options;
        let Properties { owner, acl, .. } = options.file_properties;
        let folders = &mut options.folder_properties;
        (folders.owner, folders.acl, folders.mode) = (owner, acl, folders.mode || acl);
        if options.placeholders && options.move_files {
            return Err("a move cannot have /CREATE or /NOCOPY, which copies no data".into());
        }
        if options.excluded_attributes & ARCHIVE != 0 && (options.purge || options.move_files) {
            let reason = "Unix has no archive attribute to protect files from a purge or a move";
            return Err(format!("/XA:A: {reason}"));
        }
        Ok(())
    }

    /// Adds each exclusion to the options, in all the ways that it can be read in these trees.
    pub fn read_exclusions(&mut self, roots: &[&Path]) {
        let [_, files, folders] = &self.lists;
        let tops: Vec<_> = roots.iter().filter_map(|root| identity(root)).collect();
        exclusions::compile(&mut self.options, &tops, files, folders);
    }

    pub fn save_job(&self) -> io::Result<()> {
        self.save.as_ref().map_or(Ok(()), |path| job::save(self, path))
    }

    /// As a job file has it.
    pub fn describe(&self) -> io::Result<String> {
        job::text(self)
    }
}

/// Taken for a name, `-L` or `--dry-run` after `/XD keep` would let the run go ahead.
fn is_dashed_switch(word: &OsStr) -> bool {
    let Some(name) = word.to_str().and_then(|word| word.strip_prefix('-')) else { return false };
    let is_dry_run = ["n", "-dry-run", "whatif"].iter().any(|it| name.eq_ignore_ascii_case(it));
    is_dry_run || Switch::is_known(format!("/{}", name.trim_start_matches('-')).as_ref())
}

/// A path with a drive or a server names nothing here, so as an exclusion it would protect nothing.
fn check_is_local(path: &OsStr) -> Result<(), String> {
    match path.as_bytes() {
        [b'\\', b'\\', ..] => {}
        [drive, b':'] | [drive, b':', b'\\' | b'/', ..] if drive.is_ascii_alphabetic() => {}
        _ => return Ok(()),
    }
    let remedy = "write the path at which it is mounted here, or ./ before it";
    Err(format!("{}: this is a Windows path; {remedy}", printable(path)))
}
