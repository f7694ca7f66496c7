//! The constraints of a call to a modelled function: those of its row, and those of its builtin.

use super::calls::Call;
use super::{Action, Builder};
use crate::ir::{Datum, Operand, Type};
use crate::libc::{Builtin, Length, Model, Returns, Sink, Use};
use crate::pointer::offsets::{Footprint, Offsets, Shift};
use crate::pointer::regions::Region;
use crate::pointer::solver::{Constraint, Node};

/// A copy of up to so many words keeps them apart.
const WORDS_COPIED_APART: u64 = 64;

impl<'a> Builder<'a> {
    pub(super) fn call_library(&mut self, call: &Call<'a>, model: Model) {
        let comparing = matches!(model.builtin, Some(Builtin::Qsort | Builtin::Bsearch));
        for (position, &usage) in model.arguments.iter().enumerate() {
            if !(comparing && usage == Use::Calls) {
                self.use_argument(call, model, position, usage);
            }
        }
        self.give_result(call, model);
        if let Some(builtin) = model.builtin {
            self.call_builtin(call, model, builtin);
        }
        if may_change_library_state(model) {
            let library = self.library();
            self.act(call.caller(), Action::Write(library, Footprint::WHOLE));
        }
    }

    fn use_argument(&mut self, call: &Call, model: Model, position: usize, usage: Use) {
        let Some(pointer) = call.argument(position) else { return };
        match usage {
            Use::Value | Use::Handle | Use::String | Use::StringUpTo(_) | Use::Reads(_) => {}
            Use::Writes(length) | Use::WritesString(length) => {
                self.overwrite(call, position, self.bytes(call, model, length));
            }
            Use::StoresPointerInto(string) => {
                let inside = call.argument(string).map(|at| self.moved(at, Offsets::ANYWHERE));
                self.store_through(call, position, inside);
            }
            Use::StoresForeignPointer => {
                let library = self.library();
                self.store_through(call, position, Some(library));
            }
            Use::Keeps | Use::Calls => {
                self.out.solver.copy(pointer, Node::TO_OUTSIDE);
                let place = Node::FROM_OUTSIDE;
                self.act(call.caller(), Action::Keep { value: pointer, place });
                if usage == Use::Keeps {
                    self.overwrite(call, position, None);
                }
            }
            Use::Optional(&inner) => self.use_argument(call, model, position, inner),
        }
    }

    fn give_result(&mut self, call: &Call, model: Model) {
        let value = match model.result {
            Returns::Argument(position) | Returns::ArgumentOrNull(position) => {
                call.argument(position)
            }
            Returns::IntoOrNull(position) => {
                call.argument(position).map(|start| self.moved(start, Offsets::ANYWHERE))
            }
            Returns::HandleOrNull | Returns::String { .. } | Returns::Static { .. } => {
                Some(self.library())
            }
            Returns::NewString | Returns::NewBlock => Some(self.new_block(call)),
            // Such as `labs` or `htonl`, whose argument may be part of an address.
            Returns::Computed if model.arguments.is_empty() && !call.results.is_empty() => {
                call.argument(0).map(|number| self.moved(number, Offsets::ANYWHERE))
            }
            Returns::Computed | Returns::Input(..) | Returns::CountUpTo(..) => {
                let pointer = call.results.iter().any(|result| result.1 == Type::Pointer);
                pointer.then_some(Node::FROM_OUTSIDE)
            }
            Returns::Never => None,
        };
        self.give(call, value);
    }

    fn call_builtin(&mut self, call: &Call<'a>, model: Model, builtin: Builtin) {
        let caller = call.caller();
        match builtin {
            Builtin::Free => self.free(call, call.argument(0)),
            Builtin::Realloc | Builtin::ReallocArray => self.reallocate(call),
            Builtin::PosixMemalign | Builtin::Getline => {
                let block = self.new_block(call);
                self.store_through(call, 0, Some(block));
                if builtin == Builtin::Getline {
                    let line = call.argument(0).map(|place| self.contents(place, self.word()));
                    self.free(call, line);
                    self.write_anywhere(call, line);
                }
            }
            Builtin::Copy { to, from, .. } => {
                if let (Some(target), Some(source)) = (call.argument(to), call.argument(from)) {
                    let bytes = self.bytes(call, model, Length::Argument(2));
                    self.copy_memory(call, target, source, bytes);
                }
            }
            Builtin::Strtok => {
                self.write_anywhere(call, Some(Node::FROM_OUTSIDE));
                self.give(call, Some(Node::FROM_OUTSIDE));
            }
            Builtin::Realpath => self.give(call, call.argument(1)),
            Builtin::Print { format, sink, list } => self.print(call, format, sink, list),
            Builtin::Scan { format, list } => self.scan(call, format, list),
            Builtin::Qsort => self.sort(call),
            Builtin::Bsearch => {
                let element = self.element(call, 1, 3);
                self.compare(call, 4, [call.argument(0), element]);
            }
            Builtin::Exit => {
                let defined = |&id: &_| self.program.functions[id].body.is_some();
                let destructors: Vec<_> =
                    self.program.destructors.iter().copied().filter(defined).collect();
                self.behavior(caller).calls.extend(destructors);
                self.behavior(caller).runs_callbacks = true;
            }
            Builtin::Longjmp => self.behavior(caller).longjmps = true,
            _ => {}
        }
    }

    /// The result points to the old region as well as the new, and so sees the old contents.
    fn reallocate(&mut self, call: &Call) {
        let Some(old) = call.argument(0) else { return };
        self.free(call, Some(old));
        self.give(call, Some(old));
        let value = self.contents(old, Footprint::WHOLE);
        self.act(call.caller(), Action::Keep { value, place: Node::FROM_OUTSIDE });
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

    fn print(&mut self, call: &Call, format: usize, sink: Sink, list: bool) {
        if sink == Sink::NewBlock {
            let block = self.new_block(call);
            self.store_through(call, 0, Some(block));
        }
        let counts = self.may_convert(call, format, b'n');
        self.formatted(call, format, list, counts);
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
            let Datum::Integers { values, .. } = datum else { return true };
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

    fn library(&mut self) -> Node {
        self.address(Region::LIBRARY, Offsets::ANYWHERE)
    }

    fn new_block(&mut self, call: &Call) -> Node {
        call.site.map_or(Node::FROM_OUTSIDE, |site| self.allocate(site).1)
    }

    fn bytes(&self, call: &Call, model: Model, length: Length) -> Option<u64> {
        let unit = if model.wide { self.program.wide_char_bytes } else { 1 };
        match length {
            Length::Bytes(bytes) => Some(bytes),
            Length::Words(words) => Some(words * self.program.pointer_bytes),
            Length::Argument(count) => constant(call, count)?.checked_mul(unit),
            Length::Product(a, b) => constant(call, a)?.checked_mul(constant(call, b)?),
            Length::Unlimited | Length::Unknown => None,
        }
    }

    fn give(&mut self, call: &Call, value: Option<Node>) {
        if let (Some(value), Some(&(result, _))) = (value, call.results.first()) {
            self.out.solver.copy(value, result);
        }
    }

    fn free(&mut self, call: &Call, block: Option<Node>) {
        self.behavior(call.caller()).actions.extend(block.map(Action::Free));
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

    fn store_through(&mut self, call: &Call, position: usize, value: Option<Node>) {
        self.overwrite(call, position, Some(self.program.pointer_bytes));
        if let (Some(place), Some(value)) = (call.argument(position), value) {
            self.store(call.caller(), place, self.word(), value);
        }
    }
}

fn constant(call: &Call, position: usize) -> Option<u64> {
    match call.operands.get(position)? {
        Operand::Int { value, .. } => u64::try_from(*value).ok(),
        _ => None,
    }
}

/// Whether the function may set `errno`, or change a stream or a buffer of the library's own.
fn may_change_library_state(model: Model) -> bool {
    use Builtin::*;
    !matches!(
        model.builtin,
        Some(Copy { .. } | Memset | Bzero | Memchr | Compare | Abs | Errno | CharacterTable { .. })
            | Some(Strlen | Strnlen | Strchr | Strspn | Strcpy { .. } | Strncpy | Strlcpy)
            | Some(Strcat | Strncat | Strlcat | AssertFail | Setjmp | Longjmp)
            | Some(Assume | AssumeSize | AssumeLength | AssumeElements)
    )
}
