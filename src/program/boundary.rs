//! What lies on a library's own side of its interface, so that no contract may speak of it.
//!
//! All of this is read off the syntax, and some of it off names. It only narrows what a contract
//! asks: a wrong guess one way leaves a check unproven, and the other way prints a contract that is
//! true but harder to keep.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::context::Context;
use crate::ir::{
    Call, Callee, FunctionId, Operand, Operation, RecordId, Register, Site, Step, Type,
};

/// A struct type, and the offset of one of its members.
pub type Member = (RecordId, u64);

#[derive(Default)]
pub struct Boundary {
    /// The members that the library writes, in structs that it makes or initializes.
    private: BTreeSet<Member>,
    /// The pointers that it compares with null, or stores null in.
    nullable: BTreeSet<Member>,
    /// The members that are its users' to set, each with its type: those that it reads and never
    /// writes, and settings, which it tests although it only ever gives them a default.
    public: BTreeMap<Member, Type>,
    /// The function pointers that it calls.
    called: BTreeSet<Member>,
    /// The struct types that it allocates.
    made: BTreeSet<RecordId>,
    /// The functions that store a pointer other than in a local, themselves or by a callee.
    storers: BTreeSet<FunctionId>,
    /// The members that each function sets without reading them.
    initialized: FxHashMap<FunctionId, BTreeSet<Member>>,
    /// The sizes that each function allocates.
    sizes: FxHashMap<FunctionId, BTreeSet<i64>>,
}

/// What one function does with the members of structs.
#[derive(Default)]
struct Uses {
    loaded: BTreeSet<Member>,
    stored: BTreeSet<Member>,
    /// Those that it stores in a struct which is not its own local.
    shared: BTreeSet<Member>,
    nullable: BTreeSet<Member>,
    called: BTreeSet<Member>,
    /// The type that each is read as.
    types: BTreeMap<Member, Type>,
    /// Those that it compares with a constant, and those that it stores anything else in.
    tested: BTreeSet<Member>,
    varied: BTreeSet<Member>,
    /// The structs that it fills in a new block, and the constants that it passes to allocators.
    made: BTreeSet<RecordId>,
    sizes: BTreeSet<i64>,
    stores_pointers: bool,
}

/// Whether a name says that its number is the length of something.
pub fn names_a_length(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let name = name.trim_matches('_');
    let endings =
        ["len", "length", "size", "sz", "count", "cnt", "capacity", "cap", "bytes", "nmemb"];
    matches!(name, "n" | "num") || endings.iter().any(|ending| name.ends_with(ending))
}

impl Uses {
    fn of(context: &Context<'_>, function: FunctionId) -> Self {
        let (mut this, body) = (Self::default(), context.program.body(function));
        // The member that each address lies in, and whether its struct is a local.
        let mut addresses = FxHashMap::<Register, (Member, bool)>::default();
        let mut values = FxHashMap::<Register, Member>::default();
        let mut blocks = FxHashSet::<Register>::default();
        for (instruction, content) in &body.instructions {
            let place = |address: &Operand| addresses.get(&address.register()?).copied();
            let held = |value: &Operand| values.get(&value.register()?).copied();
            let is_new =
                |value: &Operand| value.register().is_some_and(|own| blocks.contains(&own));
            match &content.operation {
                Operation::Offset { result, base, steps } => {
                    let mut members = steps.iter().filter_map(|step| match *step {
                        Step::Field { record, offset, .. } => Some((record, offset)),
                        _ => None,
                    });
                    this.made
                        .extend(members.clone().filter(|_| is_new(base)).map(|member| member.0));
                    let is_local =
                        matches!(base, Operand::Slot(_)) || place(base).is_some_and(|p| p.1);
                    let member = members.next_back().map(|member| (member, is_local));
                    addresses.extend(member.or(place(base)).map(|place| (*result, place)));
                }
                Operation::Load { result, address, .. } => {
                    if let Some((member, _)) = place(address) {
                        this.loaded.insert(member);
                        this.types.insert(member, body.registers[*result].ty);
                        values.insert(*result, member);
                    }
                }
                Operation::Store { address, value, .. } => {
                    let is_pointer = context.program.type_of(body, *value) == Type::Pointer;
                    let is_local = matches!(address, Operand::Slot(_))
                        || place(address).is_some_and(|own| own.1);
                    this.stores_pointers |= is_pointer && !is_local;
                    if let Some((member, is_local)) = place(address) {
                        this.stored.insert(member);
                        this.varied.extend(value.register().map(|_| member));
                        this.shared.extend((!is_local).then_some(member));
                        this.nullable
                            .extend((!is_local && *value == Operand::Null).then_some(member));
                    }
                }
                Operation::Copy { result, value } => {
                    let (member, is_new) = (held(value), is_new(value));
                    values.extend(member.map(|member| (*result, member)));
                    blocks.extend(is_new.then_some(*result));
                }
                Operation::Compare { left: value, right: Operand::Null, .. } => {
                    this.nullable.extend(held(value))
                }
                Operation::Compare { left: value, right: Operand::Int { .. }, .. }
                | Operation::Compare { left: Operand::Int { .. }, right: value, .. } => {
                    this.tested.extend(held(value))
                }
                Operation::Call(Call { callee: Callee::Indirect(pointer), .. })
                    if !context.allocates(Site { function, instruction }) =>
                {
                    this.called.extend(held(pointer))
                }
                Operation::Call(call) if context.allocates(Site { function, instruction }) => {
                    blocks.extend(&call.results);
                    this.sizes.extend(call.arguments.iter().filter_map(
                        |argument| match argument {
                            Operand::Int { value, .. } => Some(*value),
                            _ => None,
                        },
                    ));
                }
                _ => {}
            }
        }
        this
    }
}

impl Boundary {
    pub(super) fn of(context: &Context<'_>) -> Self {
        let (mut this, mut all) = (Self::default(), Uses::default());
        for &function in &context.functions {
            let uses = Uses::of(context, function);
            let mut callees =
                context.sites(function).flat_map(|entry| context.analyzed_callees(entry.1));
            let is_cycle = context.cycle(function) != 0
                && context.facts.effects(function).may_write(&context.facts.external(), None);
            if uses.stores_pointers
                || is_cycle
                || callees.any(|callee| this.storers.contains(&callee))
            {
                this.storers.insert(function);
            }
            this.sizes.insert(function, uses.sizes.clone());
            // A function that sets a member without reading it initializes it.
            this.private.extend(uses.shared.difference(&uses.loaded));
            this.initialized.insert(function, &uses.shared - &uses.loaded);
            this.nullable.extend(uses.nullable);
            this.called.extend(uses.called);
            all.varied.extend(uses.varied.into_iter().chain(&all.stored & &uses.stored));
            all.tested.extend(uses.tested);
            all.types.extend(uses.types);
            all.stored.extend(uses.stored);
            all.made.extend(uses.made);
            all.sizes.extend(uses.sizes);
        }
        let is_made = |(record, _): &Member| {
            all.made.contains(record)
                || all.sizes.contains(&(context.program.records[*record].size as i64))
        };
        this.private.extend(all.stored.iter().copied().filter(is_made));
        this.made.extend(all.stored.iter().copied().filter(is_made).map(|member| member.0));
        let is_setting = |member: &Member| {
            all.tested.contains(member) && !all.varied.contains(member) && !is_made(member)
        };
        this.public = all.types.clone();
        this.public.retain(|member, _| !all.stored.contains(member) || is_setting(member));
        this.private.retain(|member| !this.public.contains_key(member));
        this
    }

    /// Whether only the library writes a member, so that what it holds is the library's to prove.
    pub fn is_private(&self, member: Member) -> bool {
        self.private.contains(&member)
    }

    pub fn private_members(&self, record: RecordId) -> impl Iterator<Item = Member> {
        self.private.range((record, 0)..=(record, u64::MAX)).copied()
    }

    pub fn has_private_members(&self, record: RecordId) -> bool {
        self.private_members(record).next().is_some()
    }

    pub fn is_made(&self, record: RecordId) -> bool {
        self.made.contains(&record)
    }

    /// The offset and the type of each member that a struct's users may set.
    pub fn public_members(&self, record: RecordId) -> impl Iterator<Item = (u64, Type)> {
        self.public.range((record, 0)..=(record, u64::MAX)).map(|(member, ty)| (member.1, *ty))
    }

    /// The members that the library calls through, and never tests for null.
    pub fn callbacks(&self) -> impl Iterator<Item = Member> {
        self.called.difference(&self.nullable).copied()
    }

    /// Whether a function sets every private member of a struct that users provide, and reads none.
    pub fn initializes(&self, function: FunctionId, record: RecordId) -> bool {
        let set = self.initialized.get(&function);
        !self.made.contains(&record)
            && self.private_members(record).all(|own| set.is_some_and(|set| set.contains(&own)))
    }

    /// Whether a function passes a size to an allocator.
    pub fn allocates(&self, function: FunctionId, size: u64) -> bool {
        self.sizes.get(&function).is_some_and(|sizes| sizes.contains(&(size as i64)))
    }

    pub fn stores_pointers(&self, function: FunctionId) -> bool {
        self.storers.contains(&function)
    }

    pub fn is_nullable(&self, member: Member) -> bool {
        self.nullable.contains(&member)
    }

    /// The private members, and then the nullable ones.
    pub fn members(&self) -> [&BTreeSet<Member>; 2] {
        [&self.private, &self.nullable]
    }
}
