//! `getopt` and `getopt_long`.
//!
//! A call ends the options, or finds one that takes an argument, or finds another. Only in the second
//! case is `optarg` sure to be set, so the result is kept apart from the letters of that kind.

use super::{Library, null};
use crate::checks::Direction;
use crate::findings::{Cause, Rule};
use crate::libc::options::{Takes, parse};
use crate::libc::statics::{OPTARG, OPTIND, OPTOPT};
use crate::memory::{Fill, Int, NodeId, Pointer, Source, Target, Value};
use crate::numeric::{Constraint, Linear};
use crate::program::AllocationSite;
use crate::semantics::{Access, Attempt};
use crate::state::Writer;
use crate::trace::Happening;

/// What a call may return besides -1, with what then follows the option.
type Choices = Vec<(i128, Takes)>;

/// A longer table is not read.
const MOST_OPTIONS: u64 = 256;

impl Library<'_, '_, '_> {
    pub(super) fn getopt(&mut self, long: bool) -> Attempt<Value> {
        let width = self.step.env.setting.pointer_bytes;
        let count = self.size(0)?;
        let letters = self.string(2, None)?;
        let mut choices = self.literal(&letters.access).map(|letters| parse(&letters));
        let mut flags = Vec::new();
        if long && !self.is_null(3)? {
            let table = self.step.enter(self.operand(3), 3, Direction::Read)?;
            let options = self.long_options(&table, &mut flags);
            if options.is_none() {
                self.step.alarm(&[Rule::BufferOverrun], Cause::UnknownPointer);
                flags.extend(self.argument(3).nodes());
            }
            choices = choices.zip(options).map(|(short, long)| [short, long].concat());
        }
        let (option, takes) = self.option(choices)?;
        let bytes = &count * i128::from(width);
        let words = self.range(1, &bytes, Direction::Write)?;
        if long && !self.is_null(4)? {
            self.put(4, 4, Value::LOST)?;
        }
        if let Some(words) = &words {
            words.block.map_or(Ok(()), |id| {
                self.step.memory().shuffle(id, &words.pointer, &bytes, Some(width))
            })?;
            self.step.after_write(words, None);
        }
        self.set_flags(&flags);
        let argument = self.option_argument(words.as_ref(), takes);
        self.set_static(&OPTARG, width, argument);
        self.overwrite_static(&OPTOPT);
        let most = if self.step.state.memory.at_most(1, &count) { count } else { i32::MAX.into() };
        let next = self.step.memory().fresh(Source::Approximate, 1, most);
        self.set_static(&OPTIND, 4, Int::exact(next, 32, true).into());
        self.step.tell(|| Happening::Input(option.clone()));
        Ok(self.number(option))
    }

    /// The options in a table that the state knows in full. Adds the blocks that their flags are in.
    fn long_options(&mut self, table: &Access, flags: &mut Vec<NodeId>) -> Option<Choices> {
        let (id, start) = (table.block?, self.step.constant_offset(&table.pointer)?);
        let (width, node) = (self.step.env.setting.pointer_bytes, self.step.state.memory.node(id));
        let member = |at: u64, size: u64| {
            let is_inside = self.step.state.memory.at_most(at + size, &node.size);
            let value = self
                .step
                .image(id)
                .map_or_else(|| node.contents.cell(at, size), |image| Some(image.read(at, size)));
            value.filter(|_| is_inside)
        };
        let mut choices = Vec::new();
        for at in (0..MOST_OPTIONS).map(|index| start + 4 * width * index) {
            let name = member(at, width)?.to_pointer()?;
            if name.is_null() {
                return Some(choices);
            }
            let flag = member(at + 2 * width, width)?.to_pointer()?;
            let value = if flag.is_null() { member(at + 3 * width, 4)?.as_constant()? } else { 0 };
            let takes = match member(at + width, 4)?.as_constant()? {
                0 => Takes::Nothing,
                1 => Takes::Argument,
                _ => Takes::Optional,
            };
            let is_known = |pointer: &Pointer| {
                pointer.is_present() && pointer.nodes().count() == pointer.targets.len()
            };
            if !is_known(&name) || !flag.is_null() && !is_known(&flag) {
                return None;
            }
            flags.extend(flag.nodes());
            choices.push((Int::wrap(value, 32, true), takes));
        }
        None
    }

    fn set_flags(&mut self, flags: &[NodeId]) {
        flags.iter().for_each(|&id| self.step.env.touch(self.step.state, id));
        let (memory, site) = (&self.step.state.memory, self.step.site);
        let blocks = memory.reachable(flags.iter().copied());
        let written = blocks.iter().map(|&id| memory.node(id).regions.clone());
        if let Some(regions) = written.reduce(|all, next| all.union(&next)) {
            let writer = Writer::Store { regions, member: None, size: Some(4), through: None };
            self.step.env.havoc(self.step.state, writer, (site, 3), &blocks, None);
        }
    }

    /// The result on this try.
    fn option(&mut self, choices: Option<Choices>) -> Attempt<(Linear, Takes)> {
        if self.step.choose(2)? == 1 {
            return Ok(((-1).into(), Takes::Nothing));
        }
        let Some(mut choices) = choices else {
            let option = self.step.memory().fresh(Source::Approximate, i32::MIN, i32::MAX);
            return Ok((option, Takes::Optional));
        };
        choices.push((b'?'.into(), Takes::Nothing));
        if self.step.env.is_tracing() {
            let (option, takes) = choices[self.step.choose(choices.len())?];
            return Ok((option.into(), takes));
        }
        choices.push((b':'.into(), Takes::Nothing));
        let needs_argument = |option: i128| {
            choices.iter().all(|choice| choice.0 != option || choice.1 == Takes::Argument)
        };
        let (needing, others): (Vec<i128>, Vec<i128>) =
            choices.iter().map(|choice| choice.0).partition(|&option| needs_argument(option));
        let has_argument = !needing.is_empty() && self.step.choose(2)? == 0;
        let own = if has_argument { &needing } else { &others };
        let (low, high) =
            own.iter().fold((i128::MAX, i128::MIN), |(low, high), &at| (low.min(at), high.max(at)));
        let option = self.step.memory().fresh(Source::Approximate, low, high);
        for &excluded in needing.iter().filter(|at| !has_argument && (low..high).contains(at)) {
            self.step.memory().know(Constraint::not_equal(&option, excluded));
        }
        Ok((option, if has_argument { Takes::Argument } else { Takes::Optional }))
    }

    /// The end of one of the words. For `main`'s own, a string of its own stands for that.
    fn option_argument(&mut self, words: Option<&Access>, takes: Takes) -> Value {
        let origin = words.and_then(|words| words.subject.origin);
        let origin = origin.map(|origin| self.step.env.names.allocation_site(origin));
        if !matches!(origin, Some(AllocationSite::Arguments(_))) {
            self.step.alarm(&[Rule::BufferOverrun], Cause::UnknownPointer);
            let blocks = self.step.value(self.operand(1)).nodes();
            for id in self.step.state.memory.reachable(blocks) {
                self.step.memory().escape(id, Source::Approximate);
            }
            let word = Pointer::to(Target::Unknown(Source::Approximate), 0);
            return if takes == Takes::Argument { word.into() } else { Value::Fill(Fill::LOST) };
        }
        match takes {
            Takes::Nothing => null(),
            Takes::Argument => self.lasting_input(),
            // It is null for most options, and no execution is to rest on its being there.
            Takes::Optional if self.step.env.is_tracing() => null(),
            Takes::Optional => {
                let present = self.step.memory().fresh(Source::Approximate, 0, 1);
                let word = self.lasting_input().to_pointer();
                word.map_or(Value::LOST, |word| Pointer { present, ..word }.into())
            }
        }
    }
}
