//! Whether what a call did is one of the alternatives in its description.

use heapbound::libc::{Alternative, Block, Bound, Builtin, Datum, Effect, Record};

use crate::probes::Probe;

const EFAULT: i64 = 14;

/// What one call did, as `probe.h` prints it.
#[derive(Debug)]
struct Observed {
    result: i64,
    /// 0 if it was left alone.
    errno: i64,
    /// How many more heap blocks there are.
    growth: i64,
    /// The size of the heap block that the result points to the start of, or -1.
    block_size: i64,
    pointee: Vec<u8>,
    arguments: Vec<Argument>,
}

#[derive(Debug)]
struct Argument {
    value: i64,
    is_freed: bool,
    bytes: Vec<u8>,
}

fn bytes(field: &str) -> Vec<u8> {
    (1..field.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&field[at..at + 2], 16).unwrap())
        .collect()
}

fn signed(bytes: &[u8]) -> i64 {
    let unused = 64 - 8 * bytes.len();
    bytes.iter().rfold(0, |number, &byte| number << 8 | i64::from(byte)) << unused >> unused
}

fn length(bytes: &[u8], unit: u64) -> Option<i64> {
    bytes
        .chunks_exact(unit as usize)
        .position(|character| signed(character) == 0)
        .map(|at| at as i64)
}

impl Observed {
    fn parse(line: &str) -> Self {
        let fields: Vec<&str> = line.split(' ').collect();
        let [result, errno, growth, block_size] =
            [0, 1, 2, 3].map(|at| fields[at].parse().unwrap());
        let argument = |own: &[&str]| Argument {
            value: own[0].parse().unwrap(),
            is_freed: own[1] == "1",
            bytes: bytes(own[2]),
        };
        Self {
            result,
            errno,
            growth,
            block_size,
            pointee: bytes(fields[4]),
            arguments: fields[5..].chunks(3).map(argument).collect(),
        }
    }
}

/// One call, held against one alternative.
struct Trial<'t> {
    probe: &'t Probe,
    alternative: &'t Alternative,
    observed: &'t Observed,
}

impl Trial<'_> {
    fn is_count(&self, value: i64) -> bool {
        self.alternative.count.is_none_or(|count| {
            let most = match count.most {
                Bound::Constant(most) => most,
                Bound::Argument(index) => self.probe.number(index),
                Bound::Below(index) => self.probe.number(index) - 1,
                Bound::LengthOf(index) => self.observed.arguments[index].bytes.len() as i64 - 1,
            };
            (count.least..=most).contains(&value)
        })
    }

    fn admits(&self, datum: Datum, value: i64) -> bool {
        // What a function loads for itself is not observed.
        let offset = |index: usize| {
            self.observed
                .arguments
                .get(index)
                .map(|own| (value - own.value, own.bytes.len() as i64))
        };
        match datum {
            Datum::Between(low, high) => (low..=high).contains(&value),
            Datum::Count => self.is_count(value),
            Datum::Null => value == 0,
            Datum::Argument(index) => offset(index).is_none_or(|(offset, _)| offset == 0),
            Datum::Inside(index) if self.alternative.count.is_some() => {
                offset(index).is_none_or(|(offset, _)| self.is_count(offset))
            }
            Datum::Inside(index) | Datum::Occurrence(index, _) => {
                offset(index).is_none_or(|(offset, size)| (0..=size).contains(&offset))
            }
            Datum::Found(index) => {
                offset(index).is_none_or(|(offset, size)| (0..size).contains(&offset))
            }
            Datum::PartOrNull(_) => true,
            _ => datum.block().is_none() || ![0, -1].contains(&value),
        }
    }

    fn holds_record(&self, record: &Record, bytes: &[u8]) -> bool {
        record.members.iter().all(|member| {
            let own = &bytes[member.offset as usize..][..member.size as usize];
            match member.datum {
                Datum::Name(least) => length(own, 1).is_some_and(|length| length >= least),
                datum => self.admits(datum, signed(own)),
            }
        })
    }

    fn gives_result(&self) -> bool {
        let Observed { result, block_size, pointee, .. } = self.observed;
        let is_new = matches!(self.alternative.result, Datum::New(..));
        let is_held = |block: &Block| match *block {
            Block::Input(least, most) | Block::Text(least, most, _) => {
                length(pointee, 1).is_some_and(|length| (least..=most).contains(&length))
            }
            Block::Record(record) => self.holds_record(record, pointee),
            Block::Opaque(_) => true,
            _ => block
                .length()
                .is_none_or(|length| *block_size >= self.probe.bytes(length, 1) as i64),
        };
        self.admits(self.alternative.result, *result)
            && (!is_new || *block_size >= 0)
            && self.alternative.result.block().is_none_or(is_held)
    }

    fn has_effect(&self, (effect, unit): (Effect, u64)) -> bool {
        let Some(Argument { bytes, .. }) =
            effect.subject().and_then(|(index, _)| self.observed.arguments.get(index))
        else {
            return true;
        };
        let has_failed =
            self.probe.model.builtin == Some(Builtin::Fgets) && self.observed.result == 0;
        match effect {
            Effect::WritesString(..) if bytes.is_empty() || has_failed => true,
            Effect::WritesString(..) => length(bytes, unit).is_some_and(|length| {
                self.is_count(length)
                    && (self.alternative.result != Datum::Count || length == self.observed.result)
            }),
            Effect::Stores(_, _, datum) => bytes.len() > 8 || self.admits(datum, signed(bytes)),
            Effect::Fills(_, record) => self.holds_record(record, bytes),
            _ => true,
        }
    }

    /// `is_warm` says that the library has set itself up, so that any new block is the call's own.
    fn manages_memory(&self, is_warm: bool) -> bool {
        let effects = self.probe.effects(self.alternative);
        let frees = |index: usize| {
            effects.iter().any(|(effect, _)| matches!(effect, Effect::Frees(at, _) if *at == index))
        };
        let is_freed_rightly =
            |(index, own): (usize, &Argument)| own.is_freed == (frees(index) && own.value != 0);
        let stored = effects.iter().flat_map(|(effect, _)| effect.data());
        let allocates =
            stored.chain([self.alternative.result]).any(|datum| matches!(datum, Datum::New(..)));
        let may_free = effects.iter().any(|(effect, _)| matches!(effect, Effect::Frees(..)));
        let is_balanced = match (allocates, may_free) {
            (true, false) => self.observed.growth > 0,
            (false, true) => self.observed.growth < 0 || self.probe.arguments[0] == "NULL",
            (false, false) => self.observed.growth <= 0,
            (true, true) => true,
        };
        self.observed.arguments.iter().enumerate().all(is_freed_rightly)
            && (is_balanced || !is_warm)
    }

    /// The first respect in which the call differs, with how many came before it.
    fn difference(&self, is_warm: bool) -> Option<(usize, &'static str)> {
        let errno = self.observed.errno;
        let respects: [(&str, &dyn Fn() -> bool); 4] = [
            ("its result", &|| self.gives_result()),
            ("what it writes", &|| {
                self.probe
                    .effects(self.alternative)
                    .into_iter()
                    .all(|effect| self.has_effect(effect))
            }),
            ("errno", &|| {
                if self.alternative.sets_errno() {
                    errno > 0
                } else {
                    errno == 0 || !self.probe.model.keeps_errno
                }
            }),
            ("what it allocates and frees", &|| self.manages_memory(is_warm)),
        ];
        respects.iter().position(|(_, agrees)| !agrees()).map(|at| (at, respects[at].0))
    }
}

/// What is wrong with the two rounds of a probe, if anything.
pub fn complaint(probe: &Probe, report: &[String]) -> Option<String> {
    let rounds: Vec<Observed> = report.iter().map(|line| Observed::parse(line)).collect();
    if rounds.len() < 2 || rounds.iter().any(|round| round.errno == EFAULT) {
        return Some(String::from("it accesses memory that the description does not"));
    }
    let is_static =
        probe.alternatives().iter().any(|alternative| matches!(alternative.result, Datum::In(..)));
    if is_static && rounds[0].result != rounds[1].result {
        return Some(String::from("its result is not in static storage"));
    }
    rounds.iter().zip([false, true]).find_map(|(observed, is_warm)| {
        let trials =
            probe.alternatives().iter().map(|alternative| Trial { probe, alternative, observed });
        let differences: Option<Vec<_>> = trials.map(|trial| trial.difference(is_warm)).collect();
        let (_, respect) = differences?.into_iter().max()?;
        let Observed { result, errno, growth, .. } = observed;
        Some(format!(
            "{respect} is not as described (result {result}, errno {errno}, {growth} more blocks)"
        ))
    })
}
