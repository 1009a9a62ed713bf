use super::Child;
use crate::net::os_error;
use crate::runtime::Home;
use crate::runtime::drivers;
use std::ffi::OsStr;
use std::io;
use std::path::Path;
use std::process::{ExitStatus, Output, Stdio};

/// An [`unspool::process::Command`].
#[derive(Debug)]
pub struct Command(unspool::process::Command);

macro_rules! settings {
    ($(
        $name:ident $(<$($generic:ident: $bound:path),*>)? ($($argument:ident: $type:ty),*);
    )*) => {$(
        #[doc = concat!("As [`unspool::process::Command::", stringify!($name), "`].")]
        pub fn $name $(<$($generic: $bound),*>)? (&mut self, $($argument: $type),*) -> &mut Self {
            self.0.$name($($argument),*);
            self
        }
    )*};
}

impl Command {
    /// Runs `program` with no arguments, and this process's environment, directory and streams.
    pub fn new<S: AsRef<OsStr>>(program: S) -> Self {
        Self(unspool::process::Command::new(program))
    }

    settings! {
        arg<S: AsRef<OsStr>>(arg: S);
        arg0<S: AsRef<OsStr>>(arg: S);
        args<I: IntoIterator<Item = S>, S: AsRef<OsStr>>(args: I);
        current_dir<P: AsRef<Path>>(directory: P);
        env<K: AsRef<OsStr>, V: AsRef<OsStr>>(name: K, value: V);
        env_clear();
        env_remove<K: AsRef<OsStr>>(name: K);
        envs<I: IntoIterator<Item = (K, V)>, K: AsRef<OsStr>, V: AsRef<OsStr>>(variables: I);
        gid(group: u32);
        kill_on_drop(kill_on_drop: bool);
        process_group(group: i32);
        stderr<T: Into<Stdio>>(target: T);
        stdin<T: Into<Stdio>>(source: T);
        stdout<T: Into<Stdio>>(target: T);
        uid(user: u32);
    }

    /// Has the child run `prepare` between `fork` and `exec`.
    ///
    /// # Safety
    /// As for [`std::os::unix::process::CommandExt::pre_exec`].
    #[allow(unsafe_code)]
    pub unsafe fn pre_exec<F>(&mut self, prepare: F) -> &mut Self
    where
        F: FnMut() -> io::Result<()> + Send + Sync + 'static,
    {
        // SAFETY: the caller's contract is the same.
        unsafe { self.0.pre_exec(prepare) };
        self
    }

    /// What [`kill_on_drop`](Self::kill_on_drop) was given.
    pub fn get_kill_on_drop(&self) -> bool {
        self.0.get_kill_on_drop()
    }

    /// `std`'s command inside.
    pub fn as_std(&self) -> &std::process::Command {
        self.0.as_std()
    }

    /// `std`'s command inside.
    pub fn as_std_mut(&mut self) -> &mut std::process::Command {
        self.0.as_std_mut()
    }

    /// `std`'s command inside, which knows nothing of `kill_on_drop`.
    pub fn into_std(self) -> std::process::Command {
        self.0.into_std()
    }

    /// Starts the program.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn spawn(&mut self) -> io::Result<Child> {
        drivers::open(|| self.0.spawn()).map(Child::new)
    }

    /// Starts the program at once. The future waits for its end.
    #[track_caller]
    pub fn status(&mut self) -> impl Future<Output = io::Result<ExitStatus>> + use<> {
        let status = drivers::open(|| Ok(self.0.status()));
        async { Home::ANY.run(status?).await.map_err(os_error) }
    }

    /// Starts the program at once. The future waits for its end, and for all that it writes.
    #[track_caller]
    pub fn output(&mut self) -> impl Future<Output = io::Result<Output>> + use<> {
        let output = drivers::open(|| Ok(self.0.output()));
        async { Home::ANY.run(output?).await.map_err(os_error) }
    }
}

impl From<std::process::Command> for Command {
    fn from(std: std::process::Command) -> Self {
        Self(std.into())
    }
}
