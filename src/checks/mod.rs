//! The record of what runs see of each check, the preconditions that they infer, and their messages.

mod contract;
mod failure;
mod limits;
pub mod message;
mod recorder;
mod results;
mod subject;
mod sum;

pub use contract::LARGEST_PRECONDITION;
pub use failure::{Failure, LARGEST_EXCESS};
pub use limits::{Limits, Usage};
pub use recorder::Recorder;
pub use results::{Alarm, CheckResults, Precondition, Records, Sight, Skip};
pub use subject::{Direction, Span, Subject};
pub use sum::Sum;
