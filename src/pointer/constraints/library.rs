//! The constraints of a call to a described function: those of its effects, and of its builtin.

use super::calls::Call;
use super::{Action, Builder};
use crate::ir::{self, Operand, Type};
use crate::libc::{
    Block, Builtin, Datum, Effect, Ending, Length, Model, Occasion, Record, Static, statics,
};
use crate::pointer::offsets::{Footprint, Offsets, Shift};
use crate::pointer::regions::Region;
use crate::pointer::solver::{Constraint, Node};

/// A copy of up to so many words keeps them apart.
const WORDS_COPIED_APART: u64 = 64;

impl<'a> Builder<'a> {
    pub(super) fn call_library(&mut self, call: &Call<'a>, model: Model) {
        if model.pointers().any(|position| position >= call.arguments.len()) {
            (0..call.arguments.len()).for_each(|at| self.keep(call, call.argument(at)));
            self.give(call, 0, Some(Node::FROM_OUTSIDE));
            return self.act_as_outside_code(call);
        }
        let own = model.alternatives.iter().flat_map(|alternative| alternative.effects);
        for &effect in model.effects.iter().chain(own) {
            self.apply(call, model, effect, model.wide);
        }
        for alternative in model.alternatives {
            let value = match alternative.result {
                // Such as `labs` or `htonl`, whose argument may be part of an address.
                Datum::Computed if model.effects.is_empty() => {
                    call.argument(0).map(|number| self.moved(number, Offsets::ANYWHERE))
                }
                datum => self.datum(call, datum),
            };
            let is_pointer = call.results.first().is_some_and(|result| result.1 == Type::Pointer);
            let is_made_up = is_pointer && alternative.result == Datum::Computed;
            self.give(call, 0, value.or(is_made_up.then_some(Node::FROM_OUTSIDE)));
        }
        if let Some(builtin) = model.builtin {
            self.call_builtin(call, builtin);
        }
        if !model.keeps_errno {
            let errno = self.storage(&statics::ERRNO);
            self.write_anywhere(call, errno);
        }
        if self.program.library.lends_buffers && model.uses_stream() {
            self.write_anywhere(call, Some(Node::FROM_OUTSIDE));
        }
        // Outside code may call the library too.
        for storage in model.statics().filter(|_| call.site.is_some()) {
            let place = self.storage(storage);
            self.behavior(None).actions.extend(place.map(|at| Action::Write(at, Footprint::WHOLE)));
        }
    }

    fn apply(&mut self, call: &Call<'a>, model: Model, effect: Effect, wide: bool) {
        use Effect::*;
        let compares = matches!(model.builtin, Some(Builtin::Qsort | Builtin::Bsearch));
        match effect {
            Writes(at, length) | Receives(at, length) | WritesString(at, length) => {
                self.overwrite(call, at, self.bytes(call, length, wide))
            }
            EditsString(at) => self.overwrite(call, at, None),
            Stores(at, length, datum) => {
                let (bytes, value) = (self.bytes(call, length, wide), self.datum(call, datum));
                self.overwrite(call, at, bytes);
                if let (Some(place), Some(value)) = (call.argument(at), value) {
                    self.store(call.caller(), place, Footprint::leading(bytes), value);
                }
            }
            Fills(at, record) => {
                self.overwrite(call, at, Some(record.size));
                call.argument(at)
                    .into_iter()
                    .for_each(|place| self.fill(call, place, record, place));
            }
            Copies { to, from, length } => {
                let bytes = self.bytes(call, length, wide);
                self.overwrite(call, to, bytes);
                if let (Some(target), Some(source)) = (call.argument(to), call.argument(from)) {
                    self.copy_memory(call, target, source, bytes);
                }
            }
            Frees(at, family) => {
                let block = call.argument(at);
                let holder = block.filter(|_| family.has_parts());
                let parts = holder.map(|holder| self.contents(holder, Footprint::WHOLE));
                self.behavior(call.caller())
                    .actions
                    .extend(block.into_iter().chain(parts).map(Action::Free));
            }
            Keeps(at) | Lends(at) => self.keep(call, call.argument(at)),
            Calls(_) if compares => {}
            Calls(at) | Scatters(at) => {
                self.keep(call, call.argument(at));
                self.act_as_outside_code(call);
            }
            Registers(at, occasion) => self.register(call, at, occasion),
            Overwrites(storage) | Discards(storage) => {
                let place = self.storage(storage);
                self.write_anywhere(call, place);
                let lent = place.filter(|_| storage.lends);
                self.behavior(call.caller()).actions.extend(lent.map(Action::Free));
            }
            Refills(storage, record) => {
                self.storage(storage).into_iter().for_each(|at| self.fill(call, at, record, at))
            }
            Ends(ending) => self.end(call, ending),
            Optional(inner) | If(_, inner) => self.apply(call, model, *inner, wide),
            Wide(inner) => self.apply(call, model, *inner, true),
            Reads(..) | ReadsString(_) | ReadsStringUpTo(..) | ReadsStrings(_) | Follows(_) => {}
            Uses(..) | UsesConsole | Needs(_) | Loads { .. } | Risks(_) => {}
            Locks(_) | Unlocks(_) | Waits => {}
        }
    }

    /// What a value may point to.
    fn datum(&mut self, call: &Call, datum: Datum) -> Option<Node> {
        match datum {
            Datum::Argument(at) => call.argument(at),
            Datum::Inside(at) | Datum::Found(at) | Datum::Occurrence(at, _) => {
                call.argument(at).map(|start| self.moved(start, Offsets::ANYWHERE))
            }
            Datum::Foreign => Some(Node::FROM_OUTSIDE),
            Datum::Handler => {
                let handlers = self.storage(&statics::HANDLERS)?;
                Some(self.contents(handlers, Footprint::WHOLE))
            }
            Datum::New(_, block) => Some(self.allocate_block(call, block)),
            Datum::Address(storage) | Datum::Lent(storage, _) => self.storage(storage),
            Datum::In(storage, block) => {
                let place = self.storage(storage)?;
                // The parts are in the region of the storage, and some hold pointers to further ones.
                let whole = self.moved(place, Offsets::ANYWHERE);
                if let Some(record) = block.record() {
                    self.fill(call, place, record, whole);
                }
                if storage.lends {
                    self.store(call.caller(), place, Footprint::WHOLE, whole);
                }
                Some(place)
            }
            Datum::Lasting(_) => Some(self.address(Region::LIBRARY, Offsets::ANYWHERE)),
            _ => None,
        }
    }

    /// A region for a new block, and another for its parts if it has any.
    fn allocate_block(&mut self, call: &Call, block: &Block) -> Node {
        let (new, caller) = (self.new_block(call), call.caller());
        self.note_size(call, block);
        match *block {
            // The result points to the old region as well as the new, and so sees the old contents.
            Block::Moved(at, _) => {
                let Some(old) = call.argument(at) else { return new };
                let (either, value) =
                    (self.out.solver.new_node(), self.contents(old, Footprint::WHOLE));
                self.act(caller, Action::Keep { value, place: Node::FROM_OUTSIDE });
                [old, new].into_iter().for_each(|block| self.out.solver.copy(block, either));
                return either;
            }
            Block::Array(_) | Block::Vector(..) => {
                let parts = self.new_block(call);
                self.store(caller, new, Footprint::WHOLE, parts);
            }
            Block::Record(record) | Block::Trimmed(record) | Block::List(record, _) => {
                let parts = self.new_block(call);
                self.fill(call, new, record, parts);
            }
            _ => {}
        }
        if let Block::List(_, link) = *block {
            self.store(caller, new, Footprint::of(link..link + self.program.pointer_bytes), new);
        }
        new
    }

    /// Notes how large the blocks are that a call has just been given a region for.
    fn note_size(&mut self, call: &Call, block: &Block) {
        let size = match *block {
            Block::Uninitialized(length) | Block::Zeroed(length) | Block::Moved(_, length) => {
                match length {
                    Length::Argument(at) => self.known_argument(call, at),
                    Length::Product(factors) => factors.iter().try_fold(1, |product: u64, &at| {
                        product.checked_mul(self.known_argument(call, at)?)
                    }),
                    _ => None,
                }
            }
            _ => None,
        };
        let region = call.site.and_then(|site| self.out.allocations.get(&site)?.last().copied());
        self.out.blocks.extend(region.map(|region| (region, size)));
    }

    /// Stores the pointers among a record's members.
    fn fill(&mut self, call: &Call, place: Node, record: &Record, parts: Node) {
        for member in record.members {
            let is_part = matches!(member.datum, Datum::Part(_) | Datum::PartOrNull(_));
            if let Some(value) = if is_part { Some(parts) } else { self.datum(call, member.datum) }
            {
                let bytes = Footprint::of(member.offset..member.offset + member.size);
                self.store(call.caller(), place, bytes, value);
            }
        }
    }

    fn register(&mut self, call: &Call, position: usize, occasion: Occasion) {
        let Some(argument) = call.argument(position) else { return };
        let handler = match occasion {
            Occasion::SignalAction => self.contents(argument, self.word()),
            Occasion::Event => self.contents(argument, Footprint::WHOLE),
            _ => argument,
        };
        self.keep(call, Some(handler));
        match occasion {
            Occasion::Signal | Occasion::SignalAction => {
                let handlers = self.storage(&statics::HANDLERS);
                handlers
                    .into_iter()
                    .for_each(|at| self.store(call.caller(), at, self.word(), handler));
                self.give(call, 1, Some(handler));
            }
            Occasion::Event => {
                self.keep(call, Some(argument));
                [argument, handler].into_iter().for_each(|value| self.give(call, 1, Some(value)));
            }
            Occasion::Exit | Occasion::QuickExit | Occasion::Other => {}
        }
    }

    fn end(&mut self, call: &Call, ending: Ending) {
        let defined = |&id: &_| self.program.functions[id].body.is_some();
        let destructors: Vec<_> =
            self.program.destructors.iter().copied().filter(defined).collect();
        let behavior = self.behavior(call.caller());
        match ending {
            Ending::Exit | Ending::QuickExit | Ending::Thread => {
                behavior.calls.extend(destructors);
                behavior.runs_callbacks = true;
            }
            Ending::Jump => behavior.longjmps = true,
            Ending::Halt => {}
        }
    }

    fn call_builtin(&mut self, call: &Call<'a>, builtin: Builtin) {
        match builtin {
            Builtin::Strtok => self.write_anywhere(call, Some(Node::FROM_OUTSIDE)),
            // It may return a string that `putenv` was lent.
            Builtin::Getenv if self.program.library.lends_variables => {
                self.give(call, 0, Some(Node::FROM_OUTSIDE))
            }
            Builtin::Getopt { long } => self.parse_options(call, long),
            Builtin::Print { format, list, .. } => {
                let counts = self.may_convert(call, format, b'n');
                self.formatted(call, format, list, counts);
            }
            Builtin::Scan { format, list } => self.scan(call, format, list),
            Builtin::Qsort => self.sort(call),
            Builtin::Bsearch => {
                let element = self.element(call, 1, 3);
                self.compare(call, 4, [call.argument(0), element]);
            }
            Builtin::Spawn { start } => self.spawn(call, start),
            Builtin::Join { .. } => {
                let result = call.argument(0).map(|record| self.contents(record, self.word()));
                // A thread may also end with `pthread_exit`.
                for value in result.into_iter().chain([Node::FROM_OUTSIDE]) {
                    call.argument(1)
                        .into_iter()
                        .for_each(|at| self.store(call.caller(), at, self.word(), value));
                }
            }
            _ => {}
        }
    }

    /// A thread's identity points to a record of its result.
    fn spawn(&mut self, call: &Call, start: usize) {
        let record = self.new_block(call);
        call.argument(0)
            .into_iter()
            .for_each(|id| self.store(call.caller(), id, self.word(), record));
        self.give(call, 1, Some(record));
        if call.results.len() < 2 {
            [start, start + 1].into_iter().for_each(|at| self.keep(call, call.argument(at)));
        }
    }

    fn parse_options(&mut self, call: &Call, long: bool) {
        if let Some(words) = call.argument(1) {
            self.copy_memory(call, words, words, None);
            let word = self.contents(words, Footprint::WHOLE);
            let inside = self.moved(word, Offsets::ANYWHERE);
            let optarg = self.storage(&statics::OPTARG);
            optarg.into_iter().for_each(|at| self.store(call.caller(), at, self.word(), inside));
        }
        let options = call.argument(3).filter(|_| long);
        let flags = options.map(|options| self.contents(options, Footprint::WHOLE));
        self.write_anywhere(call, flags);
    }

    fn copy_memory(&mut self, call: &Call, target: Node, source: Node, bytes: Option<u64>) {
        let word = self.program.pointer_bytes;
        let pieces = match bytes {
            Some(bytes) if bytes <= WORDS_COPIED_APART * word => {
                let starts = (0..bytes).step_by(word as usize);
                starts.map(|start| Footprint::of(start..bytes.min(start + word))).collect()
            }
            _ => vec![Footprint::leading(bytes)],
        };
        for piece in pieces {
            let value = self.contents(source, piece);
            self.store(call.caller(), target, piece, value);
        }
    }

    fn sort(&mut self, call: &Call<'a>) {
        let Some(element) = self.element(call, 0, 2) else { return };
        self.copy_memory(call, element, element, constant(call, 2));
        self.compare(call, 3, [Some(element); 2]);
    }

    /// A pointer to any element of the array that these arguments give the start and stride of.
    fn element(&mut self, call: &Call, start: usize, stride: usize) -> Option<Node> {
        let offsets = Offsets::multiples_of(constant(call, stride).unwrap_or(1));
        Some(self.moved(call.argument(start)?, offsets))
    }

    fn compare(&mut self, call: &Call, comparator: usize, arguments: [Option<Node>; 2]) {
        let Some(comparator) = call.argument(comparator) else { return };
        let arguments = arguments.to_vec();
        let call = Call { site: call.site, arguments, compares: true, ..Call::default() };
        self.call_through(comparator, call);
    }

    fn scan(&mut self, call: &Call, format: usize, list: bool) {
        let block = self.may_convert(call, format, b'm').then(|| self.new_block(call));
        let address = self.may_convert(call, format, b'p').then_some(Node::FROM_OUTSIDE);
        for place in self.formatted(call, format, list, true) {
            for value in [block, address].into_iter().flatten() {
                self.store(call.caller(), place, self.word(), value);
            }
        }
    }

    /// The values that follow a format, through which the call writes if `written`.
    fn formatted(&mut self, call: &Call, format: usize, list: bool, written: bool) -> Vec<Node> {
        let rest = format + 1..call.arguments.len();
        for position in rest.clone().filter(|_| written || list) {
            self.overwrite(call, position, None);
        }
        let mut values: Vec<_> = rest.filter_map(|position| call.argument(position)).collect();
        if let (true, Some(&list)) = (list, values.first()) {
            // By target, a `va_list` is passed as a pointer to the values or to such pointers.
            let near = self.contents(list, Footprint::WHOLE);
            values = vec![near, self.contents(near, Footprint::WHOLE)];
            for &value in values.iter().filter(|_| written) {
                self.write_anywhere(call, Some(value));
            }
        }
        values
    }

    /// Whether the format may have a directive with this letter.
    fn may_convert(&self, call: &Call, format: usize, wanted: u8) -> bool {
        let Some(&Operand::Global(global, 0)) = call.operands.get(format) else { return true };
        let global = &self.program.globals[global];
        let Some(initializer) = global.initializer.as_ref().filter(|_| global.constant) else {
            return true;
        };
        let mut in_directive = false;
        initializer.iter().any(|(_, datum)| {
            let ir::Datum::Integers { values, .. } = datum else { return true };
            values.iter().any(|&value| {
                let letter = u8::try_from(value).unwrap_or(b'?');
                let found = in_directive && letter == wanted;
                let modifies = b"0123456789$#-+ '.*IhlLqjztZwf".contains(&letter);
                in_directive = letter == b'%' || (in_directive && modifies);
                found
            })
        })
    }
}

/// Small steps that the models share.
impl Builder<'_> {
    fn word(&self) -> Footprint {
        Footprint::leading(Some(self.program.pointer_bytes))
    }

    fn storage(&mut self, storage: &Static) -> Option<Node> {
        let region = self.out.named.globals[storage.global(self.program)?];
        Some(self.address(region, Offsets::START))
    }

    fn new_block(&mut self, call: &Call) -> Node {
        call.site.map_or(Node::FROM_OUTSIDE, |site| self.allocate(site).1)
    }

    fn bytes(&self, call: &Call, length: Length, wide: bool) -> Option<u64> {
        let unit = if wide { self.program.wide_char_bytes } else { 1 };
        match length {
            Length::Argument(count) => constant(call, count)?.checked_mul(unit),
            Length::Product(factors) => factors
                .iter()
                .try_fold(1, |product: u64, &at| product.checked_mul(constant(call, at)?)),
            Length::Times(count, each) => {
                constant(call, count)?.checked_mul(self.bytes(call, *each, wide)?)
            }
            _ => length.fixed(self.program.pointer_bytes),
        }
    }

    fn give(&mut self, call: &Call, position: usize, value: Option<Node>) {
        if let (Some(value), Some(&(result, _))) = (value, call.results.get(position)) {
            self.out.solver.copy(value, result);
        }
    }

    /// Lets the call run any callback, and write all that has been handed out.
    fn act_as_outside_code(&mut self, call: &Call) {
        self.write_anywhere(call, Some(Node::FROM_OUTSIDE));
        self.keep(call, Some(Node::FROM_OUTSIDE));
        self.behavior(call.caller()).runs_callbacks = true;
    }

    /// Hands a pointer to outside code.
    fn keep(&mut self, call: &Call, pointer: Option<Node>) {
        if let Some(value) = pointer {
            self.out.solver.copy(value, Node::TO_OUTSIDE);
            self.act(call.caller(), Action::Keep { value, place: Node::FROM_OUTSIDE });
        }
    }

    fn moved(&mut self, pointer: Node, by: Offsets) -> Node {
        let moved = self.out.solver.new_node();
        self.out.solver.constrain(pointer, Constraint::Shift(moved, Shift::walk(by)));
        moved
    }

    fn contents(&mut self, place: Node, bytes: Footprint) -> Node {
        let value = self.out.solver.new_node();
        self.load(place, bytes, value);
        value
    }

    fn write_anywhere(&mut self, call: &Call, place: Option<Node>) {
        let write = place.map(|place| Action::Write(place, Footprint::WHOLE));
        self.behavior(call.caller()).actions.extend(write);
    }

    fn overwrite(&mut self, call: &Call, position: usize, bytes: Option<u64>) {
        let behavior = self.behavior(call.caller());
        let write = |place| Action::Write(place, Footprint::leading(bytes));
        behavior.actions.extend(call.argument(position).map(write));
        behavior.overwritten.extend(call.operands.get(position).map(|&operand| (operand, bytes)));
    }
}

fn constant(call: &Call, position: usize) -> Option<u64> {
    match call.operands.get(position)? {
        Operand::Int { value, .. } => u64::try_from(*value).ok(),
        _ => None,
    }
}
