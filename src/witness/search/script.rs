//! A sequence of calls with their inputs, and the edits that lead from one to the next.

use std::rc::Rc;

use fastrand::Rng;

use super::interface::CallId;
use crate::concrete::{Attempt, Cell, Hint, Spot, Stream, Tape};

#[derive(Clone)]
pub struct Turn {
    pub call: CallId,
    pub tape: Rc<Tape>,
}

#[derive(Clone, Default)]
pub struct Script {
    pub turns: Vec<Turn>,
    /// The tape of the destructors that follow.
    pub closing: Rc<Tape>,
}

/// A way to make a script longer, by any amount.
#[derive(Clone, Copy)]
pub enum Growth {
    /// Repeats so many cells.
    Cells(Spot, usize),
    /// Adds a multiple of this to a number.
    Number(Spot, i64),
    /// Repeats a call, with new values or with the same.
    Turn(usize, bool),
}

pub const MOST_TURNS: usize = 1200;
const MOST_CELLS: usize = 100_000;

impl Turn {
    pub fn open(call: CallId) -> Self {
        Self { call, tape: Rc::default() }
    }

    /// The same call with other texts, and perhaps other numbers.
    fn varied(&self) -> Self {
        let mut tape = Tape { failures: Vec::new(), ..Tape::clone(&self.tape) };
        for stream in &mut tape.streams {
            match stream.is_text {
                true => stream.cells = vec![None; stream.cells.len().max(4)],
                false if !stream.is_choice => stream.cells.clear(),
                false => {}
            }
        }
        Self { call: self.call, tape: Rc::new(tape) }
    }
}

impl Script {
    pub fn tape_mut(&mut self, turn: usize) -> Option<&mut Tape> {
        self.turns.get_mut(turn).map(|turn| Rc::make_mut(&mut turn.tape))
    }

    pub fn stream_mut(&mut self, spot: Spot) -> Option<&mut Stream> {
        self.tape_mut(spot.turn)?
            .stream_mut(spot.key)
            .filter(|stream| spot.position <= stream.cells.len())
    }

    pub fn has_failures(&self) -> bool {
        self.turns.iter().any(|turn| !turn.tape.failures.is_empty())
    }

    pub fn clear_failures(&mut self) {
        for turn in self.turns.iter_mut().filter(|turn| !turn.tape.failures.is_empty()) {
            Rc::make_mut(&mut turn.tape).failures.clear();
        }
    }

    pub fn failing(&self, attempt: Attempt) -> Option<Self> {
        let mut script = self.clone();
        script.tape_mut(attempt.turn)?.failures.push(attempt.ordinal);
        Some(script)
    }

    pub fn following(&self, Hint { spot, replaced, values }: &Hint) -> Option<Self> {
        let mut script = self.clone();
        let Stream { cells, is_text, .. } = script.stream_mut(*spot)?;
        let end = cells.len().min(spot.position + replaced);
        // What follows a new turn in a text is as yet unknown.
        let rest =
            vec![None; if *is_text && end == cells.len() && values.len() == 1 { 4 } else { 0 }];
        cells.splice(spot.position..end, values.iter().copied().chain(rest));
        Some(script)
    }

    /// The script with a text cut off after a cell, and so many open cells in place of the rest.
    pub fn cut(&self, spot: Spot, open: usize) -> Option<Self> {
        let mut script = self.clone();
        let stream = script.stream_mut(spot).filter(|stream| stream.is_text)?;
        stream.cells.truncate(spot.position + 1);
        stream.cells.extend(vec![None; open]);
        Some(script)
    }

    pub fn grown(&self, growth: Growth, amount: usize) -> Option<Self> {
        let mut script = self.clone();
        match growth {
            Growth::Cells(spot, width) => {
                let cells = &mut script.stream_mut(spot)?.cells;
                let piece = cells
                    .get(spot.position..spot.position + width)?
                    .repeat(amount.min(MOST_CELLS / width));
                cells.splice(spot.position..spot.position, piece);
            }
            Growth::Number(spot, step) => {
                let cell = script.stream_mut(spot)?.cells.get_mut(spot.position)?;
                *cell = cell.map(|value| value.saturating_add(step * amount as i64));
            }
            Growth::Turn(index, varies) => {
                let turn = script
                    .turns
                    .get(index)
                    .filter(|_| script.turns.len() + amount <= MOST_TURNS)?;
                let copy = if varies { turn.varied() } else { turn.clone() };
                script.turns.splice(index + 1..index + 1, vec![copy; amount]);
            }
        }
        Some(script)
    }

    /// A turn, which is more likely to be a late one.
    pub fn some_turn(&self, random: &mut Rng) -> Option<usize> {
        let count = Some(self.turns.len()).filter(|count| *count > 0)?;
        Some(random.usize(..count).max(random.usize(..count)))
    }

    /// A cell of a turn. Texts are the likeliest, and choices the least.
    pub fn some_spot(&self, turn: usize, random: &mut Rng) -> Option<(Spot, &Stream)> {
        let streams = &self.turns[turn].tape.streams;
        let weight = |stream: &Stream| match stream {
            Stream { is_text: true, .. } => 12,
            Stream { is_fixed: true, .. } => 0,
            Stream { is_choice: true, .. } => 1,
            _ => 4,
        };
        let mut left = random.usize(..streams.iter().map(weight).sum::<usize>().max(1));
        let stream = streams
            .iter()
            .find(|stream| left.checked_sub(weight(stream)).map(|rest| left = rest).is_none())?;
        let position = random.usize(..stream.cells.len().max(1));
        Some((Spot { turn, key: stream.key, position }, stream))
    }

    /// `repeats` says whether a call may be made more than once.
    pub fn some_growth(&self, repeats: bool, random: &mut Rng) -> Option<Growth> {
        let turn = random.usize(..self.turns.len().max(1));
        let by_turn = repeats.then(|| Growth::Turn(turn, random.bool()));
        let spot = (turn < self.turns.len()).then(|| self.some_spot(turn, random)).flatten();
        let Some((spot, stream)) = spot.filter(|own| !own.1.is_choice && !own.1.cells.is_empty())
        else {
            return by_turn;
        };
        Some(match (random.u32(..12), stream.is_text) {
            (0..3, _) if repeats => by_turn?,
            (0..=8, true) | (0..=3, false) => Growth::Cells(spot, 1),
            (9 | 10, true) => {
                Growth::Cells(spot, random.usize(1..=4).min(stream.cells.len() - spot.position))
            }
            (11, false) => Growth::Number(spot, -1),
            _ => Growth::Number(spot, 1),
        })
    }
}

/// Changes the cells around a position. `words` are what the program might be looking for.
pub fn edit(stream: &mut Stream, at: usize, words: &[Vec<Cell>], random: &mut Rng) {
    let (cells, length) = (&mut stream.cells, stream.is_text.then(|| random.usize(1..=6)));
    let end = cells.len().min(at + random.usize(1..=4));
    let Some(length) = length else {
        match (random.u32(..10), cells.get(at).copied().flatten()) {
            (0 | 1, _) => cells.truncate(at),
            (2, Some(value)) => cells[at] = Some(value.saturating_add(random.i64(-2..=2))),
            (3, Some(_)) => cells[at] = cells[random.usize(..cells.len())],
            (4, _) => drop(cells.splice(at..at, cells[at..end].to_vec())),
            (5, _) => drop(cells.drain(at..end)),
            _ => cells[at..end.min(at + 1)].fill(None),
        }
        return;
    };
    let word = (!words.is_empty()).then(|| words[random.usize(..words.len())].clone());
    let (range, new) = match (random.u32(..17), word) {
        (0..3, _) => (cells.len()..cells.len(), vec![None; length]),
        (3 | 4, _) => (at..cells.len(), vec![None; 2 * length]),
        (5, _) => (at..cells.len(), Vec::new()),
        (6, _) => (at..end, Vec::new()),
        (7, _) => (at..at, cells[at..cells.len().min(at + 3 * length)].to_vec()),
        (8, Some(word)) => (at..at, word),
        (9, Some(word)) => (at..end, word),
        (10, Some(word)) => (0..cells.len(), word),
        (16, _) => (end..end, vec![Some(b'a'.into()); 24 << random.u32(..5)]),
        (11 | 12, _) => (at..at, vec![None; length]),
        _ => (at..end, vec![None; end - at]),
    };
    cells.splice(range, new);
}
