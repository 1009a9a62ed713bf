//! The walk: a thread for each folder under way, and for each few of its files.
//!
//! Only blocking calls hold room in the pool. A folder that waits for its children holds none.

use crate::decide::plan::{Plan, Task, Twin, Work};
use crate::file::{self, Progress};
use crate::folder::{Folder, Place};
use crate::remote::{MOST_FETCHED, Want};
use crate::run::{Run, is_full};
use crate::summary::{Column, Row};
use crate::{listing, moving, purge};
use std::convert::Infallible;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use unspool::cancel::scope;
use unspool::future::{join, race};
use unspool::stream;
use unspool::sync::Semaphore;

/// How files are shared out among jobs.
#[derive(Clone, Copy)]
struct Pace {
    files_per_job: usize,
    /// Over all folders. It is more than the pool will run, so that never idles.
    threads: usize,
}

const FAR: Pace = Pace { files_per_job: 1, threads: 256 };
const NEAR: Pace = Pace { files_per_job: 32, threads: 16 };
/// For a source on another machine. Most threads only wait for the link, so each folder has all.
const FAR_SOURCE: Pace = Pace { files_per_job: 256, threads: 256 };
/// A file up to this size is copied by the job that classes it.
pub const SMALL_FILE: u64 = 64 << 10;
/// Where a call takes less than this, handing a job over costs as much as a small file does.
const NEAR_DELAY: Duration = Duration::from_millis(1);
/// A batch that has lasted this long was not near after all, and gives back what is left.
const LONGEST_BATCH: Duration = Duration::from_millis(20);

/// Returns whether the roots could be opened and listed.
pub async fn tree(run: Arc<Run>) -> bool {
    if run.options.move_files {
        run.find_links().await;
    }
    if let Some(link) = &run.link {
        link.wait_for_top().await;
    }
    folder(run, Place::root(Twin::Present)).await
}

fn folder(run: Arc<Run>, place: Place) -> Pin<Box<dyn Future<Output = bool> + Send>> {
    Box::pin(async move {
        let (path, opened) = (|| place.full_path(&run), place.clone());
        let fail = || {
            place.parent.iter().for_each(|parent| parent.note_failure(&run));
            if !run.stop.is_asked() {
                run.report.count(Row::Folders, Column::Failed, 0);
            }
        };
        run.report.keep_up(&run.stop).await;
        let entered = run.attempt(&run.pool, path, move |run| enter(run, opened.clone())).await;
        if let Some(parent) = place.parent.as_ref().and_then(|parent| parent.far()) {
            parent.pass_over(&place.name);
        }
        let (folder, plan) = match entered {
            Some(Some(entered)) => entered,
            Some(None) => return true,
            None => {
                fail();
                return false;
            }
        };
        if run.options.deletes_extras() && (plan.has_obstacles || !plan.extras.is_empty()) {
            run.find_links().await;
        }
        for Work { files, folders } in [plan.extras, plan.copies] {
            join(each_file(&run, &folder, files), each_folder(&run, &folder, folders)).await;
        }
        for task in plan.doubtful.files {
            each_file(&run, &folder, vec![task]).await;
        }
        for task in plan.doubtful.folders {
            each_folder(&run, &folder, vec![task]).await;
        }
        let left = Arc::clone(&folder);
        let pool = if run.options.move_files { run.source_pool() } else { &run.pool };
        if has_last_steps(&run, &folder)
            && run.attempt(pool, path, move |run| leave(run, &left)).await.is_none()
        {
            fail();
        } else if place.item.is_some() {
            let column = if folder.is_new() { Column::Copied } else { Column::Skipped };
            run.report.count(Row::Folders, column, 0);
        }
        true
    })
}

/// `None` if the rule keeps what the destination has here, which has been reported.
fn enter(run: &Run, place: Place) -> io::Result<Option<(Arc<Folder>, Plan)>> {
    run.check_stop()?;
    let mut permit = None;
    if let Some(parent) = &place.parent
        && (place.item.is_none() || place.twin() == Twin::Obstacle)
    {
        let column = if place.item.is_none() { Column::Extras } else { Column::Mismatch };
        permit = purge::permit(run, parent, place.twin_name(), column)?;
        if permit.is_none() {
            return Ok(None);
        }
    }
    let started = Instant::now();
    let mut folder = Folder::open(run, place)?;
    let mut delay = started.elapsed();
    folder.permit = permit;
    let source = listing::read_source(run, &mut folder)?;
    let was_there = folder.destination().is_some();
    if was_there || folder.level == 1 || run.options.empty_folders && folder.source.is_some() {
        let started = Instant::now();
        folder.prepare(run)?;
        delay += started.elapsed();
    }
    run.is_near.fetch_or(delay < NEAR_DELAY, Relaxed);
    let mut plan = listing::plan(run, &mut folder, &source)?;
    if was_there && folder.source.is_some() {
        run.report.line(Row::Folders, "", None, || folder.place.full_path(run));
    }
    listing::report_remarks(run, &folder, &mut plan);
    if let Some(far) = folder.far() {
        far.expect_only(&plan.copies.folders);
    }
    folder.has_kept.fetch_or(plan.has_spared, Relaxed);
    run.report.found(plan.copies.files.len() + plan.doubtful.files.len());
    Ok(Some((Arc::new(folder), plan)))
}

/// Whether [`leave`] has anything to do, and so is worth a job.
fn has_last_steps(run: &Run, folder: &Folder) -> bool {
    let options = &run.options;
    options.folder_properties.times
        || options.move_files
        || folder.source.is_none()
        || !folder.is_finished()
}

fn leave(run: &Run, folder: &Folder) -> io::Result<()> {
    folder.finish(run)?;
    if folder.source.is_none() {
        return purge::emptied_folder(run, folder, Column::Extras);
    }
    if folder.level == 1 && !run.stop.is_asked() {
        moving::delete_deferred(run)?;
    }
    moving::remove_folder(run, folder)
}

async fn each_folder(run: &Arc<Run>, parent: &Arc<Folder>, folders: Vec<Task>) {
    // One child can always go on, or else ancestors could hold every permit and wait for ever.
    let reserve = Arc::new(Semaphore::new(1));
    let Ok(()) = scope::<_, Infallible, _>(|scope| async move {
        for task in folders {
            let weight = match parent.far() {
                Some(far) => far.wait_for(&task.name).await.min(run.most_open_folders),
                None => 1,
            };
            let shared = Arc::clone(&run.open_folders).acquire_many_owned(weight);
            let permit = race(shared, Arc::clone(&reserve).acquire_owned()).await;
            if run.stop.is_asked() {
                break;
            }
            let child = folder(Arc::clone(run), Place::of(parent, task));
            scope
                .fork(async move {
                    child.await;
                    drop(permit);
                    Ok(())
                })
                .await;
        }
        Ok(())
    })
    .await;
}

/// A wide loop whose width is the folder's share of the threads. The kernel makes one name at
/// a time in a folder, so jobs that crowd into one would only wait for each other.
async fn each_file(run: &Arc<Run>, folder: &Arc<Folder>, tasks: Vec<Task>) {
    let pace = match folder.far() {
        Some(_) => FAR_SOURCE,
        None if run.is_near.load(Relaxed) => NEAR,
        None => FAR,
    };
    let (room, mut width, mut tasks) = (Arc::new(Semaphore::new(0)), 0, tasks.into_iter());
    let Ok(()) = scope::<_, Infallible, _>(|scope| async move {
        while tasks.len() > 0 && !run.stop.is_asked() {
            run.report.keep_up(&run.stop).await;
            let folders = 1 + run.most_open_folders - run.open_folders.available_permits();
            let share = pace.threads.div_ceil(if folder.far().is_some() { 1 } else { folders });
            if share > width {
                room.add_permits(share - width);
                width = share;
            }
            let permit = Arc::clone(&room).acquire_owned().await;
            let tasks = tasks.by_ref().take(pace.files_per_job).collect();
            let files = some_files(Arc::clone(run), Arc::clone(folder), tasks, None);
            scope
                .fork(async move {
                    files.await?;
                    drop(permit);
                    Ok(())
                })
                .await;
        }
        Ok(())
    })
    .await;
}

type Unfinished = Vec<(Task, io::Result<Progress>)>;

/// Does the light tasks in one job, and gives each of the others a thread, unless they are best
/// done in groups. With `want`, that is fetched for all of them first.
fn some_files(
    run: Arc<Run>,
    folder: Arc<Folder>,
    tasks: Vec<Task>,
    want: Option<Want>,
) -> Pin<Box<dyn Future<Output = Result<(), Infallible>> + Send>> {
    Box::pin(async move {
        if let Some((far, want)) = folder.far().zip(want) {
            far.fetch(tasks.iter().map(|task| task.name.clone()).collect(), want).await;
        }
        let mut left = light_job(&run, &folder, tasks).await;
        if left.is_empty() {
            return Ok(());
        }
        let groups = if folder.far().is_some() { groups(&mut left) } else { Vec::new() };
        let group = |(tasks, want)| some_files(Arc::clone(&run), Arc::clone(&folder), tasks, want);
        let one = |(task, outcome)| one_file(Arc::clone(&run), Arc::clone(&folder), task, outcome);
        // None waits for another, since each may hold data that has been fetched.
        let width = FAR_SOURCE.files_per_job;
        let groups = stream::for_each(width, stream::iter(groups), group);
        let (Ok(()), Ok(())) = join(groups, stream::for_each(width, stream::iter(left), one)).await;
        Ok(())
    })
}

/// For a far source: takes out the tasks that can share a call, and in two halves those that their
/// job had no time for.
fn groups(left: &mut Unfinished) -> Vec<(Vec<Task>, Option<Want>)> {
    let mut groups = Vec::new();
    for want in [None, Some(Want::Digest), Some(Want::Data)] {
        let belongs = |(_, outcome): &mut (Task, _)| match outcome {
            Ok(Progress::Heavier(0)) => want.is_none(),
            Ok(Progress::Lacks(lacked)) => want == Some(*lacked),
            _ => false,
        };
        let mut tasks: Vec<_> = left.extract_if(.., belongs).map(|(task, _)| task).collect();
        let size = if want.is_some() { MOST_FETCHED } else { tasks.len().div_ceil(2) };
        while !tasks.is_empty() {
            groups.push((tasks.drain(..size.min(tasks.len())).collect(), want));
        }
    }
    groups
}

async fn light_job(run: &Arc<Run>, folder: &Arc<Folder>, tasks: Vec<Task>) -> Unfinished {
    let shared = (Arc::clone(run), Arc::clone(folder));
    let light = move || {
        let (started, (run, folder)) = (Instant::now(), shared);
        let try_one = |(index, task): (usize, Task)| {
            let outcome = match index == 0 || started.elapsed() < LONGEST_BATCH {
                true => file::perform(&run, &folder, &task, SMALL_FILE),
                false => Ok(Progress::Heavier(0)),
            };
            (!matches!(outcome, Ok(Progress::Done))).then_some((task, outcome))
        };
        tasks.into_iter().enumerate().filter_map(try_one).collect()
    };
    run.pool.run(0, light).await
}

async fn one_file(
    run: Arc<Run>,
    folder: Arc<Folder>,
    mut task: Task,
    mut outcome: io::Result<Progress>,
) -> Result<(), Infallible> {
    let (mut size, mut failures, mut was_alone) = (0, 0, false);
    loop {
        let mut alone = None;
        match outcome {
            Ok(Progress::Done) => return Ok(()),
            Ok(Progress::Heavier(bytes)) => {
                run.report.expect_bytes(bytes.saturating_sub(size));
                size = bytes;
            }
            Ok(Progress::NeedsLinks) => run.find_links().await,
            Ok(Progress::Lacks(want)) => {
                if let Some(far) = folder.far() {
                    far.fetch(vec![task.name.clone()], want).await;
                }
            }
            Ok(Progress::Leaves(removal)) => {
                let Some(link) = &run.link else { return Ok(()) };
                let removed = link.remove(&folder.path, &task.name, &removal.source).await;
                outcome = removed
                    .map(|()| removal.report(&run, &folder, &task.name))
                    .map(|()| Progress::Done);
                continue;
            }
            Err(error) if is_full(&error) && !was_alone => {
                (was_alone, alone) = (true, Some(run.have_disk_alone().await));
                let checked = Arc::clone(&folder);
                if size > 0 && !run.pool.run(0, move || checked.has_room_for(size)).await {
                    outcome = Err(error);
                    continue;
                }
            }
            Err(error) => {
                failures += 1;
                let path = file::full_path(&run, &folder, &task);
                if !run.wait_to_retry(path, error, failures).await {
                    folder.note_failure(&run);
                    if !run.stop.is_asked() {
                        run.report.count(Row::Files, Column::Failed, size);
                    }
                    return Ok(());
                }
                folder.far().inspect(|far| far.doubt(&task.name));
            }
        }
        // Once it is weighed it is copied at any size, or a file that grows would never start.
        let max_size = if size > 0 { u64::MAX } else { SMALL_FILE };
        let (shared, folder) = (Arc::clone(&run), Arc::clone(&folder));
        let _sharing = if size > 0 && alone.is_none() { Some(run.disk.read().await) } else { None };
        let job = move || (file::perform(&shared, &folder, &task, max_size), task);
        let pool = if size > 0 || failures > 0 { run.source_pool() } else { &run.pool };
        (outcome, task) = pool.run(size, job).await;
    }
}
