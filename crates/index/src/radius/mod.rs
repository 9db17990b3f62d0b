//! Helps to choose a radius.

mod advice;
mod hint;
mod profile;

pub use self::advice::{RadiusAdvice, RadiusRow};
pub use self::hint::RadiusHint;
pub use self::profile::RadiusProfile;
