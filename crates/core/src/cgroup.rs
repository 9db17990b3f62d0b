//! The memory limit that Slurm, Docker or systemd has set through a control group, of version 1 or 2.

use std::fs;
use std::path::{Path, PathBuf};

use procfs_core::process::{MountInfo, MountInfos};
use procfs_core::{FromRead, ProcessCGroup, ProcessCGroups};

/// The name of the file that holds the limit, if `mount` is the hierarchy that `group` is in and it limits memory.
fn limit_name(group: &ProcessCGroup, mount: &MountInfo) -> Option<&'static str> {
    let has_memory = group.controllers.iter().any(|name| name == "memory");
    match mount.fs_type.as_str() {
        "cgroup2" if group.hierarchy == 0 => Some("memory.max"),
        "cgroup" if has_memory && mount.super_options.contains_key("memory") => Some("memory.limit_in_bytes"),
        _ => None,
    }
}

/// The files that may limit the process whose directory in `/proc` is `process`: those of its group and of the groups
/// above it.
pub(crate) fn limit_files(process: &Path) -> Option<Vec<PathBuf>> {
    let groups = ProcessCGroups::from_file(process.join("cgroup")).ok()?;
    let (mounts, mut files) = (MountInfos::from_file(process.join("mountinfo")).ok()?, Vec::new());
    for (group, mount) in groups.0.iter().flat_map(|group| mounts.0.iter().map(move |mount| (group, mount))) {
        // A container mounts its own group as the root.
        let inside = Path::new(&group.pathname).strip_prefix(&mount.root).unwrap_or(Path::new(""));
        if let Some(name) = limit_name(group, mount) {
            files.extend(inside.ancestors().map(|level| mount.mount_point.join(level).join(name)));
        }
    }
    Some(files)
}

pub(crate) fn least_limit(files: &[PathBuf]) -> Option<u64> {
    files.iter().filter_map(|file| fs::read_to_string(file).ok()?.trim().parse().ok()).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `mount` is the root of the hierarchy, its type and its options.
    fn limit(groups: &str, mount: [&str; 3], files: &[(&str, &str)]) -> Option<u64> {
        let (dir, [root, kind, options]) = (tempfile::tempdir().unwrap(), mount);
        let point = dir.path().join("fs");
        let mounts = format!("30 25 0:26 {root} {} rw - {kind} {kind} {options}\n", point.display());
        fs::write(dir.path().join("cgroup"), groups).unwrap();
        fs::write(dir.path().join("mountinfo"), mounts).unwrap();
        files.iter().for_each(|(name, text)| crate::files::write(&point.join(name), text).unwrap());
        least_limit(&limit_files(dir.path()).unwrap())
    }

    #[test]
    fn the_least_limit_above_the_process_counts_in_both_versions() {
        let slurm = [
            ("memory.limit_in_bytes", "9223372036854771712\n"),
            ("slurm/job_7/memory.limit_in_bytes", "2000\n"),
            ("slurm/job_7/step_0/memory.limit_in_bytes", "3000\n"),
            ("slurm/job_8/memory.limit_in_bytes", "10\n"),
        ];
        let groups = "5:cpu,cpuacct:/slurm/job_8\n4:memory:/slurm/job_7/step_0\n0::/\n";
        assert_eq!(limit(groups, ["/", "cgroup", "rw,memory"], &slurm), Some(2000));
        let docker = [("memory.limit_in_bytes", "500\n")];
        assert_eq!(limit("4:memory:/docker/ab\n", ["/docker/ab", "cgroup", "rw,memory"], &docker), Some(500));
        let unified = [("a/memory.max", "700\n"), ("a/b/memory.max", "max\n")];
        assert_eq!(limit("0::/a/b\n", ["/", "cgroup2", "rw"], &unified), Some(700));
        assert_eq!(limit("0::/c\n", ["/", "cgroup2", "rw"], &unified), None);
    }
}
