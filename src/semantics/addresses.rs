//! Pointers: making and moving them.
//!
//! A pointer is a set of targets, a number that says whether it is null, and a linear offset.
//! Moving it is no check. Entering an array member or a row narrows its window, which the access is
//! then checked against; [`ir::Step::leaves`] says what widens it again.
//!
//! An offset is exact, and an address is not: it wraps around. That changes no access, which fails
//! either way, but it does change comparisons. So a pointer that may have gone that far is marked.

use super::{Attempt, Interrupt, Step};
use crate::ir::{self, Extent, Operand, Operator};
use crate::memory::{
    Fill, Grid, Node, NodeId, Pointer, Shape, Source, Storage, Target, Value, Window, constant_of,
    offset_of,
};
use crate::numeric::{Constraint, Linear};
use crate::program::AllocationSite;

/// The first key for the numbers that say which case the root of a tree is in.
const TREE_CASES: usize = 1 << 16;

impl Step<'_, '_> {
    /// The value as a pointer whose `present` alone says whether it is null.
    pub(super) fn normal_pointer(&mut self, value: Value) -> Value {
        let is_tracing = self.env.is_tracing();
        let is_normal = |pointer: &Pointer| match pointer.targets.last() {
            Some(Target::Unknown(_)) => pointer.ends.is_some() || is_tracing,
            last => last != Some(&Target::Null),
        };
        if value.as_pointer().is_some_and(is_normal) {
            return value;
        }
        if self.is_fixed_address(&value) {
            let pointer =
                Pointer { fixed: true, ..Pointer::to(Target::Unknown(Source::Approximate), 0) };
            return self.state.memory.normal_pointer(&pointer.into()).into();
        }
        self.state.memory.normal_pointer(&value).into()
    }

    /// An operand as a pointer, with any number of targets.
    pub fn loose_pointer(&mut self, operand: Operand) -> Pointer {
        let value = self.value(operand);
        let normal = self.normal_pointer(value.clone());
        if let Some(register) = operand.register().filter(|_| normal != value) {
            self.state.memory.set_register(register, normal.clone());
        }
        normal.to_pointer().unwrap_or_else(Pointer::null)
    }

    /// An operand as a pointer with at most one target, which is no segment that may be empty.
    pub fn pointer(&mut self, operand: Operand) -> Attempt<Pointer> {
        loop {
            let pointer = self.loose_pointer(operand);
            if let Some(register) = operand.register().filter(|_| pointer.targets.len() > 1) {
                return Err(Interrupt::Targets(register));
            }
            match pointer.target().and_then(Target::node) {
                Some(id @ NodeId::Fresh(_)) if self.state.memory.settle_segment(id)? => {}
                _ => return Ok(pointer),
            }
        }
    }

    /// The same, and a segment or a tree has given up the block that it points to.
    pub fn block_pointer(&mut self, operand: Operand) -> Attempt<Pointer> {
        let pointer = self.pointer(operand)?;
        match pointer.target().and_then(|target| Some((target, target.node()?))) {
            Some((_, id @ NodeId::Fresh(name))) if self.state.memory.node(id).is_tree() => {
                let count = self.state.memory.count_root_cases(id);
                if count > 0 {
                    let case = self.case(TREE_CASES + name as usize, count)?;
                    self.state.memory.unfold(id, case);
                }
                if self.state.memory.is_unreachable() {
                    return Err(Interrupt::Dead);
                }
                self.block_pointer(operand)
            }
            Some((end, id @ NodeId::Fresh(_))) if self.state.memory.node(id).links().is_some() => {
                self.state.memory.materialize(end);
                Ok(self.loose_pointer(operand))
            }
            _ => Ok(self.singled_out(operand, pointer)),
        }
    }

    /// One of `count` cases. Unlike [`Step::choose`], it need not be asked for again on later tries.
    fn case(&mut self, key: usize, count: usize) -> Attempt<usize> {
        if count == 1 {
            return Ok(0);
        }
        let number =
            self.once(key, |step| step.memory().fresh(Source::Approximate, 0, count as u64 - 1));
        for case in 0..count - 1 {
            if self.settle(Constraint::at_most(&number, case as u64))? {
                return Ok(case);
            }
        }
        Ok(count - 1)
    }

    /// Points a register that points into a summary to a block of its own, where that pays.
    fn singled_out(&mut self, operand: Operand, pointer: Pointer) -> Pointer {
        if let (Some(Target::Node(summary @ NodeId::Summary(_))), Some(register)) =
            (pointer.target(), operand.register())
            && self.is_thorough()
            && self.body.registers[register].variable
            && let Some(id) = self.state.memory.single_out(summary)
        {
            let pointer = Pointer { targets: [Target::Node(id)].into(), ..pointer };
            self.state.memory.set_register(register, pointer.clone().into());
            return pointer;
        }
        pointer
    }

    pub(super) fn offset(&mut self, base: Operand, steps: &[ir::Step]) -> Attempt<Value> {
        let selects_member = steps.iter().any(|step| matches!(step, ir::Step::Field { .. }));
        let loose = self.loose_pointer(base);
        // A member of a segment's block is about to be used, and the block must keep its place.
        let mut pointer = if selects_member && (loose.target().is_some() || self.is_thorough()) {
            self.pointer(base).map(|pointer| self.singled_out(base, pointer))?
        } else {
            loose
        };
        let is_tracked =
            pointer.targets.iter().any(|target| {
                matches!(target, Target::Node(_) | Target::Last(_) | Target::Unknown(_))
            }) || pointer.is_null();
        if !is_tracked {
            pointer.displaced |= !pointer.is_present();
            return Ok(pointer.into());
        }
        let start = pointer.offset.clone();
        for step in steps {
            self.leave_arrays(&mut pointer, step);
            self.advance(&mut pointer, step)?;
            self.enter_array(&mut pointer, step.extent());
        }
        pointer.far |= self.may_wrap(&pointer, &(&pointer.offset - &start));
        Ok(pointer.into())
    }

    fn advance(&mut self, pointer: &mut Pointer, step: &ir::Step) -> Attempt<()> {
        match *step {
            ir::Step::Index { index, stride } => {
                let distance = self.number(index, true)? * i128::from(stride);
                let is_coarser = pointer.grid.is_none_or(|grid| grid.stride < stride);
                if index.register().is_some() && is_coarser && stride > 0 {
                    let constant = offset_of(&pointer.offset.constant().clone().into());
                    pointer.grid = Some(Grid { stride, phase: constant.unwrap_or(0) % stride });
                }
                *pointer = pointer.shifted(&distance);
            }
            ir::Step::Field { record, offset, .. } => {
                self.note_record(pointer, record);
                *pointer = pointer.shifted(&offset.into());
                let size = self.env.context.program.records[record].size;
                pointer.grid = pointer.grid.filter(|grid| grid.stride >= size);
            }
            ir::Step::Row { .. } | ir::Step::Container(_) => {}
        }
        Ok(())
    }

    /// Widens the window to that of the innermost array which the step does not leave.
    fn leave_arrays(&self, pointer: &mut Pointer, step: &ir::Step) {
        while let Some(Window { start, end, outer }) = &mut pointer.window {
            let array = match end {
                None => Extent::Flexible,
                Some(_) if step.record().is_none() => return,
                Some(end) => {
                    let bytes = self.state.memory.range(&(&*end - &*start)).1;
                    Extent::Array(bytes.try_into().unwrap_or(u64::MAX))
                }
            };
            if !step.leaves(array, self.env.context.program) {
                return;
            }
            pointer.window = outer.pop().map(|[start, end]| Window {
                start,
                end: Some(end),
                outer: std::mem::take(outer),
            });
        }
    }

    /// Narrows the window to an array that starts at the pointer. The old window is kept beside
    /// it unless it adds nothing, since the array may be part of an element that does not exist.
    fn enter_array(&self, pointer: &mut Pointer, extent: Extent) {
        let start = pointer.offset.clone();
        let end = match extent {
            Extent::Block => return,
            Extent::Array(size) => Some(&start + i128::from(size)),
            Extent::Flexible => None,
        };
        let (memory, mut outer) = (&self.state.memory, Vec::new());
        if let Some(old) = pointer.window.take() {
            let is_inside = |limit: &Linear| end.as_ref().is_some_and(|e| memory.at_most(e, limit));
            outer = old.outer;
            if !memory.at_most(&old.start, &start) || !old.end.as_ref().is_none_or(is_inside) {
                let limit = old.end.unwrap_or_else(|| self.env.setting.largest_block().into());
                outer.push([old.start, limit]);
            }
        }
        pointer.window = Some(Window { start, end, outer });
    }

    /// The conditions under which the address of a pointer has not wrapped around.
    ///
    /// No block lies within the margin of either end of the address space. With 64 bits, none lies
    /// in its upper half either.
    pub(super) fn nearness(&self, pointer: &Pointer) -> [Constraint; 2] {
        let margin = self.margin();
        let node = pointer.target().and_then(Target::node).and_then(|id| self.state.memory.get(id));
        let end = match node.filter(|node| node.shape == Shape::Object) {
            Some(node) if self.pointer_bits() < 64 => node.size.clone(),
            _ => self.env.setting.largest_block().into(),
        };
        let offset = &pointer.offset;
        [Constraint::at_most(-margin, offset), Constraint::at_most(offset, end + margin)]
    }

    fn margin(&self) -> i128 {
        if self.pointer_bits() > 16 { 1 << 16 } else { 1 << 8 }
    }

    /// Whether a pointer that has just moved by `distance` may have wrapped around. That an entry's
    /// own arguments keep it in the address space is left to its callers.
    fn may_wrap(&self, pointer: &Pointer, distance: &Linear) -> bool {
        let (least, most) = self.state.memory.quick_range(distance);
        let above = if self.pointer_bits() < 64 { self.margin() } else { i64::MAX.into() };
        let is_long = [least < -self.margin(), most > above];
        let is_given = Source::worst(distance) == Source::Parameter
            && matches!(pointer.target(), Some(Target::Node(NodeId::Input(_))));
        is_long != [false; 2]
            && !is_given
            && (self.nearness(pointer).iter().zip(is_long))
                .any(|(near, is_long)| is_long && !self.state.memory.holds(near))
    }

    fn note_record(&mut self, pointer: &Pointer, record: ir::RecordId) {
        if let Some(id) = pointer
            .target()
            .and_then(Target::node)
            .filter(|_| constant_of(&pointer.offset) == Some(0))
        {
            self.env.touch(self.state, id);
            self.env.note_type(&mut self.state.memory, id, record);
        }
    }

    /// Integer arithmetic on an address, where the result still says something.
    pub(super) fn address_arithmetic(
        &mut self,
        operator: Operator,
        left: Operand,
        right: Operand,
    ) -> Attempt<Option<Value>> {
        let is_address = |step: &mut Self, operand| {
            step.value(operand).as_pointer().is_some_and(|p| p.nodes().next().is_some())
        };
        let (address, other) = match (is_address(self, left), is_address(self, right)) {
            (true, true) if operator == Operator::Subtract => return self.distance(left, right),
            (true, false) => (left, right),
            (false, true) if matches!(operator, Operator::Add | Operator::And) => (right, left),
            _ => return Ok(None),
        };
        let pointer = self.loose_pointer(address);
        let (bits, mask) = (self.bits_of(left), self.value(other).as_constant());
        let distance = match (operator, mask) {
            (Operator::Add, _) => self.number(other, true)?,
            (Operator::Subtract, _) => -self.number(other, true)?,
            (Operator::And, Some(mask @ -4096..0)) => {
                self.state.memory.fresh(Source::Approximate, mask + 1, 0)
            }
            (Operator::And, Some(most @ 0..4096))
            | (Operator::UnsignedRemainder, Some(most @ 1..4096)) => {
                let low_bits = self.state.memory.fresh(
                    Source::Approximate,
                    0,
                    most - i128::from(operator != Operator::And),
                );
                return Ok(Some(self.narrowed(low_bits, bits).into()));
            }
            _ => return Ok(None),
        };
        // As a number, an address is bounded by no member once it is moved back or aligned.
        let mut moved = pointer.shifted(&distance);
        moved.window = moved.window.filter(|_| operator == Operator::Add);
        moved.far |= self.may_wrap(&moved, &distance);
        Ok(Some(moved.into()))
    }

    fn distance(&mut self, left: Operand, right: Operand) -> Attempt<Option<Value>> {
        let pointers = [self.pointer(left)?, self.pointer(right)?];
        let present = pointers[0].present == pointers[1].present
            && (pointers[0].is_present()
                || self.settle(Constraint::at_most(1, &pointers[0].present))?)
            || pointers.iter().all(|pointer| self.state.memory.at_most(1, &pointer.present));
        let is_object =
            |id: NodeId| self.state.memory.get(id).is_none_or(|node| node.shape == Shape::Object);
        if !present
            || pointers[0].targets != pointers[1].targets
            || !pointers[0].nodes().all(is_object)
        {
            return Ok(None);
        }
        Ok(Some(
            self.narrowed(&pointers[0].offset - &pointers[1].offset, self.bits_of(left)).into(),
        ))
    }

    pub(super) fn allocate_on_stack(&mut self, count: Operand, stride: u64) -> Attempt<Value> {
        let (bits, count) = (self.bits_of(count), self.number(count, false)?);
        // A negative size moves the top of the stack the wrong way, and the program goes on.
        let is_negative = bits >= self.pointer_bits()
            && Source::worst(&count) != Source::Parameter
            && self.settle(Constraint::at_most(3_i128 << (bits - 2), &count))?;
        let size = if is_negative { 0.into() } else { count * i128::from(stride) };
        // A block that does not fit the address space overflows the stack, and nothing goes on.
        self.state.memory.know(Constraint::at_most(&size, self.env.setting.largest_block()));
        let origin = self.env.names.origin(AllocationSite::Provided(self.site));
        let (storage, regions) = (
            Storage::Stack(self.state.memory.depth()),
            self.env.context.facts.allocated_at(self.site),
        );
        let id =
            self.state.memory.add(Node::new(storage, origin, regions, size, Fill::Uninitialized));
        Ok(Pointer::to(Target::Node(id), 0).into())
    }

    /// Ends the life of the arrays that were made since a mark. They are those whose instruction
    /// follows the mark's, since the two enclose one scope.
    pub(super) fn restore_stack(&mut self, mark: Operand) {
        let mark: Option<Linear> = self
            .value(mark)
            .as_pointer()
            .filter(|p| p.target() == Some(Target::Handle))
            .map(|p| p.offset.clone());
        for id in self.state.locals() {
            let AllocationSite::Provided(site) =
                self.env.names.allocation_site(self.state.memory.node(id).origins[0])
            else {
                continue;
            };
            match mark.as_ref().and_then(offset_of) {
                Some(mark) if u64::from(site.instruction.as_u32()) < mark => {}
                Some(_) if self.state.memory.node(id).shape == Shape::Object => {
                    self.state.memory.release(id, self.site)
                }
                _ => self.state.memory.may_release(id, self.site),
            }
        }
    }
}
