//! The scripts that are worth another look, by the function in which each has done something new.
//!
//! As in AFL, a script is kept if it takes a new way at a branch, or takes one a new number of
//! times, and each way remembers the cheapest script that takes it. A script is also kept if it comes
//! closer than any before to the end of a block at an open check, or to turning a branch that has
//! only gone one way.

use fastrand::Rng;
use rustc_hash::FxHashMap;

use super::interface::Kind;
use super::script::Script;
use crate::concrete::{Meter, Meters};
use crate::findings::Rule;
use crate::ir::FunctionId;
use crate::program::Check;

pub type CaseId = usize;

pub struct Case {
    pub script: Script,
    /// How many of its turns come back.
    pub completed: usize,
    /// How many of its calls could fail, in each turn.
    pub attempts: Vec<(usize, u32)>,
    pub cost: u64,
    /// The steps of all the scripts that were made from it.
    pub spent: u64,
}

/// What all runs together have met at one instruction.
#[derive(Clone, Copy, Default)]
struct Mark {
    /// For each way, a bit for each class of count, and the cheapest case with its cost.
    classes: [u8; 2],
    cheapest: [Option<(CaseId, u64)>; 2],
    closest: Option<(CaseId, u32)>,
    /// Whether its gap has had more than one value.
    varies: bool,
}

/// A reason to pick a case.
#[derive(Clone, Copy)]
enum Lead {
    Way(usize, usize),
    Count(CaseId),
    Gap(usize),
}

/// A case that has come closest at a meter.
#[derive(Clone, Copy)]
pub struct Approach {
    pub meter: usize,
    pub gap: u32,
}

/// How much a run has added, from least to most.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum News {
    #[default]
    None,
    /// It is cheaper or closer than another.
    Better,
    Count,
    Way,
}

#[derive(Default)]
pub struct Corpus {
    pub cases: Vec<Case>,
    marks: Vec<Mark>,
    leads: FxHashMap<FunctionId, Vec<Lead>>,
    /// The cases whose calls give a kind of handle.
    pub suppliers: FxHashMap<Kind, Vec<CaseId>>,
    /// The function in which the last run has taken a new way.
    pub frontier: Option<FunctionId>,
}

/// No gap that is wider is worth closing.
const WIDEST_GAP: u32 = 1 << 17;

fn class_of(count: u8) -> u8 {
    match count {
        0..=3 => 1 << count >> 1,
        4..8 => 8,
        _ => 16,
    }
}

impl Corpus {
    /// Takes in the meters of a run. If that is news, the next case to be added must be that run.
    pub fn absorb(
        &mut self,
        meters: &mut Meters,
        cost: u64,
        is_open: &dyn Fn(Check) -> bool,
    ) -> News {
        self.marks.resize(meters.all.len(), Mark::default());
        self.frontier = None;
        let mut news = News::None;
        for position in 0..meters.touched.len() {
            let index = meters.touched[position];
            news = news.max(self.absorb_counts(index, &meters.all[index], cost));
            let meter = &mut meters.all[index];
            let Some(gap) = meter.gap else { continue };
            meter.is_gauged = match meter.branch {
                Some(branch) => self.marks[branch as usize].classes.contains(&0),
                None => {
                    self.marks[index].closest.is_some()
                        || is_open(Check { site: meter.site, rule: Rule::BufferOverrun })
                }
            };
            if meter.is_gauged && gap < WIDEST_GAP {
                news = news.max(self.absorb_gap(index, meter.site.function, gap));
            }
        }
        news
    }

    fn absorb_counts(&mut self, index: usize, meter: &Meter, cost: u64) -> News {
        let (case, mark, mut news) = (self.cases.len(), &mut self.marks[index], News::None);
        for way in (0..2).filter(|&way| meter.counts[way] > 0) {
            let (class, function) = (class_of(meter.counts[way]), meter.site.function);
            if mark.classes[way] == 0 {
                self.leads.entry(function).or_default().push(Lead::Way(index, way));
                (news, self.frontier) = (News::Way, Some(function));
            } else if mark.classes[way] & class == 0 {
                self.leads.entry(function).or_default().push(Lead::Count(case));
                news = news.max(News::Count);
            }
            mark.classes[way] |= class;
            if mark.cheapest[way].is_none_or(|(_, least)| 3 * cost < 2 * least) {
                (mark.cheapest[way], news) = (Some((case, cost)), news.max(News::Better));
            }
        }
        news
    }

    fn absorb_gap(&mut self, index: usize, function: FunctionId, gap: u32) -> News {
        let mark = &mut self.marks[index];
        if mark.closest.is_none_or(|(_, least)| gap != least) && !mark.varies {
            mark.varies = mark.closest.is_some();
            // A gap that only a longer script would narrow looks constant at first.
            let times = if mark.varies { 3 } else { usize::from(gap > 0) };
            self.leads.entry(function).or_default().extend(vec![Lead::Gap(index); times]);
        }
        if mark.closest.is_some_and(|(_, least)| least <= gap) {
            return News::None;
        }
        mark.closest = Some((self.cases.len(), gap));
        News::Better
    }

    pub fn has_reached(&self, function: FunctionId) -> bool {
        self.leads.contains_key(&function)
    }

    /// A case that has done something in a function. Of a few, the least worked is taken.
    pub fn pick(
        &self,
        function: FunctionId,
        meters: &Meters,
        random: &mut Rng,
    ) -> Option<(CaseId, Option<Approach>)> {
        let leads = self.leads.get(&function).filter(|leads| !leads.is_empty())?;
        let follow = |lead: Lead| match lead {
            Lead::Way(index, way) => Some((self.marks[index].cheapest[way]?.0, None)),
            Lead::Count(case) => Some((case, None)),
            Lead::Gap(meter) => {
                let (case, gap) =
                    self.marks[meter].closest.filter(|_| meters.all[meter].is_gauged)?;
                Some((case, Some(Approach { meter, gap })))
            }
        };
        let few = (0..3).filter_map(|_| follow(leads[random.usize(..leads.len())]));
        few.min_by_key(|&(case, _)| self.cases[case].spent + self.cases[case].cost)
    }

    /// Any case. Of a few, the least worked is taken.
    pub fn any(&self, random: &mut Rng) -> Option<CaseId> {
        let count = Some(self.cases.len()).filter(|count| *count > 0)?;
        (0..3)
            .map(|_| random.usize(..count))
            .min_by_key(|&case| self.cases[case].spent + 4 * self.cases[case].cost)
    }
}
