//! Questions about a description that need no state.

use super::{
    Alternative, Argument, Block, Builtin, Condition, Count, Datum, Effect, Ending, Family, Kind,
    Length, Model, Occasion, Record, Static, statics,
};
use crate::findings::Rule;

/// The most that a function does with a pointer, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// Nothing is accessed through it.
    Value,
    /// It is not null.
    Present,
    /// It points to a live object of the library's own.
    Handle,
    Read,
    Written,
}

impl Role {
    /// Whether the pointer is checked, and nothing is written through it.
    pub fn reads(self) -> bool {
        (Self::Present..Self::Written).contains(&self)
    }
}

const ACCESS: [Rule; 4] =
    [Rule::BufferOverrun, Rule::NullDereference, Rule::UseAfterFree, Rule::UninitializedPointer];

impl Effect {
    /// The effect without its conditions.
    pub fn core(self) -> Self {
        match self {
            Self::Optional(inner) | Self::If(_, inner) | Self::Wide(inner) => inner.core(),
            _ => self,
        }
    }

    /// The pointer that it is about, and what it does with it.
    pub fn subject(self) -> Option<(Argument, Role)> {
        use Effect::*;
        Some(match self.core() {
            Reads(at, _) | ReadsString(at) | ReadsStringUpTo(at, _) | ReadsStrings(at) => {
                (at, Role::Read)
            }
            Writes(at, _) | Receives(at, _) | WritesString(at, _) | EditsString(at) => {
                (at, Role::Written)
            }
            Stores(at, ..) | Fills(at, _) | Copies { to: at, .. } => (at, Role::Written),
            Uses(at, _) => (at, Role::Handle),
            Needs(at) => (at, Role::Present),
            Frees(at, _)
            | Keeps(at)
            | Lends(at)
            | Follows(at)
            | Scatters(at)
            | Calls(at)
            | Registers(at, _)
            | Locks(at)
            | Unlocks(at)
            | Loads { into: at, .. } => (at, Role::Value),
            _ => return None,
        })
    }

    /// The rules that it leaves unproven wherever it happens.
    pub fn open_rules(&self) -> &[Rule] {
        match self {
            Self::Follows(_) | Self::Scatters(_) => &ACCESS,
            Self::Risks(rule) => std::slice::from_ref(rule),
            _ => &[],
        }
    }

    /// The values that it stores.
    pub fn data(self) -> impl Iterator<Item = Datum> {
        let (datum, members) = match self.core() {
            Self::Stores(_, _, datum) => (Some(datum), &[][..]),
            Self::Fills(_, record) => (None, record.members),
            _ => (None, &[][..]),
        };
        datum.into_iter().chain(members.iter().map(|member| member.datum))
    }

    fn record(self) -> Option<&'static Record> {
        match self.core() {
            Self::Reads(_, length) | Self::Writes(_, length) | Self::Stores(_, length, _) => {
                length.record()
            }
            Self::Fills(_, record) | Self::Refills(_, record) => Some(record),
            _ => None,
        }
    }
}

impl Family {
    /// Whether its blocks point to further ones that are released with them.
    pub fn has_parts(self) -> bool {
        matches!(self, Self::Addresses | Self::Interfaces | Self::Paths | Self::Words)
    }
}

impl Length {
    /// Its bytes, if no argument has a say.
    pub fn fixed(self, pointer_bytes: u64) -> Option<u64> {
        match self {
            Self::Bytes(bytes) => Some(bytes),
            Self::Words(words) => Some(words * pointer_bytes),
            Self::Of(record) => Some(record.size),
            _ => None,
        }
    }

    fn record(self) -> Option<&'static Record> {
        match self {
            Self::Of(record) => Some(record),
            Self::Times(_, length) => length.record(),
            _ => None,
        }
    }
}

impl Datum {
    /// The block that it points to, if the call makes that.
    pub fn block(self) -> Option<&'static Block> {
        match self {
            Self::New(_, block) | Self::In(_, block) | Self::Lent(_, block) => Some(block),
            Self::Lasting(block) | Self::Part(block) | Self::PartOrNull(block) => Some(block),
            _ => None,
        }
    }
}

impl Block {
    /// Its size, if that is no matter of what it holds.
    pub fn length(self) -> Option<Length> {
        match self {
            Self::Uninitialized(length) | Self::Zeroed(length) | Self::Opaque(length) => {
                Some(length)
            }
            Self::Moved(_, length) | Self::Holding(length) => Some(length),
            _ => None,
        }
    }

    pub fn record(self) -> Option<&'static Record> {
        match self {
            Self::Record(record) | Self::Trimmed(record) | Self::List(record, _) => Some(record),
            Self::Array(element) | Self::Vector(_, element) => element.record(),
            _ => None,
        }
    }
}

impl Alternative {
    /// That of a call which does not return.
    pub const NONE: Self =
        Self { kind: Kind::Success, when: None, count: None, effects: &[], result: Datum::Nothing };

    /// One alternative for this and another, if they differ only in results that make one range.
    pub fn merged(&self, other: &Self) -> Option<Self> {
        let Datum::Between(low, high) = other.result else { return None };
        let is_plain = |one: &Self| one.effects.is_empty() && one.kind != Kind::OutOfMemory;
        let (result, count) = match (self.result, self.count) {
            (Datum::Between(first, last), None) if high + 1 == first || last == low - 1 => {
                (Datum::Between(first.min(low), last.max(high)), None)
            }
            (Datum::Count, Some(count)) if high + 1 == count.least => {
                (Datum::Count, Some(Count { least: low, ..count }))
            }
            _ => return None,
        };
        (is_plain(self) && is_plain(other)).then_some(Self { result, count, ..*self })
    }

    /// Whether `errno` is sure to say what went wrong.
    pub fn sets_errno(&self) -> bool {
        matches!(self.kind, Kind::Failure | Kind::OutOfMemory)
            && matches!(self.result, Datum::Null | Datum::Between(-1, -1))
    }

    /// The values that it returns and stores.
    pub fn data(&self) -> impl Iterator<Item = Datum> + use<> {
        let stored = self.effects.iter().flat_map(|effect| effect.data());
        [self.result].into_iter().chain(stored)
    }
}

impl Model {
    /// The effects that any call may have, without their conditions.
    pub fn possible_effects(&self) -> impl Iterator<Item = Effect> + use<> {
        let own = self.alternatives.iter().flat_map(|alternative| alternative.effects);
        self.effects.iter().chain(own).map(|effect| effect.core())
    }

    /// The values that any call may return or store.
    pub fn data(&self) -> impl Iterator<Item = Datum> + use<> {
        let stored = self.effects.iter().flat_map(|effect| effect.data());
        stored.chain(self.alternatives.iter().flat_map(Alternative::data))
    }

    /// The alternatives that apply, given a way to decide conditions. Each is asked at most once.
    pub fn applicable<Error>(
        &self,
        mut holds: impl FnMut(Condition) -> Result<bool, Error>,
    ) -> Result<&'static [Alternative], Error> {
        for group in self.alternatives.chunk_by(|one, other| one.when == other.when) {
            if group[0].when.map_or(Ok(true), &mut holds)? {
                return Ok(group);
            }
        }
        Ok(&[])
    }

    /// The family of the blocks that it allocates, which the program must release.
    pub fn allocates(&self) -> Option<Family> {
        self.data().find_map(|datum| match datum {
            Datum::New(family, _) => Some(family),
            _ => None,
        })
    }

    /// Whether its result may be such a block.
    pub fn returns_new_block(&self) -> bool {
        self.alternatives.iter().any(|alternative| matches!(alternative.result, Datum::New(..)))
    }

    /// The argument that it may free.
    pub fn frees(&self) -> Option<(Argument, Family)> {
        self.possible_effects().find_map(|effect| match effect {
            Effect::Frees(argument, family) => Some((argument, family)),
            _ => None,
        })
    }

    pub fn may_return(&self) -> bool {
        !self.alternatives.is_empty()
    }

    /// How a call that does not return ends.
    pub fn ending(&self) -> Option<Ending> {
        self.possible_effects().find_map(|effect| match effect {
            Effect::Ends(ending) => Some(ending),
            _ => None,
        })
    }

    /// The argument that it registers as a handler for an occasion.
    pub fn handler(&self, wanted: Occasion) -> Option<Argument> {
        self.possible_effects().find_map(|effect| match effect {
            Effect::Registers(argument, occasion) if occasion == wanted => Some(argument),
            _ => None,
        })
    }

    /// Whether it registers a function that may then run at any time.
    pub fn registers_interrupt(&self) -> bool {
        let occasions = [Occasion::Signal, Occasion::SignalAction, Occasion::Event];
        occasions.into_iter().any(|occasion| self.handler(occasion).is_some())
    }

    /// Whether it may run any callback, or write any block that has been handed to the library.
    pub fn acts_as_outside_code(&self) -> bool {
        self.builtin == Some(Builtin::Strtok)
            || self.possible_effects().any(|effect| {
                matches!(effect, Effect::Calls(_) | Effect::Scatters(_))
                    && !matches!(self.builtin, Some(Builtin::Qsort | Builtin::Bsearch))
            })
    }

    pub fn uses_stream(&self) -> bool {
        use Effect::{Frees, Uses, UsesConsole};
        self.possible_effects().any(|effect| {
            matches!(effect, UsesConsole | Uses(_, Family::Stream) | Frees(_, Family::Stream))
        })
    }

    /// The storage of the library's own that it touches, other than `errno`.
    pub fn statics(&self) -> impl Iterator<Item = &'static Static> + use<> {
        let overwritten = self.possible_effects().filter_map(|effect| match effect {
            Effect::Overwrites(storage) | Effect::Discards(storage) => Some(storage),
            _ => None,
        });
        overwritten.chain(self.data().filter_map(|datum| match datum {
            Datum::Address(storage) | Datum::Lent(storage, _) => Some(storage),
            Datum::Handler => Some(&statics::HANDLERS),
            _ => None,
        }))
    }

    /// The types whose layouts it depends on.
    pub fn records(&self) -> impl Iterator<Item = &'static Record> + use<> {
        let made = self.data().filter_map(|datum| datum.block()?.record());
        self.possible_effects().filter_map(Effect::record).chain(made)
    }

    /// The arguments that must be pointers.
    pub fn pointers(&self) -> impl Iterator<Item = Argument> + use<> {
        self.possible_effects().filter_map(|effect| Some(effect.subject()?.0))
    }

    /// The most that it does with an argument.
    pub fn role(&self, argument: Argument) -> Role {
        let of_effect = |effect: Effect| match effect {
            Effect::ReadsStrings(first) if first <= argument => Some(Role::Read),
            Effect::Copies { from, .. } if from == argument => Some(Role::Read),
            _ => effect.subject().filter(|subject| subject.0 == argument).map(|subject| subject.1),
        };
        match self.builtin {
            Some(Builtin::Print { format, .. }) if argument > format => Role::Read,
            Some(Builtin::Scan { format, .. }) if argument > format => Role::Written,
            _ => self.possible_effects().filter_map(of_effect).max().unwrap_or(Role::Value),
        }
    }

    /// The rules that a call has a check for, besides those of the accesses through its arguments.
    pub fn rules(&self) -> Vec<Rule> {
        let mut rules = Vec::new();
        for effect in self.possible_effects() {
            rules.extend(effect.open_rules());
            match effect {
                Effect::Frees(..) => {
                    rules.extend([Rule::DoubleFree, Rule::InvalidFree, Rule::UninitializedPointer])
                }
                Effect::Lends(_) => rules.push(Rule::UseAfterFree),
                _ => {}
            }
        }
        rules.extend(self.allocates().map(|_| Rule::MemoryLeak));
        rules.extend((self.builtin == Some(Builtin::AssertFail)).then_some(Rule::Assertion));
        rules
    }
}
