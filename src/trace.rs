//! What happened on one path, symbolic or concrete.

use std::collections::BTreeSet;

use crate::findings::Rule;
use crate::ir::{FunctionId, Site};
use crate::memory::{Origin, Source};
use crate::numeric::{Constraint, Dim, Linear};

#[derive(Clone, Debug)]
pub enum Happening {
    /// The two numbers that a comparison is given.
    Compared([Linear; 2]),
    /// Which way a branch went, and what that says.
    Branch(bool, Constraint),
    /// A `switch` goes to the case of this value, or to the default.
    Case(Option<Linear>),
    Call(FunctionId),
    Return,
    /// A library function returns a number from outside the program.
    Input(Linear),
    /// A library function reads a string of this length.
    Line(Linear),
    /// A library function reads this.
    Read(String),
    Remark(String),
    /// A library function fails, when the path's trail has this length.
    Fails(usize),
    /// A block comes to be, when the path's trail has this length. A heap block has a size.
    Born {
        origin: Origin,
        size: Option<Linear>,
        trail: usize,
    },
    Freed(Origin),
}

/// What ties a later failure on a path to an earlier one.
#[derive(Clone, Debug, PartialEq)]
pub enum Mark {
    /// The path has gone on past a fault of this rule.
    Rule(Rule),
    Block(Origin),
    /// A pointer, by the first name in its expression.
    Pointer(FunctionId, String),
    /// A failed call, by the length of the trail then. Its null may turn up under many names.
    Null(usize),
}

/// Newest first.
#[derive(Clone, Debug, Default)]
pub struct Trace {
    happenings: rpds::List<(Site, Happening)>,
    faults: rpds::List<Mark>,
    /// The results of calls that were not followed, where the program may see any outcome.
    answers: rpds::HashTrieSet<Dim>,
}

impl Trace {
    pub fn tell(&mut self, site: Site, happening: Happening) {
        self.happenings.push_front_mut((site, happening));
    }

    /// Newest first.
    pub fn happenings(&self) -> impl Iterator<Item = &(Site, Happening)> {
        self.happenings.iter()
    }

    pub fn mark(&mut self, mark: Mark) {
        if !self.has_mark(&mark) {
            self.faults.push_front_mut(mark);
        }
    }

    pub fn has_mark(&self, mark: &Mark) -> bool {
        self.faults.iter().any(|known| known == mark)
    }

    pub fn note_answer(&mut self, symbol: Dim) {
        self.answers.insert_mut(symbol);
    }

    /// The least exact source among the symbols that a decision is about. An answer is as good as an
    /// input, since a program that tests it expects each outcome.
    pub fn source_of(&self, decision: &Constraint) -> Source {
        let symbols = decision.expression().dims().filter(|own| !self.answers.contains(own));
        symbols.map(Source::of).max().unwrap_or(Source::Exact)
    }

    /// Whether a block has been freed, and the path has made no guess about its way since.
    pub fn is_forced_since_free(&self, origin: Origin) -> bool {
        let is_forced = |happening: &Happening| match happening {
            Happening::Branch(_, guard) => self.source_of(guard) == Source::Exact,
            Happening::Case(..) => false,
            _ => true,
        };
        let mut latest_first = self.happenings.iter().map(|entry| &entry.1);
        let is_free = |own: &Happening| matches!(own, Happening::Freed(freed) if *freed == origin);
        latest_first.find(|own| is_free(own) || !is_forced(own)).is_some_and(is_free)
    }

    /// The rules that the path has broken, and gone on.
    pub fn broken_rules(&self) -> impl Iterator<Item = Rule> + '_ {
        self.faults
            .iter()
            .filter_map(|mark| if let Mark::Rule(rule) = mark { Some(*rule) } else { None })
    }

    /// The length of the trail when the first block of an origin came to be.
    pub fn birth(&self, wanted: Origin) -> Option<usize> {
        let births = self.happenings.iter().filter_map(|entry| match entry.1 {
            Happening::Born { origin, trail, .. } if origin == wanted => Some(trail),
            _ => None,
        });
        births.last()
    }

    /// The conditions that the program itself has tested.
    pub fn guards(&self) -> impl Iterator<Item = &Constraint> {
        self.happenings.iter().filter_map(|entry| {
            if let Happening::Branch(_, guard) = &entry.1 { Some(guard) } else { None }
        })
    }

    fn branches(&self) -> impl Iterator<Item = (Site, &Linear)> {
        self.happenings.iter().filter_map(|(site, happening)| match happening {
            Happening::Branch(_, guard) => Some((*site, guard.expression())),
            _ => None,
        })
    }

    /// The branches whose conditions were not constants.
    pub fn open_branches(&self) -> impl Iterator<Item = Site> {
        self.branches().filter(|branch| branch.1.as_constant().is_none()).map(|branch| branch.0)
    }

    /// Whether no branch was met twice.
    pub fn is_loop_free(&self) -> bool {
        let mut seen = BTreeSet::new();
        self.branches().all(|branch| seen.insert(branch.0))
    }

    pub fn failed_calls(&self) -> usize {
        self.happenings.iter().filter(|entry| matches!(entry.1, Happening::Fails(_))).count()
    }

    /// Whether a branch since the latest failed call may have tested its result.
    pub fn may_know_of_failure(&self) -> bool {
        let mut since =
            self.happenings.iter().take_while(|entry| !matches!(entry.1, Happening::Fails(_)));
        since.any(|entry| matches!(&entry.1, Happening::Branch(_, guard) if guard.expression().as_constant().is_some()))
    }

    pub fn latest_failed_allocation(&self) -> Option<usize> {
        self.happenings.iter().find_map(|entry| {
            if let Happening::Fails(trail) = entry.1 { Some(trail) } else { None }
        })
    }
}
