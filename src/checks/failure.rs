//! A check that a traced path may fail.

use super::subject::Subject;
use crate::ir::Site;
use crate::memory::{Loss, Origin};
use crate::numeric::Constraint;
use crate::program::{Check, Stack};
use crate::state::State;

/// A guard that lets an index go further past the end than this was not meant for the block.
pub const LARGEST_EXCESS: i128 = 256;

/// A check that a path may fail.
pub struct Failure {
    pub check: Check,
    pub stack: Stack,
    /// Where it shows: for a leak, where the last reference is lost.
    pub site: Site,
    pub state: State,
    /// What must hold for the check to pass.
    pub condition: Option<Constraint>,
    /// Whether the path cannot pass.
    pub certain: bool,
    pub subject: Subject,
}

impl Failure {
    pub fn new(
        check: Check,
        stack: Stack,
        state: &State,
        condition: Option<&Constraint>,
        certain: bool,
        subject: &Subject,
    ) -> Self {
        Self {
            check,
            stack,
            site: check.site,
            state: state.clone(),
            condition: condition.cloned(),
            certain,
            subject: subject.clone(),
        }
    }

    pub fn leak(check: Check, state: &State, origin: Origin, site: Site, loss: &Loss) -> Self {
        let subject = Subject::of_leak(origin, loss.size.clone());
        Self { site, ..Self::new(check, Stack::default(), state, None, true, &subject) }
    }
}
