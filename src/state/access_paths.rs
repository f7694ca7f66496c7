//! Names for an entry's inputs that mean the same to its callers, such as `size(s->strm)`.

use cranelift_entity::{PrimaryMap, entity_impl};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::ir::{RecordId, Type};
use crate::memory::Int;
use crate::numeric::{Dim, Linear};
use crate::pointer::Regions;
use crate::program::Relabel;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PathId(u32);
entity_impl!(PathId, "path");

/// The last step on the way from an entry's arguments to a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Route {
    Argument(usize),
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
    /// What the pre-analysis says it may point to.
    #[serde(skip)]
    pub regions: Regions,
    /// The name of the argument or of the member.
    pub name: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Paths {
    all: PrimaryMap<PathId, Path>,
    known: FxHashMap<(Route, Type), PathId>,
}

/// A number that describes a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
}

const ASPECTS: [Aspect; 6] =
    [Aspect::Signed, Aspect::Unsigned, Aspect::Present, Aspect::Size, Aspect::Before, Aspect::Live];
/// The dimensions for each path. One is left for numbers that are no terms.
const STRIDE: u32 = ASPECTS.len() as u32 + 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Term(pub PathId, pub Aspect);

impl Paths {
    pub fn add(&mut self, path: Path) -> PathId {
        *self.known.entry((path.route, path.ty)).or_insert_with(|| self.all.push(path))
    }

    pub fn get(&self, id: PathId) -> &Path {
        &self.all[id]
    }

    pub fn relabel(&mut self, labels: &mut dyn Relabel) {
        for path in self.all.values_mut() {
            path.record.iter_mut().for_each(|record| labels.record(record));
            labels.regions(&mut path.regions);
        }
    }

    /// How many pointers lead to it.
    pub fn depth(&self, id: PathId) -> u32 {
        match self.all[id].route {
            Route::Argument(_) => 0,
            Route::Cell { holder, .. } => 1 + self.depth(holder),
        }
    }

    fn name(&self, id: PathId) -> String {
        match (self.all[id].route, &self.all[id].name) {
            (Route::Argument(_), Some(name)) => name.clone(),
            (Route::Argument(position), None) => format!("argument {}", position + 1),
            (Route::Cell { holder, .. }, Some(name)) => format!("{}->{name}", self.name(holder)),
            (Route::Cell { holder, offset: 0 }, None) => format!("{}[0]", self.name(holder)),
            (Route::Cell { holder, offset }, None) => {
                format!("{}[byte {offset}]", self.name(holder))
            }
        }
    }

    /// The condition `bound <= 0`, in the source's names.
    pub fn describe(&self, bound: &Linear) -> String {
        let name = |dim: Dim| {
            Term::of(dim).map_or_else(String::new, |Term(path, aspect)| match aspect {
                Aspect::Size => format!("size({})", self.name(path)),
                Aspect::Before => format!("before({})", self.name(path)),
                _ => self.name(path),
            })
        };
        let only = if let [(dim, _)] = bound.terms() { Some(*dim) } else { None };
        match only.zip(only.and_then(Term::of)) {
            Some((dim, Term(_, Aspect::Present))) => format!("{} != NULL", name(dim)),
            Some((dim, Term(_, Aspect::Live))) => format!("{} is live", name(dim)),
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
            (Aspect::Size | Aspect::Before, _) => (0, largest_block),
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
