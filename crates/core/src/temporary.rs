//! A list of this process's temporary files, so that a program can remove them when a signal ends it.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::{fs, io};

/// There is none unless the program asks, so a library's caller can fork without meeting a held lock.
static LIST: OnceLock<Mutex<Vec<PathBuf>>> = OnceLock::new();

fn list() -> Option<MutexGuard<'static, Vec<PathBuf>>> {
    LIST.get().map(|list| list.lock().unwrap_or_else(PoisonError::into_inner))
}

pub fn keep_list() {
    LIST.get_or_init(Mutex::default);
}

/// Removes every listed file, and lets no thread make another until `end` has returned.
pub fn remove_all_and<T>(end: impl FnOnce() -> T) -> T {
    let list = list();
    list.iter().flat_map(|list| list.iter()).for_each(|path| drop(fs::remove_file(path)));
    end()
}

/// A file stays on the list until this is dropped.
pub struct Listed(PathBuf);

impl Listed {
    /// Lists the file that `create` makes, with no moment between the two.
    pub fn create<T>(create: impl FnOnce() -> io::Result<(T, PathBuf)>) -> io::Result<(T, Self)> {
        let (mut list, (file, path)) = (list(), create()?);
        list.iter_mut().for_each(|list| list.push(path.clone()));
        Ok((file, Self(path)))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Listed {
    fn drop(&mut self) {
        list().iter_mut().for_each(|list| list.retain(|path| *path != self.0));
    }
}
