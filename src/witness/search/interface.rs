//! The calls that a client can make: what each takes, and which kinds of handle it needs and gives.

use std::rc::Rc;

use super::habits::Habits;
use super::naming;
use super::recipes::{DEEPEST, Declaration, Recipe};
use crate::ir::{Function, FunctionId, Program, SourceType, Type, TypeId};
use crate::program::Context;

/// A type of handle, by its index in [`Interface::kinds`].
pub type Kind = usize;
/// An index in [`Interface::calls`].
pub type CallId = usize;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Ordinary,
    Main,
    /// Prepares the library itself, and so comes before all other calls.
    Setup,
    /// Shuts the library itself down, and so comes last.
    Teardown,
    /// Ends the life of a handle. Only the end of a sequence calls it.
    Destructor(Kind),
    /// May end the life of a handle, and perhaps not of all that it holds.
    PartialDestructor,
}

pub struct Call {
    pub function: FunctionId,
    pub part: Part,
    /// One for each parameter in the source.
    pub recipes: Vec<Recipe>,
    /// The kind of handle that it returns, and whether that is only to be read.
    pub result: Option<(Kind, bool)>,
    /// The size of the struct that it returns through a hidden first parameter.
    pub hidden_result: Option<u64>,
    /// If it fills a struct of options with defaults, those that a caller may then change.
    pub settings: Vec<(u64, u64, Recipe)>,
}

pub struct KindInfo<'a> {
    pub name: &'a str,
    /// Whether the library makes or initializes its objects.
    is_handle: bool,
    pub makers: Vec<CallId>,
    pub destructors: Vec<CallId>,
}

pub struct Interface<'a> {
    pub calls: Vec<Call>,
    pub kinds: Vec<KindInfo<'a>>,
}

/// What is known while an interface is read off the declarations.
pub struct Surveyor<'a> {
    pub program: &'a Program,
    pub habits: &'a Habits<'a>,
    pub kinds: Vec<KindInfo<'a>>,
}

/// A function's parameters as the source declares them.
struct Declared<'a> {
    function: FunctionId,
    name: &'a str,
    result: TypeId,
    parameters: Vec<Declaration<'a>>,
    /// How many parameters of the IR come before them.
    hidden: usize,
}

impl Call {
    /// The kinds of handle that it cannot be called without.
    pub fn needs(&self) -> impl Iterator<Item = Kind> {
        self.recipes.iter().filter_map(|recipe| match *recipe.present() {
            Recipe::Handle(kind) => Some(kind),
            _ => None,
        })
    }

    pub fn gives(&self) -> impl Iterator<Item = Kind> {
        let through = self.recipes.iter().filter_map(|recipe| match *recipe.present() {
            Recipe::Variable { kind, .. } => kind,
            Recipe::Blank { kind, .. } => Some(kind),
            _ => None,
        });
        through.chain(self.result.map(|result| result.0))
    }

    /// Whether a sequence may have it anywhere.
    pub fn is_free_standing(&self) -> bool {
        matches!(self.part, Part::Ordinary | Part::Teardown | Part::PartialDestructor)
    }
}

impl<'a> Interface<'a> {
    /// That of some functions which belong together.
    pub fn of(context: &'a Context<'a>, habits: &'a Habits<'a>, functions: &[FunctionId]) -> Self {
        let program = context.program;
        let mut surveyor = Surveyor { program, habits, kinds: Vec::new() };
        let declared: Vec<_> =
            functions.iter().map(|&function| Declared::of(program, function)).collect();
        surveyor.find_handles(&declared.iter().flatten().collect::<Vec<_>>());
        let call = |(&function, declared): (&FunctionId, &Option<Declared<'a>>)| match declared {
            Some(declared) if declared.name != "main" => surveyor.call(declared),
            _ => undeclared(program, function),
        };
        let calls: Vec<_> = functions.iter().zip(&declared).filter_map(call).collect();
        let mut kinds = surveyor.kinds;
        for (id, call) in calls.iter().enumerate() {
            match call.part {
                Part::Destructor(kind) => kinds[kind].destructors.push(id),
                _ => call.gives().for_each(|kind| kinds[kind].makers.push(id)),
            }
        }
        Self { calls, kinds }
    }
}

/// The structs and the named pointer types that a function takes or returns.
pub fn type_names(program: &Program, function: FunctionId) -> impl Iterator<Item = &str> {
    let signature = program.functions[function].signature.iter();
    let types =
        signature.flat_map(|signature| signature.parameters.iter().chain([&signature.result]));
    types.flat_map(|&ty| [Some(ty), program.pointee(ty)]).filter_map(|ty| kind_name(program, ty?))
}

fn struct_name(program: &Program, ty: TypeId) -> Option<&str> {
    let SourceType::Struct(record) = program.meaning(ty) else { return None };
    record.tag.as_deref().or_else(|| program.typedefs(ty).last())
}

/// The name of the struct that a pointer type points to, or else its own.
fn kind_name(program: &Program, pointer: TypeId) -> Option<&str> {
    let target = program.pointee(pointer)?;
    let is_stream = program.typedefs(target).any(|name| name == "FILE");
    struct_name(program, target).or_else(|| program.typedefs(pointer).last()).filter(|_| !is_stream)
}

/// The call of `main`, or of a function that has no debug information.
fn undeclared(program: &Program, function: FunctionId) -> Option<Call> {
    let own = &program.functions[function];
    let recipe = |ty: &Type| match ty {
        Type::Int(2..) => Some(Recipe::Integer { low: 0, high: i8::MAX.into() }),
        _ => None,
    };
    let (part, recipes) = match own.name.as_str() {
        "main" => (Part::Main, Vec::new()),
        _ if own.signature.is_some() => return None,
        _ => (Part::Ordinary, own.parameters.iter().map(recipe).collect::<Option<_>>()?),
    };
    Some(Call { function, part, recipes, result: None, hidden_result: None, settings: Vec::new() })
}

impl<'a> Declared<'a> {
    /// `None` unless its parameters in the source are those of the IR.
    fn of(program: &'a Program, function: FunctionId) -> Option<Self> {
        let (own, body) = (&program.functions[function], program.body(function));
        let signature = own.signature.as_ref()?;
        let is_struct = |ty: TypeId| matches!(program.meaning(ty), SourceType::Struct(_));
        let is_list = |ty: TypeId| {
            program.typedefs(ty).any(|name| name.ends_with("va_list"))
                || kind_name(program, ty).is_some_and(|name| name.starts_with("__va_list"))
        };
        let hidden = usize::from(is_struct(signature.result) && own.results.is_empty());
        let fits = body.parameters.len() == hidden + signature.parameters.len()
            && !signature.parameters.iter().any(|&ty| is_struct(ty) || is_list(ty));
        let names =
            body.parameters.iter().skip(hidden).map(|&own| body.registers[own].name.as_deref());
        let parameters = names
            .zip(&signature.parameters)
            .map(|(name, &ty)| Declaration { name: name.unwrap_or(""), ty });
        fits.then(|| Self {
            function,
            name: &own.name,
            result: signature.result,
            parameters: parameters.collect(),
            hidden,
        })
    }
}

impl<'a> Surveyor<'a> {
    pub fn struct_name(&self, ty: TypeId) -> Option<&'a str> {
        struct_name(self.program, ty)
    }

    /// The kind of object that a pointer type points to, if that has a name.
    pub fn kind(&mut self, pointer: TypeId) -> Option<Kind> {
        let name = kind_name(self.program, pointer)?;
        Some(self.kinds.iter().position(|kind| kind.name == name).unwrap_or_else(|| {
            self.kinds.push(KindInfo {
                name,
                is_handle: false,
                makers: Vec::new(),
                destructors: Vec::new(),
            });
            self.kinds.len() - 1
        }))
    }

    pub fn is_handle(&self, kind: Kind) -> bool {
        self.kinds[kind].is_handle
    }

    fn points_to_struct(&self, pointer: TypeId) -> bool {
        self.program.pointee(pointer).is_some_and(|target| self.struct_name(target).is_some())
    }

    /// A struct is a handle if some function gives one without taking one, or initializes one. Any
    /// other named pointer is one only if it has a destructor, since `typedef void *Value` is none.
    fn find_handles(&mut self, functions: &[&Declared<'a>]) {
        for own in functions {
            let taken: Vec<_> =
                own.parameters.iter().filter_map(|parameter| self.kind(parameter.ty)).collect();
            let through =
                own.parameters.iter().zip(own.hidden..).filter_map(|(parameter, index)| {
                    let is_filled = self.habits.stores_through(own.function, index)
                        && !self.habits.loads_through(own.function, index);
                    Some((self.program.pointee(parameter.ty)?, is_filled))
                });
            let given: Vec<_> = through
                .chain([(own.result, true)])
                .filter(|given| self.points_to_struct(given.0))
                .collect();
            for (ty, is_made) in given {
                if let Some(kind) = self.kind(ty).filter(|kind| !taken.contains(kind)) {
                    let is_made = is_made || self.habits.makes_its_own(self.kinds[kind].name);
                    self.kinds[kind].is_handle |= is_made;
                }
            }
            if let ([only], [kind]) = (&own.parameters[..], &taken[..]) {
                self.kinds[*kind].is_handle |=
                    naming::is_destructor(own.name) && !self.points_to_struct(only.ty);
            }
        }
        let all = functions
            .iter()
            .flat_map(|own| (0..own.parameters.len()).map(move |index| (*own, index)));
        let initialized: Vec<_> = all.filter_map(|(own, index)| self.blank(own, index)).collect();
        initialized.into_iter().for_each(|(kind, _)| self.kinds[kind].is_handle = true);
    }

    /// The kind and the size of the struct that a function initializes through a parameter.
    fn blank(&mut self, own: &Declared<'a>, index: usize) -> Option<(Kind, u64)> {
        let (program, ty) = (self.program, own.parameters[index].ty);
        let target = program.pointee(ty).filter(|&target| !program.is_constant(target))?;
        let SourceType::Struct(record) = program.meaning(target) else { return None };
        let kind = self.kind(ty).filter(|_| record.size > 0 && !naming::is_destructor(own.name))?;
        let fills = self.habits.fills(own.function, own.hidden + index, record.members.len());
        let is_named = index == 0
            && naming::is_initializer(own.name)
            && (fills
                || naming::ends_as_initializer(own.name)
                    && kind_name(program, own.result)
                        .is_none_or(|name| name == self.kinds[kind].name));
        let is_returned = |function: &Function| {
            let result =
                function.signature.as_ref().filter(|_| function.exported).map(|own| own.result);
            result.and_then(|result| kind_name(program, result)) == Some(self.kinds[kind].name)
        };
        (is_named || fills && !program.functions.values().any(is_returned))
            .then_some((kind, record.size))
    }

    /// The recipe for a parameter that is more than its type says.
    fn special(&mut self, own: &Declared<'a>, index: usize) -> Option<Recipe> {
        if let Some((kind, size)) = self.blank(own, index) {
            return Some(Recipe::Blank { kind, size });
        }
        let (program, ty) = (self.program, own.parameters[index].ty);
        let target = program
            .pointee(ty)
            .filter(|&to| program.pointee(to).is_some() && !program.is_constant(to))?;
        let kind = self.kind(target).filter(|&kind| self.is_handle(kind));
        let is_read = self.habits.loads_through(own.function, own.hidden + index);
        let is_array = own
            .parameters
            .get(index + 1)
            .is_some_and(|next| naming::measures(next.name, own.parameters[index].name))
            && program.pointee(own.parameters[index + 1].ty).is_none();
        let has_own_kind = self.kind(ty).is_some_and(|kind| self.is_handle(kind));
        (!is_array && !has_own_kind && (kind.is_some() || !is_read))
            .then_some(Recipe::Variable { kind, is_read })
    }

    fn call(&mut self, own: &Declared<'a>) -> Option<Call> {
        let (program, function) = (self.program, own.function);
        let mut recipes =
            self.recipes(&own.parameters, DEEPEST, |this, index| this.special(own, index));
        if own.name.starts_with('_')
            || recipes.iter().any(|recipe| matches!(recipe, Recipe::Unknown))
        {
            return None;
        }
        let gives_pointer = program.pointee(own.result).is_some();
        let part = part(own.name, &recipes, gives_pointer);
        for (index, recipe) in recipes.iter_mut().enumerate() {
            let is_needed = matches!(recipe, Recipe::Blank { .. } | Recipe::End(_));
            if !is_needed
                && !matches!(part, Part::Destructor(_))
                && self.habits.tests_for_null(function, own.hidden + index)
            {
                *recipe = Recipe::Optional(Rc::new(recipe.clone()));
            }
        }
        let is_constant =
            program.pointee(own.result).is_some_and(|target| program.is_constant(target));
        let result = self
            .kind(own.result)
            .filter(|&kind| self.is_handle(kind))
            .map(|kind| (kind, is_constant));
        let hidden_result = (own.hidden > 0).then(|| program.bytes_of(own.result));
        let is_defaults = matches!(recipes[..], [Recipe::Blank { kind, .. }] if naming::is_configuration(self.kinds[kind].name));
        let options = is_defaults.then(|| program.pointee(own.parameters[0].ty)).flatten();
        let settings = options.map(|ty| self.settings(ty)).unwrap_or_default();
        Some(Call { function, part, recipes, result, hidden_result, settings })
    }
}

fn part(name: &str, recipes: &[Recipe], gives_pointer: bool) -> Part {
    let are_callbacks =
        |rest: &[Recipe]| rest.iter().all(|recipe| matches!(recipe, Recipe::Stub(_)));
    match (recipes, naming::is_destructor(name)) {
        ([], false) if naming::is_initializer(name) && !gives_pointer => Part::Setup,
        ([], true) => Part::Teardown,
        ([Recipe::Handle(kind) | Recipe::Invented { kind, .. }, rest @ ..], true)
            if are_callbacks(rest) =>
        {
            Part::Destructor(*kind)
        }
        (_, true) => Part::PartialDestructor,
        _ => Part::Ordinary,
    }
}
