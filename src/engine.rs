//! The analysis, as the command and the tests call it.

pub use crate::driver::{Progress, analyze};
pub(crate) use crate::driver::{Store, analyze_with};
pub use crate::explain::{Query, explain};
pub use crate::program::{Allocator, Deallocator, DomainChoice, Error, Feature, Options};
