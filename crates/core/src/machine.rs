//! What this machine has, as far as Linux tells. Elsewhere the answers are unknown.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use crate::cgroup;

static LIMIT_FILES: LazyLock<Vec<PathBuf>> =
    LazyLock::new(|| cgroup::limit_files(Path::new("/proc/self")).unwrap_or_default());

/// The text after `label` on the first line of a file that starts with it.
fn field(path: impl AsRef<Path>, label: &str) -> Option<String> {
    let text = read_to_string(path).ok()?;
    Some(
        text.lines()
            .find_map(|line| line.strip_prefix(label))?
            .trim_start_matches([' ', '\t', ':'])
            .to_owned(),
    )
}

fn number(path: impl AsRef<Path>, label: &str) -> Option<u64> {
    field(path, label)?.split_whitespace().next()?.parse().ok()
}

/// The bytes that this process could still use, counting control groups and `ulimit`.
pub fn available_memory() -> Option<u64> {
    let used = |label| number("/proc/self/status", label).unwrap_or(0) << 10;
    let left = |limit: Option<u64>, label| limit.map(|limit| limit.saturating_sub(used(label)));
    [
        number("/proc/meminfo", "MemAvailable").map(|kilobytes| kilobytes << 10),
        left(cgroup::least_limit(&LIMIT_FILES), "RssAnon"),
        left(number("/proc/self/limits", "Max address space"), "VmSize"),
        left(number("/proc/self/limits", "Max data size"), "VmData"),
    ]
    .into_iter()
    .flatten()
    .min()
}

/// Whether `bytes` more fit in memory. They are taken to if that is unknown.
pub fn fits_in_memory(bytes: u64) -> bool {
    available_memory().is_none_or(|available| bytes <= available)
}

/// The most memory that this process has held at once, in bytes.
pub fn peak_memory() -> Option<u64> {
    number("/proc/self/status", "VmHWM").map(|kilobytes| kilobytes << 10)
}

/// Starts [`peak_memory`] again from what is held now. Returns whether the system allowed it.
#[allow(unsafe_code)]
pub fn reset_peak_memory() -> bool {
    // glibc keeps memory that was freed, which would count against whatever comes next.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        unsafe extern "C" {
            safe fn malloc_trim(keep: usize) -> i32;
        }
        malloc_trim(0);
    }
    std::fs::write("/proc/self/clear_refs", "5").is_ok()
}

pub fn cpu_name() -> String {
    field("/proc/cpuinfo", "model name").unwrap_or_else(|| std::env::consts::ARCH.to_owned())
}
