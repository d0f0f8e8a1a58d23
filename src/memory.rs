//! The most memory that this process may have.
//!
//! Slurm, systemd and containers put a process in a control group some levels below the root, and a limit on any
//! group on the way up applies to it.

use crate::error::{Error, Result};
use crate::text::format::bytes;
use rustix::process::{Resource, getrlimit};
use std::fs::read_to_string;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

/// What is left for this process, once it knows which others draw on the same memory.
static SHARE: OnceLock<Option<u64>> = OnceLock::new();

/// Divides each limit among the processes that are under it. All get the least share, so that they decide alike.
/// `gather` joins the words of all the processes.
#[cfg(feature = "mpi")]
pub fn share(gather: impl Fn(Vec<u64>) -> Vec<u64>) {
    let (host, limits) = (rustix::system::uname(), limits("/".as_ref()));
    let name = |file: &PathBuf| u64::from(crc32fast::hash(format!("{:?}{file:?}", host.nodename()).as_bytes()));
    let all = gather(limits.iter().map(|own| name(&own.0)).collect());
    let shares = limits.iter().map(|(file, limit)| limit / all.iter().filter(|&&own| own == name(file)).count() as u64);
    SHARE.get_or_init(|| gather(Vec::from_iter(shares.min())).into_iter().min());
}

/// Refuses work that needs more bytes than the machine, the process or its control group has. `key` is to blame.
pub fn ensure(needed: f64, key: &str, fix: &str) -> Result<()> {
    let limits = [*SHARE.get_or_init(|| memory_limit("/".as_ref()).or_else(of_a_mac)), getrlimit(Resource::As).current];
    match limits.into_iter().flatten().filter(|&limit| limit > 0).min().map(|limit| limit as f64) {
        Some(limit) if needed > limit => Err(Error::at(
            key,
            format!("the run needs about {} of memory, more than the {} here; {fix}", bytes(needed), bytes(limit)),
        )),
        _ => Ok(()),
    }
}

/// In bytes; `None` if nothing is known. `root` holds `proc` and `sys`. A file that is absent sets no limit.
fn memory_limit(root: &Path) -> Option<u64> {
    limits(root).into_iter().map(|own| own.1).min()
}

fn of_a_mac() -> Option<u64> {
    let mut ask = std::process::Command::new("/usr/sbin/sysctl");
    let said = cfg!(target_os = "macos").then(|| ask.args(["-n", "hw.memsize"]).output().ok()).flatten()?;
    String::from_utf8(said.stdout).ok()?.trim().parse().ok()
}

/// Each limit, with the file that sets it.
fn limits(root: &Path) -> Vec<(PathBuf, u64)> {
    let read = |name: &str| read_to_string(root.join(name)).unwrap_or_default();
    let groups = read("proc/self/cgroup");
    let mounts = read("proc/self/mountinfo");
    let files = mounts.lines().filter_map(|mount| limit_files(mount, &groups)).flatten();
    // Version 2 writes "max" for no limit, and version 1 a huge number.
    let limits =
        files.filter_map(|file| Some((file.clone(), read_to_string(root.join(file)).ok()?.trim().parse().ok()?)));
    limits.chain(installed(&read("proc/meminfo")).map(|all| ("proc/meminfo".into(), all))).collect()
}

fn installed(meminfo: &str) -> Option<u64> {
    let total = meminfo.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
    total.split_whitespace().next()?.parse::<u64>().ok()?.checked_mul(1024)
}

fn names_memory(list: &str) -> bool {
    list.split(',').any(|name| name == "memory")
}

/// The files that limit our group and its ancestors, if this line of `mountinfo` is a tree of control groups.
fn limit_files(mount: &str, groups: &str) -> Option<Vec<PathBuf>> {
    let (place, system) = mount.split_once(" - ")?;
    let (file, is_ours): (&str, fn(&str) -> bool) = match system.split(' ').collect::<Vec<_>>()[..] {
        ["cgroup2", ..] => ("memory.max", str::is_empty),
        ["cgroup", _, options] if names_memory(options) => ("memory.limit_in_bytes", names_memory),
        _ => return None,
    };
    // Each line is number:controllers:path.
    let mut memberships = groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
    let (_, group) = memberships.find(|(controllers, _)| is_ours(controllers))?;
    // A container may see only the subtree from `top` down.
    let mut fields = place.split(' ').skip(3).map(|field| field.replace("\\040", " ").replace("\\134", "\\"));
    let (top, folder) = (fields.next()?, fields.next()?);
    let below = Path::new(group).strip_prefix(top).ok()?;
    Some(below.ancestors().map(|group| Path::new(folder.trim_start_matches('/')).join(group).join(file)).collect())
}

#[cfg(test)]
mod tests {
    use super::memory_limit;

    const VERSION_2: &str = "35 24 0:30 / /sys/fs/cgroup rw,nosuid shared:9 - cgroup2 cgroup2 rw,nsdelegate";

    fn limit(mounts: &str, groups: &str, limits: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        let write = |name: &str, text: &str| {
            std::fs::create_dir_all(root.path().join(name).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(name), format!("{text}\n")).unwrap();
        };
        write("proc/self/mountinfo", mounts);
        write("proc/self/cgroup", groups);
        write("proc/meminfo", "MemTotal:        1000 kB\nMemFree:          10 kB");
        limits.iter().for_each(|(name, text)| write(&format!("sys/fs/cgroup/{name}"), text));
        memory_limit(root.path())
    }

    #[test]
    fn the_lowest_limit_on_the_way_up_counts_and_other_jobs_do_not() {
        let limits = [
            ("slurm/job_7/step_0/task_0/memory.max", "max"),
            ("slurm/job_7/step_0/memory.max", "6000"),
            ("slurm/job_7/memory.max", "4000"),
            ("slurm/job_8/memory.max", "1000"),
        ];
        assert_eq!(limit(VERSION_2, "0::/slurm/job_7/step_0/task_0", &limits), Some(4000));
        assert_eq!(limit(VERSION_2, "0::/user.slice", &limits), Some(1_024_000));
    }

    #[test]
    fn version_1_is_read_from_the_memory_controller() {
        let mounts = "30 24 0:26 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw
31 24 0:27 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu,cpuacct
32 24 0:28 / /sys/fs/cgroup/memory rw shared:15 - cgroup cgroup rw,memory";
        let limits = [
            ("memory/memory.limit_in_bytes", "9223372036854771712"),
            ("memory/slurm/uid_5/job_7/memory.limit_in_bytes", "3000"),
            ("memory/other/memory.limit_in_bytes", "1000"),
        ];
        assert_eq!(
            limit(mounts, "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_5/job_7/step_0\n0::/", &limits),
            Some(3000)
        );
    }

    #[test]
    fn a_container_sees_its_own_group_as_the_top() {
        let subtree = "32 24 0:28 /docker/abc /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory";
        assert_eq!(limit(subtree, "4:memory:/docker/abc", &[("memory/memory.limit_in_bytes", "2000")]), Some(2000));
        assert_eq!(limit(VERSION_2, "0::/", &[("memory.max", "5000")]), Some(5000));
    }
}
