use std::io;
use std::path::{Path, PathBuf};

/// The result of any fallible rangeann function.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong. Each message names the cause and, where there is one, the way out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages describe the fields")]
pub enum Error {
    /// The operating system refused to read or write a file.
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    /// A file is damaged, or is not what its name says.
    #[error("{}: {problem}", path.display())]
    Format { path: PathBuf, problem: String },
    /// An argument is outside what is allowed.
    #[error("{0}")]
    Invalid(String),
    /// Queries and base vectors have different lengths.
    #[error(
        "the queries have {queries} dimensions but the base vectors have {base}; use vectors from the same model"
    )]
    DimensionMismatch { base: usize, queries: usize },
    /// A vector holds NaN or infinity.
    #[error(
        "{origin}: row {row} (counting from 0) holds NaN or infinity, or a number too large for its type; remove or repair that row"
    )]
    NotFinite { origin: String, row: u64 },
    /// Rounding the vectors to f32 has moved them so far that the wrong points could match.
    #[error("{0}")]
    Rounding(String),
    /// Writing a file would destroy something that may exist nowhere else.
    #[error("{}: {what}, and would be overwritten", path.display())]
    Overwrite { path: PathBuf, what: String },
    /// A search found more matches than the caller allowed it to hold in memory.
    #[error("more than {budget} matches; use a smaller radius or fewer queries")]
    TooManyMatches { budget: u64 },
    /// [`Progress::cancelled`](crate::Progress::cancelled) asked for the work to stop.
    #[error("interrupted")]
    Cancelled,
}

impl Error {
    /// For `map_err`: names the file that an I/O error is about.
    pub fn io(path: &Path) -> impl Fn(io::Error) -> Self + '_ {
        move |cause| Self::Io { path: path.to_owned(), cause }
    }

    /// For `map_err`: says that the lock on `path` could not be taken, so that nothing was written.
    #[doc(hidden)]
    pub fn lock(path: &Path) -> impl Fn(io::Error) -> Self + '_ {
        move |cause| {
            let problem = format!(
                "it cannot be locked against other writers ({cause}), so nothing was changed; use a directory that you \
                 can write to, on a file system with locks"
            );
            Self::Io { path: path.to_owned(), cause: io::Error::new(cause.kind(), problem) }
        }
    }

    /// An [`Error::Format`] about the file at `path`.
    pub fn format(path: &Path, problem: impl ToString) -> Self {
        Self::Format { path: path.to_owned(), problem: problem.to_string() }
    }
}

/// Returns [`Error::Invalid`] with a formatted message unless the condition holds.
#[doc(hidden)]
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Invalid(format!($($message)+)).into());
        }
    };
}
