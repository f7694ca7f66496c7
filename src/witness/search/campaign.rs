//! The search in one group of functions: which script to play next, and whose steps pay for it.
//!
//! Each function with an open check has an account, sized by its own code. They take turns. A turn
//! plays what earlier runs have put on the account's agenda, or else varies a case that has reached
//! the function, or else tries to reach it.
//!
//! A gap is closed by the secant method. A script is grown a little in some way; if that narrows the
//! gap, it is grown by as much as would close it, and by half of that if the program refuses. Such
//! runs are long, and have an account of their own.

use std::collections::VecDeque;

use fastrand::Rng;
use rustc_hash::FxHashSet;

use super::client::{Client, Terms};
use super::corpus::{Approach, Case, CaseId, Corpus, News};
use super::exhibits::Gallery;
use super::groups::Group;
use super::interface::{CallId, Part};
use super::mutation::Mutator;
use super::script::{Growth, Script};
use crate::concrete::{Attempt, Cell, Mode};
use crate::ir::{FunctionId, Site};
use crate::program::Stack;

/// The steps of a function: so many, and so many for each of its first instructions.
const STEPS_PER_FUNCTION: u64 = 30_000;
const STEPS_PER_INSTRUCTION: u64 = 2_000;
const MOST_INSTRUCTIONS: u64 = 400;
/// Those of a group on top, for any of its cases and for closing gaps.
const COMMON_STEPS: u64 = 2_000_000;
const STRETCHING_STEPS: u64 = 3_000_000;
/// What an account earns by a run that takes a new way or gives a new answer. Rewards at
/// most double the steps of a group.
const REWARD: u64 = 10_000;
/// A call that allocates for a handle is once made so many times, since a table grows in leaps.
const CROWD: usize = 130;
/// A run may take so many steps, and so many times those of the case that it was made from.
const SHORT_RUN: u64 = 20_000;
const RUN_GROWTH: u64 = 4;
/// The scales of open inputs. Small ones come first, for their short traces.
const SCALES: [i64; 24] =
    [1, 2, 4, 4, 8, 2, 4, 16, 8, 4, 2, 100, 4, 8, 16, 300, 2, 4, 8, 1 << 32, 4, 8, 16, 5000];
/// A case that has taken a new way is varied so many times at once.
const BURST: usize = 4;

struct Account {
    /// `None` for the common account.
    function: Option<FunctionId>,
    balance: u64,
    agenda: VecDeque<Trial>,
    /// The calls that lead to the function, and the functions on the way, nearest first.
    routes: Option<(Vec<CallId>, Vec<FunctionId>)>,
}

/// A script that is waiting to be played.
struct Trial {
    script: Script,
    parent: Option<CaseId>,
    /// What the case that it was made from has cost.
    cost: u64,
    stretch: Option<Stretch>,
}

/// How a script was grown from `base`, to close a gap.
struct Stretch {
    base: Script,
    approach: Approach,
    growth: Growth,
    amount: usize,
}

pub struct Campaign<'a> {
    group: &'a Group<'a>,
    client: Client<'a>,
    gallery: Gallery<'a>,
    corpus: Corpus,
    words: Vec<Vec<Cell>>,
    random: Rng,
    accounts: Vec<Account>,
    stretching: u64,
    /// The calls that have been made to fail, the first time that a run makes them or a later one.
    failed: FxHashSet<((Site, Stack), bool)>,
    /// The calls that have been made in a crowd.
    crowded: FxHashSet<CallId>,
    /// What is left to give as rewards.
    purse: u64,
    runs: usize,
    /// The steps so far, and those at the last run that did something new.
    spent: u64,
    spent_at_news: u64,
}

impl<'a> Campaign<'a> {
    pub fn new(group: &'a Group<'a>, client: Client<'a>, gallery: Gallery<'a>) -> Self {
        let context = client.machine.context;
        let scaled = |steps: u64| steps / 100 * u64::from(context.options.effort.unwrap_or(100));
        let account = |function, steps| Account {
            function,
            balance: scaled(steps),
            agenda: VecDeque::new(),
            routes: None,
        };
        let own = group.aims.iter().map(|&function| {
            let size =
                (context.program.body(function).instructions.len() as u64).min(MOST_INSTRUCTIONS);
            account(Some(function), STEPS_PER_FUNCTION + STEPS_PER_INSTRUCTION * size)
        });
        let accounts: Vec<_> = [account(None, COMMON_STEPS)].into_iter().chain(own).collect();
        let stretching =
            scaled(STRETCHING_STEPS) + accounts.iter().map(|own| own.balance).sum::<u64>() / 4;
        let purse = accounts.iter().map(|own| own.balance).sum();
        Self {
            group,
            words: group.words(),
            client,
            gallery,
            corpus: Corpus::default(),
            random: Rng::with_seed(1),
            accounts,
            stretching,
            failed: FxHashSet::default(),
            crowded: FxHashSet::default(),
            purse,
            runs: 0,
            spent: 0,
            spent_at_news: 0,
        }
    }

    /// Searches until the steps are spent, or until it has long found nothing new.
    pub fn conduct(mut self) -> Gallery<'a> {
        let patience = self.accounts.iter().map(|account| account.balance).sum::<u64>() / 6;
        let mut active: Vec<usize> = (0..self.accounts.len()).collect();
        while !active.is_empty() && !self.client.interface.calls.is_empty() {
            for &account in &active {
                self.take_turn(account);
                let inputs = &self.client.machine.inputs;
                // A program that reads nothing has only its failures to try.
                let is_closed = !self.client.machine.context.library
                    && self.client.interface.calls.len() == 1
                    && inputs.draws == 0;
                let patience = if is_closed { patience / 16 } else { patience };
                if is_closed && self.failed.is_empty()
                    || self.spent > 2 * self.spent_at_news + patience
                {
                    return self.gallery;
                }
            }
            active.retain(|&account| self.accounts[account].balance > 0);
        }
        self.gallery
    }

    fn mutator(&mut self) -> Mutator<'_> {
        Mutator {
            interface: self.client.interface,
            corpus: &self.corpus,
            words: &self.words,
            random: &mut self.random,
        }
    }

    fn take_turn(&mut self, account: usize) {
        let mut trial =
            self.accounts[account].agenda.pop_front().unwrap_or_else(|| self.plan(account));
        // Only the first run of a program may be long, in case every run is.
        let is_first = self.runs == 0 && !self.client.machine.context.library;
        let steps = if is_first { self.stretching } else { SHORT_RUN + RUN_GROWTH * trial.cost };
        let mut cost = self.play(&trial, steps, account);
        let balance = &mut self.accounts[account].balance;
        *balance = balance.saturating_sub(if is_first { 0 } else { cost });
        while let Some((next, steps)) = self.stretch_further(trial, cost) {
            cost = self.play(&next, steps.min(self.stretching), account);
            (trial, self.stretching) = (next, self.stretching.saturating_sub(cost));
        }
    }

    /// The script for a turn with nothing on its agenda.
    fn plan(&mut self, account: usize) -> Trial {
        let (group, interface) = (self.group, self.client.interface);
        let function = self.accounts[account].function;
        let routes = self.accounts[account].routes.take();
        let (goals, way) = routes.unwrap_or_else(|| {
            function.map(|own| group.routes(own, interface)).unwrap_or_default()
        });
        let nearest = way.iter().copied().find(|&own| self.corpus.has_reached(own));
        let is_reached = nearest.is_some() && nearest == function;
        let picked = match nearest {
            Some(nearest) => {
                self.corpus.pick(nearest, &self.client.machine.meters, &mut self.random)
            }
            None => None,
        };
        let tries_anew = function.is_some()
            && (picked.is_none() || self.random.u32(..12) < if is_reached { 2 } else { 5 });
        let picked = picked
            .filter(|_| !tries_anew)
            .or_else(|| Some((self.corpus.any(&mut self.random)?, None)));
        let goal = match goals.len() {
            0 => self.random.usize(..interface.calls.len()),
            count => goals[self.random.usize(..count).min(self.random.usize(..count))],
        };
        let trial = match picked {
            Some((case, Some(approach))) if self.random.u32(..4) > 0 => self.probe(case, approach),
            Some((case, _)) if !tries_anew || self.random.bool() => {
                Some(self.derive(case, |mutator, case| match tries_anew {
                    true => mutator.extend(case, goal),
                    false => mutator.vary(case, &goals),
                }))
            }
            _ => None,
        };
        self.accounts[account].routes = Some((goals, way));
        trial.unwrap_or_else(|| Trial {
            script: self.mutator().fresh(goal),
            parent: None,
            cost: 0,
            stretch: None,
        })
    }

    fn derive(
        &mut self,
        parent: CaseId,
        make: impl FnOnce(&mut Mutator<'_>, &Case) -> Script,
    ) -> Trial {
        let mut mutator = self.mutator();
        let case = &mutator.corpus.cases[parent];
        Trial {
            script: make(&mut mutator, case),
            parent: Some(parent),
            cost: case.cost,
            stretch: None,
        }
    }

    /// Grows a case a little, to see whether that narrows a gap.
    fn probe(&mut self, parent: CaseId, approach: Approach) -> Option<Trial> {
        let Case { script: base, cost, .. } = &self.corpus.cases[parent];
        let is_main =
            |turn: usize| self.client.interface.calls[base.turns[turn].call].part == Part::Main;
        let repeats = base.turns.len() > 1 || base.turns.len() == 1 && !is_main(0);
        let growth = base
            .some_growth(repeats, &mut self.random)
            .filter(|own| !matches!(*own, Growth::Turn(turn, _) if is_main(turn)))?;
        let amount = self.random.usize(1..=3);
        let stretch = Stretch { base: base.clone(), approach, growth, amount };
        Some(Trial {
            script: base.grown(growth, amount)?,
            parent: Some(parent),
            cost: *cost,
            stretch: Some(stretch),
        })
    }

    /// What follows from a trial that was to narrow a gap, and has just taken so many steps.
    fn stretch_further(&mut self, trial: Trial, cost: u64) -> Option<(Trial, u64)> {
        let Stretch { base, approach, growth, amount } =
            trial.stretch.filter(|_| self.stretching > 0)?;
        let meter = self.client.machine.meters.all[approach.meter];
        if !meter.is_gauged
            || !self.client.symptoms.is_empty() && self.gallery.has_shown(meter.site)
        {
            return None;
        }
        let (base, base_cost, gap, next) = match meter.gap.filter(|&gap| gap < approach.gap) {
            Some(gap) => {
                let needed = ((gap as usize + 1) * amount).div_ceil((approach.gap - gap) as usize);
                (self.client.recording(&trial.script), cost, gap, needed)
            }
            None if amount > 3 => (base, trial.cost, approach.gap, amount / 2),
            None => return None,
        };
        let each = cost.saturating_sub(trial.cost) / amount as u64 + 16;
        let steps = SHORT_RUN + 2 * base_cost + RUN_GROWTH * each * next as u64;
        // A branch that has not turned is less of a lead than an access near its bound.
        let share = if meter.branch.is_some() { 16 } else { 2 };
        let script = (each * (next as u64) <= self.stretching / share)
            .then(|| base.grown(growth, next))??;
        let stretch =
            Stretch { base, approach: Approach { gap, ..approach }, growth, amount: next };
        Some((Trial { script, parent: None, cost: base_cost, stretch: Some(stretch) }, steps))
    }

    /// Plays a script and learns from it. Gives the steps that this took.
    fn play(&mut self, trial: &Trial, steps: u64, account: usize) -> u64 {
        let scale =
            SCALES[self.runs % if self.runs < 4 * SCALES.len() { 11 } else { SCALES.len() }];
        self.client.play(&trial.script, Terms { mode: Mode::Search, scale, steps, stop: None });
        let cost = self.client.machine.steps + self.client.machine.meters.touched.len() as u64;
        (self.runs, self.spent) = (self.runs + 1, self.spent + cost);
        trial.parent.into_iter().for_each(|parent| self.corpus.cases[parent].spent += cost);
        let mut news =
            self.corpus.absorb(&mut self.client.machine.meters, cost, self.group.is_open);
        if self.client.machine.inputs.novel.is_some() {
            news = news.max(News::Count);
        }
        let attempts = self.untried_attempts();
        let suspects = self.gallery.suspects(&self.client, news == News::Way);
        if news > News::None
            || !attempts.is_empty()
            || !suspects.is_empty()
            || !self.client.machine.inputs.hints.is_empty()
        {
            let script = self.client.recording(&trial.script);
            self.follow_up(&script, news, &attempts, cost, account);
            if self.gallery.examine(&self.client, &script, &suspects) {
                self.spent_at_news = self.spent;
            }
        }
        cost
    }

    /// The calls of the last run that no run has made fail.
    fn untried_attempts(&mut self) -> Vec<Attempt> {
        let attempts = &self.client.machine.inputs.attempts;
        if attempts.iter().any(|attempt| attempt.has_failed) {
            return Vec::new();
        }
        let mut met = FxHashSet::default();
        let is_untried =
            |attempt: &Attempt| self.failed.insert((attempt.place, met.insert(attempt.place)));
        attempts.iter().copied().filter(is_untried).collect()
    }

    /// Keeps a script if it is news, and puts what it suggests on an agenda.
    fn follow_up(
        &mut self,
        script: &Script,
        news: News,
        attempts: &[Attempt],
        cost: u64,
        account: usize,
    ) {
        let inputs = &self.client.machine.inputs;
        let mut scripts: Vec<_> =
            attempts.iter().filter_map(|&attempt| script.failing(attempt)).collect();
        scripts.extend(inputs.hints.iter().filter_map(|hint| script.following(hint)));
        // Each new state of a parser is tried at the end of its input, and with more to come.
        if let Some(spot) = inputs.novel.map(|input| inputs.spot(input)) {
            scripts.extend([0, 6].into_iter().filter_map(|open| script.cut(spot, open)));
        }
        let parent = (news > News::None).then(|| self.admit(script, cost));
        let mut trials: Vec<_> = scripts
            .into_iter()
            .map(|script| Trial { script, parent, cost, stretch: None })
            .collect();
        if let Some(parent) = parent.filter(|_| news >= News::Count) {
            self.spent_at_news = self.spent;
            for _ in 0..if news == News::Way { BURST } else { 1 } {
                trials.push(self.derive(parent, |mutator, case| mutator.vary(case, &[])));
            }
        }
        trials.extend(self.crowd(script, cost));
        let is_frontier = |own: &Account| {
            own.function.is_some() && own.function == self.corpus.frontier && own.balance > cost
        };
        let payer = self.corpus.frontier.and_then(|_| self.accounts.iter().position(is_frontier));
        let payer = &mut self.accounts[payer.unwrap_or(account)];
        let is_rewarded = news == News::Way || self.client.machine.inputs.novel.is_some();
        let reward = if is_rewarded { REWARD.min(self.purse) } else { 0 };
        (payer.balance, self.purse) = (payer.balance + reward, self.purse - reward);
        payer.agenda.extend(trials);
    }

    /// The script with its last call made many times over, if that is one which may fill a table.
    fn crowd(&mut self, script: &Script, cost: u64) -> Option<Trial> {
        let (last, client) = (script.turns.len().checked_sub(1)?, &self.client);
        let (call, attempts) = (script.turns[last].call, &client.machine.inputs.attempts);
        let (own, is_clean) =
            (&client.interface.calls[call], client.completed > last && !script.has_failures());
        let fills = own.needs().count() == 1
            && own.result.is_none()
            && attempts.iter().any(|attempt| attempt.turn == last);
        (is_clean && fills && self.crowded.insert(call)).then_some(())?;
        let script = script.grown(Growth::Turn(last, true), CROWD)?;
        Some(Trial {
            script,
            parent: None,
            cost: cost.min(SHORT_RUN / 32) * CROWD as u64 / RUN_GROWTH,
            stretch: None,
        })
    }

    fn admit(&mut self, script: &Script, cost: u64) -> CaseId {
        let (id, client) = (self.corpus.cases.len(), &self.client);
        let completed = client.completed.min(script.turns.len());
        if completed == script.turns.len() && completed <= 6 && !script.has_failures() {
            let mut kinds = client.last_holdings.clone();
            kinds.dedup();
            kinds
                .into_iter()
                .for_each(|kind| self.corpus.suppliers.entry(kind).or_default().push(id));
        }
        let attempts =
            client.machine.inputs.attempts.iter().map(|own| (own.turn, own.ordinal)).collect();
        self.corpus.cases.push(Case {
            script: script.clone(),
            completed,
            attempts,
            cost,
            spent: 0,
        });
        id
    }
}
