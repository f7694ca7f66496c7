//! Makes a new script from those that are known.

use fastrand::Rng;

use super::corpus::{Case, Corpus};
use super::interface::{CallId, Interface, Kind, Part};
use super::script::{Growth, Script, Turn, edit};
use crate::concrete::Cell;

pub struct Mutator<'a> {
    pub interface: &'a Interface<'a>,
    pub corpus: &'a Corpus,
    /// The string literals of the code that is searched.
    pub words: &'a [Vec<Cell>],
    pub random: &'a mut Rng,
}

/// Calls are added only to scripts that are shorter than this.
const LONG_SCRIPT: usize = 24;
/// A handle is made from at most so many others in a row.
const DEEPEST_SUPPLY: u32 = 4;

impl Mutator<'_> {
    fn choose<T: Copy>(&mut self, items: &[T]) -> Option<T> {
        (!items.is_empty()).then(|| items[self.random.usize(..items.len())])
    }

    /// The shortest script that ends with a call.
    pub fn fresh(&mut self, call: CallId) -> Script {
        let mut script = Script::default();
        let main = self.interface.calls.iter().position(|call| call.part == Part::Main);
        script.turns.extend(main.filter(|&main| main != call).map(Turn::open));
        self.append(&mut script, call, DEEPEST_SUPPLY);
        script
    }

    /// A case with one or a few changes. `goals` are the calls that lead to the function in view.
    pub fn vary(&mut self, case: &Case, goals: &[CallId]) -> Script {
        let mut script = case.script.clone();
        if self.random.u32(..3) > 0 {
            script.clear_failures();
        }
        if self.random.u32(..12) == 0
            && let Some((turn, ordinal)) = self.choose(&case.attempts)
        {
            script.tape_mut(turn).into_iter().for_each(|tape| tape.failures.push(ordinal));
            return script;
        }
        let has_calls = self.interface.calls.iter().any(|call| call.is_free_standing());
        for round in 0..self.random.u32(1..=3).min(self.random.u32(1..=3)) {
            let is_about_calls = has_calls && self.random.u32(..5) < 2;
            if (is_about_calls || self.change_input(&mut script).is_none()) && has_calls {
                script.turns.truncate(if round == 0 { case.completed } else { usize::MAX });
                self.change_calls(&mut script, goals);
            }
        }
        script
    }

    /// A case followed by a call.
    pub fn extend(&mut self, case: &Case, call: CallId) -> Script {
        let mut script = case.script.clone();
        script.turns.truncate(case.completed);
        if script.turns.is_empty() || self.interface.calls[call].part == Part::Main {
            return self.fresh(call);
        }
        self.append(&mut script, call, DEEPEST_SUPPLY);
        script
    }

    fn change_input(&mut self, script: &mut Script) -> Option<()> {
        let turn = script.some_turn(self.random)?;
        let (spot, _) = script.some_spot(turn, self.random)?;
        match self.random.u32(..24) {
            0 => script.turns[turn] = Turn::open(script.turns[turn].call),
            // A piece of what the same source has read in another case.
            1 | 2 => {
                let donor = &self.corpus.cases[self.corpus.any(self.random)?].script;
                let cells = &donor.turns.iter().find_map(|turn| turn.tape.stream(spot.key))?.cells;
                let piece = cells
                    [self.random.usize(..=cells.len()).min(self.random.usize(..=cells.len()))..]
                    .iter();
                let own = &mut script.stream_mut(spot)?.cells;
                let at = if self.random.bool() { spot.position } else { own.len() };
                own.splice(at..at, piece.copied().take(64));
            }
            _ => edit(script.stream_mut(spot)?, spot.position, self.words, self.random),
        }
        Some(())
    }

    fn change_calls(&mut self, script: &mut Script, goals: &[CallId]) -> Option<()> {
        let calls = &self.interface.calls;
        let is_main = |turn: &Turn| calls[turn.call].part == Part::Main;
        let turn = script.some_turn(self.random).filter(|&turn| !is_main(&script.turns[turn]));
        match (self.random.u32(..16), turn) {
            (0 | 1, Some(turn)) => drop(script.turns.remove(turn)),
            (2..5, Some(turn)) if script.turns.len() < LONG_SCRIPT => {
                *script = script
                    .grown(Growth::Turn(turn, self.random.bool()), self.random.usize(1..=5))?;
            }
            (5, Some(turn)) => script.turns.push(script.turns[self.random.usize(..=turn)].clone()),
            (way, _) => {
                let call =
                    self.choose(goals).filter(|_| way < 10).or_else(|| self.related_call(script));
                let call = call.filter(|&call| calls[call].is_free_standing())?;
                let needs_main = calls.iter().any(|call| call.part == Part::Main);
                if needs_main && script.turns.is_empty()
                    || script.turns.len() >= LONG_SCRIPT && way % 4 != 0
                {
                    *script = self.fresh(call);
                    return Some(());
                }
                // The calls that came last may be what the new one prepares for.
                let later = script
                    .turns
                    .split_off(turn.filter(|_| way % 3 == 0).unwrap_or(script.turns.len()));
                self.append(script, call, DEEPEST_SUPPLY);
                script.turns.extend(later);
            }
        }
        // `main` runs only once.
        let mut index = 0;
        script.turns.retain(|turn| !is_main(turn) | (std::mem::replace(&mut index, 1) == 0));
        Some(())
    }

    /// A call, which mostly takes a handle that the script has.
    fn related_call(&mut self, script: &Script) -> Option<CallId> {
        let calls = &self.interface.calls;
        let has = |kind: Kind| {
            script.turns.iter().any(|turn| calls[turn.call].gives().any(|own| own == kind))
        };
        let tries: Vec<CallId> = (0..4).map(|_| self.random.usize(..calls.len())).collect();
        let is_related = |&call: &CallId| calls[call].needs().next().is_some_and(has);
        tries.iter().copied().find(is_related).or(tries.first().copied())
    }

    /// Adds a call, after those that make the handles which it needs.
    fn append(&mut self, script: &mut Script, call: CallId, depth: u32) {
        let calls = &self.interface.calls;
        let needs: Vec<Kind> = calls[call].needs().collect();
        for (position, &kind) in needs.iter().enumerate() {
            let wanted = needs[..=position].iter().filter(|&&other| other == kind).count();
            let given =
                script.turns.iter().filter(|turn| calls[turn.call].gives().any(|own| own == kind));
            let is_short = given.count() < wanted;
            if depth > 0 && (is_short || position > 0 && self.random.bool()) {
                self.supply(script, kind, depth - 1);
            }
        }
        if !matches!(calls[call].part, Part::Destructor(_) | Part::Setup) {
            script.turns.push(Turn::open(call));
        }
    }

    /// Adds calls that give a handle: those of a known case, or else new ones.
    fn supply(&mut self, script: &mut Script, kind: Kind, depth: u32) {
        let (corpus, interface) = (self.corpus, self.interface);
        let suppliers = corpus.suppliers.get(&kind).map_or(&[][..], Vec::as_slice);
        let known = [self.choose(suppliers), self.choose(suppliers)].into_iter().flatten();
        let known = known.map(|case| &corpus.cases[case]).min_by_key(|case| case.cost);
        if let Some(case) = known.filter(|_| self.random.u32(..4) > 0) {
            return script.turns.extend_from_slice(&case.script.turns[..case.completed]);
        }
        let makers = &interface.kinds[kind].makers;
        let few =
            [self.choose(makers), self.choose(makers), self.choose(makers)].into_iter().flatten();
        if let Some(maker) = few.min_by_key(|&maker| interface.calls[maker].needs().count()) {
            self.append(script, maker, depth);
        }
    }
}
