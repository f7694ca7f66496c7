//! The inputs of a concrete run, which are decided as late as they can be.
//!
//! An input that its [tape](super::tape) leaves open starts as a range. A comparison with a number
//! narrows the range to one side, and any other use picks a value in it. So a run gets through the
//! program's own validation, and meets `x == 12345` as often as `x == 0`, with no solver.
//!
//! An input that the tape fixes still travels under its own name. A comparison that has only ever
//! gone one way then leaves a [`Hint`] on how to turn it, which is the input-to-state correspondence
//! of Aschermann and others ("Redqueen").

use std::num::NonZeroU32;
use std::rc::Rc;

use fastrand::Rng;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::ranges::{Leaning, Range, Test};
use super::tape::{Attempt, Hint, Key, Spot, Stream, Tape};
use super::values::Word;
use crate::ir::Site;
use crate::program::Stack;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Input(NonZeroU32);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// A number from the world outside.
    Number,
    /// A byte of a text, a file or a packet.
    Character,
    /// A value that a library's caller chooses, and that a contract could restrict.
    Argument,
    /// The result of a function that the program does not define, which may have a contract too.
    Guess,
}

/// What a run has done to check an argument.
#[derive(Clone, Copy, Default)]
pub struct Scrutiny {
    pub comparisons: u32,
    /// Whether one of them has set a bound on it, other than to end a loop.
    pub is_guarded: bool,
    /// The last turn in which it has ended a loop.
    pub loop_turn: Option<usize>,
}

/// One question that an instruction asks of inputs. The number tells its questions apart.
pub type Question = (Site, i32);

#[derive(Clone)]
struct Entry {
    range: Range,
    /// The least and the greatest value that its source can give.
    limits: (i64, i64),
    purpose: Purpose,
    reel: u32,
    position: u32,
    /// Set if it is no cell, but the number that so many characters from there on spell.
    digits: Option<u16>,
    asked: SmallVec<[Question; 1]>,
    scrutiny: Scrutiny,
}

/// A stream that a run reads.
#[derive(Clone)]
struct Reel {
    turn: usize,
    stream: Stream,
    used: usize,
    leaning: Leaning,
    /// Whether one of its values has been compared with zero.
    seeks_zero: bool,
}

/// How a question has been answered in all runs, with no and with yes.
#[derive(Clone, Copy, Default)]
struct Record {
    seen: [bool; 2],
    hints: u8,
    /// How often a run chose the answer, and how often the program then ended with no further choice.
    chosen: [u32; 2],
    ended: [u32; 2],
}

#[derive(Clone)]
pub struct Inputs {
    entries: Vec<Entry>,
    reels: Vec<Reel>,
    /// The turn's own tape, and where its reels and attempts start.
    tape: Rc<Tape>,
    turn: usize,
    first_reel: usize,
    first_attempt: usize,
    pub attempts: Vec<Attempt>,
    pub hints: Vec<Hint>,
    /// Grows with each input that any run draws.
    pub draws: u64,
    /// Whether the run has gone by a [guess](Purpose::Guess).
    pub has_guessed: bool,
    /// The last input to give an answer that has never been seen before.
    pub novel: Option<Input>,
    latest_choice: Option<(Question, bool)>,
    /// Whether the run is only had again for its trace, and so needs plain numbers.
    is_replay: bool,
    /// How far from zero a value is picked.
    scale: i64,
    pub random: Rng,
    records: FxHashMap<Question, Record>,
    /// How many cases of each `switch` have been tried, in all runs.
    rotations: FxHashMap<Site, usize>,
}

/// A question leaves so many hints, in case the first do not get as far again.
const MOST_HINTS: u8 = 2;
/// A text that is too short for a read is made longer by at most so many bytes.
const MOST_MISSING: u64 = 8192;
/// A text that no tape gives has at most so many characters.
const LONGEST_NEW_TEXT: i64 = 300;

impl Input {
    fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

impl Entry {
    fn value(&self) -> i64 {
        self.range.nearest(if self.purpose == Purpose::Character { b'a'.into() } else { 0 })
    }
}

/// Runs and their tapes.
impl Inputs {
    pub fn new(seed: u64) -> Self {
        let (entries, reels, tape, attempts, hints, records, rotations) = Default::default();
        Self {
            entries,
            reels,
            tape,
            turn: 0,
            first_reel: 0,
            first_attempt: 0,
            attempts,
            hints,
            draws: 0,
            has_guessed: false,
            novel: None,
            latest_choice: None,
            is_replay: false,
            scale: 1,
            random: Rng::with_seed(seed),
            records,
            rotations,
        }
    }

    /// Starts another run, which profits from what the earlier ones met.
    pub fn restart(&mut self, scale: i64, is_replay: bool) {
        self.entries.clear();
        self.reels.clear();
        self.attempts.clear();
        self.hints.clear();
        (self.novel, self.latest_choice, self.has_guessed) = (None, None, false);
        (self.scale, self.is_replay) = (scale, is_replay);
        self.begin_turn(0, Rc::default());
    }

    pub fn begin_turn(&mut self, turn: usize, tape: Rc<Tape>) {
        (self.turn, self.tape) = (turn, tape);
        (self.first_reel, self.first_attempt) = (self.reels.len(), self.attempts.len());
    }

    /// Takes note that the program has ended with no fault.
    pub fn note_end(&mut self) {
        if let Some((question, answer)) = self.latest_choice {
            self.records.entry(question).or_default().ended[usize::from(answer)] += 1;
        }
    }

    /// The tapes of the first so many turns, from which the same run can be had again.
    pub fn tapes(&self, turns: usize) -> Vec<Tape> {
        let mut streams: Vec<Stream> = self.reels.iter().map(|reel| reel.stream.clone()).collect();
        for entry in self.entries.iter().filter(|entry| entry.digits.is_none()) {
            streams[entry.reel as usize].cells[entry.position as usize] = Some(entry.value());
        }
        let mut tapes = vec![Tape::default(); turns];
        for (reel, mut stream) in self.reels.iter().zip(streams).filter(|own| own.0.turn < turns) {
            stream.cells.truncate(reel.used);
            tapes[reel.turn].streams.push(stream);
        }
        for attempt in self.attempts.iter().filter(|own| own.has_failed && own.turn < turns) {
            tapes[attempt.turn].failures.push(attempt.ordinal);
        }
        tapes
    }

    pub fn spot(&self, input: Input) -> Spot {
        let entry = &self.entries[input.index()];
        let reel = &self.reels[entry.reel as usize];
        Spot { turn: reel.turn, key: reel.stream.key, position: entry.position as usize }
    }
}

/// Reading inputs.
impl Inputs {
    fn reel(&mut self, key: Key) -> usize {
        let own = self.reels[self.first_reel..].iter().rposition(|reel| reel.stream.key == key);
        own.map(|index| self.first_reel + index).unwrap_or_else(|| {
            let stream = self.tape.stream(key).cloned().unwrap_or_else(|| Stream::new(key));
            let leaning = match self.random.u32(..10) {
                0 => Leaning::Least,
                1 | 2 => Leaning::Greatest,
                _ => Leaning::Neither,
            };
            self.reels.push(Reel { turn: self.turn, stream, used: 0, leaning, seeks_zero: false });
            self.reels.len() - 1
        })
    }

    fn next(&mut self, reel: usize, (low, high): (i64, i64), purpose: Purpose) -> Word {
        let Reel { stream, used, .. } = &mut self.reels[reel];
        if *used == stream.cells.len() {
            stream.cells.push(None);
        }
        let given = stream.cells[*used].filter(|value| (low..=high).contains(value));
        let entry = Entry {
            range: given.map_or(Range::new(low, high), |value| Range::new(value, value)),
            limits: (low, high),
            purpose,
            reel: reel as u32,
            position: *used as u32,
            digits: None,
            asked: SmallVec::new(),
            scrutiny: Scrutiny::default(),
        };
        (*used, stream.is_fixed) = (*used + 1, low == high);
        self.draws += 1;
        if self.is_replay { Word::Number(entry.value()) } else { self.name(entry) }
    }

    fn name(&mut self, entry: Entry) -> Word {
        self.entries.push(entry);
        Word::Input(Input(NonZeroU32::MIN.saturating_add(self.entries.len() as u32 - 1)))
    }

    /// The number that so many characters from `first` on have been read as.
    pub fn numeral(&mut self, value: i64, first: Input, digits: usize) -> Word {
        let (range, limits) = (Range::new(value, value), (i64::MIN, i64::MAX));
        let first = self.entries[first.index()].clone();
        self.name(Entry {
            range,
            limits,
            purpose: Purpose::Number,
            digits: Some(digits as u16),
            ..first
        })
    }

    /// How many sources the run has read, which a new one is sought among.
    pub fn sources(&self) -> usize {
        self.reels.len()
    }

    /// The source of the next text that the call at `site` reads.
    pub fn next_text(&self, site: Site) -> Key {
        let last =
            self.reels[self.first_reel..].iter().rev().find_map(|reel| match reel.stream.key {
                Key::Text(own, number) if own == site => Some(number + 1),
                _ => None,
            });
        Key::Text(site, last.unwrap_or(0))
    }

    /// The next input of a source.
    pub fn draw(&mut self, key: Key, limits: (i64, i64), purpose: Purpose) -> Word {
        let reel = self.reel(key);
        self.next(reel, limits, purpose)
    }

    /// A new number that the call at `place` gives.
    pub fn fresh(&mut self, low: i64, high: i64, place: (Site, Stack)) -> Word {
        self.draw(Key::Call(place.0, place.1), (low, high), Purpose::Number)
    }

    /// One of `count` alternatives, each as likely as the other.
    pub fn choose(&mut self, key: Key, count: usize) -> usize {
        let (reel, picked) = (self.reel(key), self.random.usize(..count));
        let Reel { stream, used, .. } = &mut self.reels[reel];
        if *used == stream.cells.len() {
            stream.cells.push(None);
        }
        (*used, stream.is_choice) = (*used + 1, true);
        let cell = stream.cells[*used - 1].get_or_insert(picked as i64);
        cell.rem_euclid(count as i64) as usize
    }

    /// All the values of a source whose length is an input too.
    pub fn text(
        &mut self,
        key: Key,
        (shortest, longest): (usize, usize),
        limits: (i64, i64),
        purpose: Purpose,
    ) -> Vec<Word> {
        let (reel, fresh) = (
            self.reel(key),
            self.random.i64(
                0..=if self.scale > LONGEST_NEW_TEXT { LONGEST_NEW_TEXT / 8 } else { self.scale },
            ),
        );
        let Reel { stream, used, .. } = &mut self.reels[reel];
        let length = if stream.is_text { stream.cells.len() } else { fresh as usize };
        stream.cells.resize(length.min(longest).max(shortest), None);
        (stream.is_text, *used, self.draws) = (true, 0, self.draws + 1);
        let next = |position: usize| {
            let Reel { stream, used, .. } = &mut self.reels[reel];
            // The padding in a long text needs no names.
            match stream.cells[position.saturating_sub(3)..=position] {
                [Some(a), Some(b), Some(c), Some(d)]
                    if [a, b, c] == [d; 3] && (limits.0..=limits.1).contains(&d) =>
                {
                    *used += 1;
                    Word::Number(d)
                }
                _ => self.next(reel, limits, purpose),
            }
        };
        let length = length.min(longest).max(shortest);
        (0..length).map(next).collect()
    }

    /// Whether the call at `place` fails.
    pub fn fails(&mut self, place: (Site, Stack)) -> bool {
        let ordinal = (self.attempts.len() - self.first_attempt) as u32;
        let has_failed = self.tape.failures.contains(&ordinal);
        self.attempts.push(Attempt { turn: self.turn, ordinal, place, has_failed });
        has_failed
    }
}

/// Deciding inputs.
impl Inputs {
    pub fn bounds(&self, input: Input) -> (i64, i64) {
        let range = &self.entries[input.index()].range;
        (range.low, range.high)
    }

    pub fn purpose(&self, input: Input) -> Purpose {
        self.entries[input.index()].purpose
    }

    /// The least value that its source can give.
    pub fn floor(&self, input: Input) -> i64 {
        self.entries[input.index()].limits.0
    }

    /// Keeps an input within bounds, if it can lie there.
    pub fn confine(&mut self, input: Input, low: i64, high: i64) {
        let range = &mut self.entries[input.index()].range;
        if range.admits(low.into()) && range.admits(high.into()) {
            (range.low, range.high) = (low, high);
        }
    }

    fn sample(&mut self, input: Input) -> i64 {
        let entry = &self.entries[input.index()];
        let leaning = self.reels[entry.reel as usize].leaning;
        match entry.purpose {
            Purpose::Character => entry.range.character(leaning, &mut self.random),
            _ => entry.range.number(leaning, self.scale, &mut self.random),
        }
    }

    /// The value of an input, which is picked now if it has none.
    #[inline]
    pub fn pin(&mut self, input: Input) -> i64 {
        let (low, high) = self.bounds(input);
        self.has_guessed |= self.purpose(input) == Purpose::Guess;
        if low == high {
            return low;
        }
        let value = self.sample(input);
        self.confine(input, value, value);
        value
    }

    /// Whether an input passes a test.
    pub fn test(&mut self, input: Input, test: Test, question: Question) -> bool {
        let entry = &mut self.entries[input.index()];
        self.has_guessed |= entry.purpose == Purpose::Guess;
        let answer = match entry.range.truth(test) {
            Some(answer) => answer,
            // A loop would move a bound by one in each round, and soon end.
            None if entry.asked.contains(&question) => test.holds(self.pin(input)),
            None => {
                entry.asked.push(question);
                let answer = self.steer(input, test, question);
                self.entries[input.index()].range.narrow(test, answer);
                answer
            }
        };
        self.observe(input, test, question, answer);
        answer
    }

    /// Chooses the answer to a test that can go both ways.
    fn steer(&mut self, input: Input, test: Test, question: Question) -> bool {
        let Entry { purpose, reel, .. } = self.entries[input.index()];
        let Record { seen, chosen, ended, .. } = *self.records.entry(question).or_default();
        let is_letter = purpose == Purpose::Character && matches!(test, Test::Equal(_));
        // A loop that compares with a word has just matched one of its letters.
        let is_spelling = is_letter
            && matches!(self.latest_choice, Some((last, true)) if last.0 == question.0 && last != question);
        let is_free = self.reels[reel as usize].leaning == Leaning::Neither
            && (is_letter || purpose != Purpose::Character);
        let wish = match self.random.u32(..8) {
            0..4 if seen[0] != seen[1] => seen[0],
            0..6 if is_spelling => true,
            6..8 if is_free => self.random.bool(),
            _ => test.holds(self.sample(input)),
        };
        // An answer that mostly ends the program becomes ever less likely.
        let (chosen, ended) = (chosen[usize::from(wish)], ended[usize::from(wish)]);
        let dares = purpose != Purpose::Number
            || 2 * ended <= chosen
            || (0..3).all(|_| self.random.u32(..=chosen) >= ended);
        let answer = wish == dares;
        self.records.entry(question).or_default().chosen[usize::from(answer)] += 1;
        self.latest_choice = Some((question, answer));
        answer
    }

    /// Records an answer, and leaves a hint if there has never been the other.
    pub fn observe(&mut self, input: Input, test: Test, question: Question, answer: bool) {
        let Entry { limits, reel, purpose, digits, .. } = self.entries[input.index()];
        self.reels[reel as usize].seeks_zero |= matches!(test, Test::Equal(0));
        let other = i64::try_from(test.witness(!answer)).ok();
        let other = other.filter(|other| (limits.0..=limits.1).contains(other));
        if !self.record(Some(input), question, answer, other.is_some()) {
            return;
        }
        // A bound on a number is most often wrong by one, so its last value matters on both sides.
        let is_bound = matches!(test, Test::AtMost(_)) && purpose != Purpose::Character;
        for value in other.into_iter().chain(is_bound.then(|| test.witness(answer) as i64)) {
            let values = match digits {
                Some(_) => value.to_string().bytes().map(|digit| Some(digit.into())).collect(),
                None => vec![Some(value)],
            };
            self.hints.push(Hint {
                spot: self.spot(input),
                replaced: digits.unwrap_or(1).into(),
                values,
            });
        }
    }

    /// The same for whether the `length` characters from `first` on spell a word.
    pub fn observe_word(
        &mut self,
        first: Input,
        length: usize,
        word: &[u8],
        site: Site,
        answer: bool,
    ) {
        let name =
            word.iter().fold(0_i32, |name, &byte| name.wrapping_mul(31).wrapping_add(byte.into()));
        if self.record(Some(first), (site, name), answer, !answer) {
            let values = word.iter().map(|&byte| Some(byte.into())).collect();
            self.hints.push(Hint { spot: self.spot(first), replaced: length, values });
        }
    }

    /// The same for whether a text has had all the bytes that a call has asked for.
    pub fn observe_shortage(&mut self, key: Key, missing: u64, site: Site) {
        if self.record(None, (site, 0), missing == 0, (1..=MOST_MISSING).contains(&missing))
            && let Some(reel) = self.reels.iter().rfind(|reel| reel.stream.key == key)
        {
            let spot = Spot { turn: reel.turn, key, position: reel.used };
            self.hints.push(Hint { spot, replaced: 0, values: vec![None; missing as usize] });
        }
    }

    /// Says whether a hint is due, given that there can be one.
    fn record(
        &mut self,
        input: Option<Input>,
        question: Question,
        answer: bool,
        can_turn: bool,
    ) -> bool {
        let record = self.records.entry(question).or_default();
        if !std::mem::replace(&mut record.seen[usize::from(answer)], true) && answer {
            self.novel = input;
        }
        let is_due = can_turn && !record.seen[usize::from(!answer)] && record.hints < MOST_HINTS;
        record.hints += u8::from(is_due);
        is_due
    }

    /// Which of a `switch`'s cases to try. They take turns, so that even thousands are all met.
    pub fn next_case(&mut self, site: Site, count: usize) -> Option<usize> {
        (count > 0 && self.random.u32(..4) > 0).then(|| {
            let turn = self.rotations.entry(site).or_default();
            *turn += 1;
            if *turn <= count { *turn - 1 } else { self.random.usize(..count) }
        })
    }
}

/// What a run has learned about the arguments of a library's caller.
impl Inputs {
    pub fn scrutiny(&self, input: Input) -> Scrutiny {
        self.entries[input.index()].scrutiny
    }

    pub fn scrutinize(&mut self, input: Input, sets_bound: bool, ends_loop: bool) {
        let scrutiny = &mut self.entries[input.index()].scrutiny;
        scrutiny.comparisons += 1;
        scrutiny.is_guarded |= sets_bound;
        scrutiny.loop_turn = ends_loop.then_some(self.turn).or(scrutiny.loop_turn);
    }

    /// The arguments that have ended a loop in this turn.
    pub fn loop_bounds(&self) -> impl Iterator<Item = Input> {
        let inputs = (1..).filter_map(NonZeroU32::new).map(Input);
        let ends_loop = |(entry, _): &(&Entry, Input)| entry.scrutiny.loop_turn == Some(self.turn);
        self.entries.iter().zip(inputs).filter(ends_loop).map(|(_, input)| input)
    }

    /// Whether the program has looked for a terminator in the text that an input is part of.
    pub fn seeks_zero(&self, input: Input) -> bool {
        self.reels[self.entries[input.index()].reel as usize].seeks_zero
    }
}
