//! The library's own storage: `errno`, the buffers that results lie in, and the environment.
//!
//! Each is a [global](crate::libc::statics). A block that is lent from one is in its region, and may
//! have been released once that is overwritten.

use super::{Library, null};
use crate::checks::Subject;
use crate::ir::{Operand, Operation};
use crate::libc::Static;
use crate::libc::statics::{ERRNO, LOOKUPS, REMEMBERED_VARIABLES};
use crate::memory::{
    Contents, Fill, Node, NodeId, Pointer, Shape, Source, Storage, Target, Text, Value,
};
use crate::pointer::Regions;
use crate::program::{AllocationSite, Role};
use crate::semantics::{Access, Attempt, Step};
use crate::state::Writer;

const ENOMEM: i128 = 12;
const LAST_ERROR: i32 = 4095;
/// Writes to the library's globals count as going through arguments from this position on.
const FIRST_POSITION: usize = 1 << 16;

impl Step<'_, '_> {
    /// Whether a node is a block that the library has provided or lent, and may hand out again.
    pub fn is_librarys(&self, node: &Node) -> bool {
        let origin = self.env.names.allocation_site(node.origins[0]);
        matches!(
            (origin, node.storage),
            (AllocationSite::Provided(_), Storage::Static | Storage::Heap)
        )
    }
}

impl Library<'_, '_, '_> {
    pub(super) fn regions_of(&self, storage: &Static) -> Regions {
        let context = self.step.env.context;
        let address = storage.global(context.program).map(|global| Operand::Global(global, 0));
        address.map_or_else(Regions::default, |at| {
            context.facts.points_to(self.step.site.function, at)
        })
    }

    fn node_of(&mut self, storage: &Static) -> Option<NodeId> {
        let id = NodeId::Global(storage.global(self.step.env.context.program)?);
        self.step.env.touch(self.step.state, id);
        Some(id)
    }

    /// Replaces what the storage holds, if the program has it.
    pub(super) fn put_static(&mut self, storage: &Static, contents: Contents, texts: Vec<Text>) {
        let Some(id @ NodeId::Global(global)) = self.node_of(storage) else { return };
        let node = self.step.memory().node_mut(id);
        (node.contents, node.texts) = (contents, texts);
        let access = Access {
            block: Some(id),
            pointer: Pointer::to(Target::Node(id), 0),
            untracked: None,
            subject: Subject::default(),
            operand: (Operand::Global(global, 0), FIRST_POSITION + global.as_u32() as usize),
        };
        self.step.after_write(&access, None);
    }

    /// Stores a value in storage that holds just that.
    pub(super) fn set_static(&mut self, storage: &Static, size: u64, value: Value) {
        self.put_static(storage, Contents::of_cells(vec![(0..size, value)]), Vec::new());
    }

    pub(super) fn overwrite_static(&mut self, storage: &Static) {
        let Some(id @ NodeId::Global(global)) = self.node_of(storage) else { return };
        self.step.memory().clobber(id, Source::Outside, &|_| true);
        self.put_static(storage, Contents::filled(Fill::Any(Source::Outside)), Vec::new());
        if !storage.lends {
            return;
        }
        let (regions, site) = (self.regions_of(storage), self.step.site);
        let is_lent = |node: &Node| {
            node.storage == Storage::Heap
                && self.step.is_librarys(node)
                && !node.regions.is_external()
                && node.regions.intersects(&regions)
        };
        for id in self.step.state.memory.select(|_, node| is_lent(node) && !node.is_dead()) {
            match self.step.state.memory.get(id) {
                Some(node) if node.shape == Shape::Object && !node.owned => {
                    let count = node.count.clone();
                    let count = self.step.memory().fresh(Source::Outside, 0, count);
                    let node = self.step.memory().node_mut(id);
                    (node.count, node.freed) = (count, node.freed.or(Some(site)));
                }
                Some(_) => self.step.memory().may_release(id, site),
                None => {}
            }
        }
        // A known caller may have passed such a block.
        if self.step.env.entry.role == Role::Internal && !regions.has_escaped() {
            let at = (site, FIRST_POSITION + global.as_u32() as usize);
            self.step.env.havoc(self.step.state, Writer::Release(regions), at, &[], None);
        }
    }

    pub(super) fn run_out_of_memory(&mut self) {
        self.errno = Some(Value::constant(ENOMEM, 32));
    }

    pub(super) fn fail_with_some_error(&mut self) {
        if ERRNO.global(self.step.env.context.program).is_some() {
            let error = self.step.memory().fresh(Source::Outside, 1, LAST_ERROR);
            self.errno = Some(self.step.narrowed(error, 32).into());
        }
    }

    pub(super) fn update_errno(&mut self) {
        let Some(id) = (!self.model.keeps_errno).then(|| self.node_of(&ERRNO)).flatten() else {
            return;
        };
        if let Some(error) = self.errno.take() {
            return self.set_static(&ERRNO, 4, error);
        }
        let (memory, unknown) = (&self.step.state.memory, Contents::filled(Fill::LOST));
        let is_alias = |node: &Node| {
            node.storage == Storage::Caller && node.regions.intersects(&memory.node(id).regions)
        };
        if memory.node(id).contents != unknown || memory.nodes().any(|entry| is_alias(entry.1)) {
            self.put_static(&ERRNO, unknown, Vec::new());
        }
    }

    /// A name that is a literal gives the same answer again, until the environment changes.
    pub(super) fn getenv(&mut self) -> Attempt<Value> {
        let text = self.string(0, None)?;
        let (program, width) = (self.step.env.context.program, self.step.env.setting.pointer_bytes);
        let name = self.argument(0);
        let is_literal = text.access.block.is_some_and(|id| self.step.image(id).is_some());
        let lookups = self.node_of(&LOOKUPS).filter(|_| is_literal && self.is_asked_again());
        let mut contents = lookups.map(|id| self.step.state.memory.node(id).contents.clone());
        let cell = |at: u64| contents.as_ref().and_then(|contents| contents.cell(at, width));
        let mut places = (0..REMEMBERED_VARIABLES).map(|place| 2 * width * place);
        if let Some(known) = places.clone().find(|&at| cell(at).as_ref() == Some(&name))
            && let Some(value @ Value::Pointer(_)) = cell(known + width)
        {
            return Ok(value);
        }
        let free = places.find(|&at| cell(at).is_none_or(|key| key.as_pointer().is_none()));
        let value = match self.fails()? {
            true => null(),
            // It may be one of the program's own strings.
            false if program.library.lends_variables => {
                Pointer::to(Target::Unknown(Source::Outside), 0).into()
            }
            false => self.lasting_input(),
        };
        if let (Some(mut contents), false) = (contents.take(), program.library.lends_variables) {
            contents.set(free.unwrap_or(0), width, name);
            contents.set(free.unwrap_or(0) + width, width, value.clone());
            self.put_static(&LOOKUPS, contents, Vec::new());
        }
        Ok(value)
    }

    /// Whether an answer is worth remembering, which keeps states apart.
    fn is_asked_again(&self) -> bool {
        let asks = |operation: &Operation| matches!(operation, Operation::Call(call) if call.arguments == self.call.arguments);
        let calls = self.step.body.instructions.values().filter(|found| asks(&found.operation));
        self.step.env.is_tracing() || calls.count() > 1
    }
}
