//! Names for an entry's inputs that mean the same to its callers, such as `size(s->strm)`.

use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::ir::{GlobalId, RecordId, Type};
use crate::memory::Int;
use crate::numeric::{Dim, Linear};
use crate::pointer::Regions;
use crate::program::{Context, Member, Relabel, names_a_length};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PathId(u32);
entity_impl!(PathId, "path");

/// The last step on the way from an entry's arguments, or from a global, to a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Route {
    Argument(usize),
    /// The address of a global.
    Global(GlobalId),
    /// The cell at an offset from where the `holder` points.
    Cell {
        holder: PathId,
        offset: u64,
    },
}

/// A value as it was when the entry was called.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Path {
    pub route: Route,
    pub ty: Type,
    /// The struct that a cell is read as a member of.
    pub record: Option<RecordId>,
    /// The innermost struct member that the cell is, if it is one.
    pub member: Option<Member>,
    /// What the pre-analysis says it may point to.
    #[serde(skip)]
    pub regions: Regions,
    /// The name of the argument or of the member.
    pub name: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Paths {
    all: PrimaryMap<PathId, Path>,
    /// Only needed while paths are added, and made again then.
    #[serde(skip)]
    known: FxHashMap<(Route, Type), PathId>,
}

/// A number that describes a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Aspect {
    Signed,
    Unsigned,
    /// 0 for a null pointer, and 1 for any other.
    Present,
    /// The bytes from a pointer on.
    Size,
    /// The bytes before it.
    Before,
    /// 1 if it is initialised and its block is live.
    Live,
    /// 1 if its block is on the heap.
    Heap,
    /// The bytes from a pointer up to the first that is zero.
    Length,
}

const ASPECTS: [Aspect; 8] = [
    Aspect::Signed,
    Aspect::Unsigned,
    Aspect::Present,
    Aspect::Size,
    Aspect::Before,
    Aspect::Live,
    Aspect::Heap,
    Aspect::Length,
];
/// The dimensions for each path. One is left for numbers that are no terms.
const STRIDE: u32 = ASPECTS.len() as u32 + 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Term(pub PathId, pub Aspect);

impl Paths {
    pub fn add(&mut self, path: Path) -> PathId {
        for (id, old) in self.all.iter().skip(self.known.len()) {
            self.known.insert((old.route, old.ty), id);
        }
        *self.known.entry((path.route, path.ty)).or_insert_with(|| self.all.push(path))
    }

    pub fn get(&self, id: PathId) -> &Path {
        &self.all[id]
    }

    pub fn relabel(&mut self, labels: &mut dyn Relabel) {
        self.known.clear();
        for path in self.all.values_mut() {
            path.record.iter_mut().for_each(|record| labels.record(record));
            path.member.iter_mut().for_each(|member| labels.record(&mut member.0));
            if let Route::Global(global) = &mut path.route {
                labels.global(global);
            }
            labels.regions(&mut path.regions);
        }
    }

    /// How many pointers lead to it.
    pub fn depth(&self, id: PathId) -> u32 {
        match self.all[id].route {
            Route::Argument(_) | Route::Global(_) => 0,
            Route::Cell { holder, .. } => 1 + self.depth(holder),
        }
    }

    /// A path, and then each that leads to it.
    pub fn way_to(&self, id: PathId) -> impl Iterator<Item = PathId> {
        std::iter::successors(Some(id), |id| match self.all[*id].route {
            Route::Cell { holder, .. } => Some(holder),
            _ => None,
        })
    }

    /// Whether the way to a value leads through a static or a member that only the library writes.
    pub fn is_private(&self, context: &Context<'_>, id: PathId) -> bool {
        self.way_to(id).map(|id| self.get(id)).any(|path| match path.route {
            Route::Global(id) => {
                let global = &context.program.globals[id];
                !global.exported && global.initializer.is_some()
            }
            _ => path.member.is_some_and(|member| context.boundary.is_private(member)),
        })
    }

    /// The argument or the member whose name and place say that it is the length of a buffer.
    pub fn length_of(&self, buffer: PathId) -> Option<PathId> {
        let is_beside = |route: Route| match (self.get(buffer).route, route) {
            (Route::Argument(own), Route::Argument(other)) => other == own + 1,
            (Route::Cell { holder, offset }, Route::Cell { holder: other, offset: next }) => {
                holder == other && (offset + 1..=offset + 8).contains(&next)
            }
            _ => false,
        };
        let mut candidates = self.iter().filter(|(_, path)| {
            matches!(path.ty, Type::Int(16..))
                && is_beside(path.route)
                && path.name.as_deref().is_some_and(names_a_length)
        });
        candidates.next().map(|entry| entry.0)
    }

    pub fn iter(&self) -> impl Iterator<Item = (PathId, &Path)> {
        self.all.iter()
    }

    pub fn name(&self, id: PathId) -> String {
        let is_global = |holder: PathId| matches!(self.all[holder].route, Route::Global(_));
        match (self.all[id].route, &self.all[id].name) {
            (Route::Argument(_) | Route::Global(_), Some(name)) => name.clone(),
            (Route::Argument(position), None) => format!("argument {}", position + 1),
            (Route::Global(_), None) => String::from("a global"),
            (Route::Cell { holder, .. }, Some(name)) => {
                format!("{}{}{name}", self.name(holder), if is_global(holder) { "." } else { "->" })
            }
            (Route::Cell { holder, offset: 0 }, None) if is_global(holder) => self.name(holder),
            (Route::Cell { holder, offset: 0 }, None) => format!("{}[0]", self.name(holder)),
            (Route::Cell { holder, offset }, None) => {
                format!("{}[byte {offset}]", self.name(holder))
            }
        }
    }

    /// A number that describes a value, in the source's names.
    pub fn spell(&self, Term(path, aspect): Term) -> String {
        match aspect {
            Aspect::Size => format!("size({})", self.name(path)),
            Aspect::Before => format!("before({})", self.name(path)),
            Aspect::Length => format!("strlen({})", self.name(path)),
            _ => self.name(path),
        }
    }

    /// The condition `bound <= 0`, in the source's names.
    pub fn describe(&self, bound: &Linear) -> String {
        let name = |dim: Dim| Term::of(dim).map_or_else(String::new, |term| self.spell(term));
        let only = if let [(dim, _)] = bound.terms() { Some(*dim) } else { None };
        match only.zip(only.and_then(Term::of)) {
            Some((dim, Term(_, Aspect::Present))) => format!("{} != NULL", name(dim)),
            Some((dim, Term(_, Aspect::Live))) => format!("{} is live", name(dim)),
            Some((dim, Term(_, Aspect::Heap))) => format!("{} is on the heap", name(dim)),
            _ => {
                let limits = bound.terms().iter().filter(|term| term.1.is_negative()).cloned();
                let limit = -Linear::new(limits, 0.into());
                format!("{} >= {}", limit.display_with(name), (bound + &limit).display_with(name))
            }
        }
    }

    /// The values that a term can have by its type.
    pub fn range(&self, Term(path, aspect): Term, largest_block: i128) -> (i128, i128) {
        match (aspect, self.all[path].ty) {
            (Aspect::Signed | Aspect::Unsigned, Type::Int(bits)) => {
                Int::range(bits, aspect == Aspect::Signed)
            }
            (Aspect::Size | Aspect::Before | Aspect::Length, _) => (0, largest_block),
            _ => (0, 1),
        }
    }
}

impl Term {
    pub fn dim(self) -> Dim {
        Dim::new(self.0.as_u32() * STRIDE + self.1 as u32)
    }

    pub fn of(dim: Dim) -> Option<Self> {
        let aspect = ASPECTS.get((dim.index() % STRIDE) as usize)?;
        Some(Self(PathId(dim.index() / STRIDE), *aspect))
    }

    /// A dimension that is no term.
    pub fn nameless(number: usize) -> Dim {
        Dim::new(number as u32 * STRIDE + STRIDE - 1)
    }

    pub fn is_extent(self) -> bool {
        matches!(self.1, Aspect::Size | Aspect::Before)
    }
}
