//! The finding for a failure that a path or a run has met.

use super::bearing::Bearing;
use super::replay::Replay;
use super::solve::Model;
use super::{Scene, Search, Shown};
use crate::checks::{Subject, message};
use crate::findings::{Finding, Note, Rule, Verdict};
use crate::ir::{Register, Site, Type};
use crate::memory::Int;
use crate::numeric::Linear;
use crate::program::{Check, Context, Names, Stack};
use crate::trace::Trace;

/// All that is told of a failure.
pub struct Exhibit {
    pub check: Check,
    pub stack: Stack,
    /// Where it shows: for a leak, where the last reference is lost.
    pub site: Site,
    pub subject: Subject,
    pub trace: Trace,
    /// The function's registers that hold numbers.
    pub numbers: Vec<(Register, Linear)>,
    pub scene: Option<Scene>,
}

/// The last step of a trace names so many variables.
const MOST_VARIABLES: usize = 8;

impl Search<'_, '_> {
    pub(super) fn show(&mut self, exhibit: &Exhibit, verdict: Verdict, model: &Model) -> Shown {
        let (context, Exhibit { check, subject, .. }) = (self.env.context, exhibit);
        let scene = exhibit.scene.as_ref().filter(|_| context.options.draws_faults);
        let lost = subject.goal(*check).1;
        let heap = scene.map(|scene| self.env.off_budget(|env| (self.draw)(env, scene, lost)));
        let is_past_end = subject.span.as_ref().is_some_and(|span| model.value(&span.offset) >= 0);
        let extent = self.extent(*check, exhibit.stack).filter(|_| is_past_end);
        let finding =
            Finding { heap, ..exhibit.finding(context, self.env.names, verdict, model, extent) };
        Shown { check: *check, origin: lost, finding, tentative: false }
    }

    /// How far the fixpoint has seen an access go.
    pub(super) fn extent(&self, check: Check, stack: Stack) -> Option<&str> {
        let alarms = self.results.records.alarms.iter();
        let own = alarms.filter(|alarm| alarm.check == check && alarm.stack == stack);
        own.filter_map(|alarm| alarm.extent.as_deref()).next_back()
    }
}

impl Exhibit {
    /// `extent` says how far the access may go, if that is known.
    pub fn finding(
        &self,
        context: &Context<'_>,
        names: &Names,
        verdict: Verdict,
        model: &Model,
        extent: Option<&str>,
    ) -> Finding {
        let Self { check, subject, .. } = self;
        let value = |expression: &Linear| model.value(expression);
        let mut message = message::failure(context, names, *check, subject, extent, &value);
        let place = context.program.place(self.site);
        let replay = Replay::new(context, &self.trace, model, self.site);
        let bearing = Bearing::of(&replay, check.rule, subject);
        let last_words = if check.rule == Rule::MemoryLeak {
            message += &replay.manner_of_loss(&bearing).unwrap_or_default();
            String::from("the last pointer to the block is lost here")
        } else {
            self.last_words(context, &bearing, model)
        };
        let mut path = replay.notes(&bearing);
        path.push(Note::new(place.clone(), last_words));
        Finding {
            related: self.related(context, names),
            path,
            diagnosis: bearing.diagnosis(&replay),
            ..Finding::new(place, check.rule, verdict, message)
        }
    }

    /// Where the block's life began, and where it ended if that is the fault.
    fn related(&self, context: &Context<'_>, names: &Names) -> Vec<Note> {
        let Self { check, subject, .. } = self;
        let is_leak = check.rule == Rule::MemoryLeak;
        let birth =
            subject.origin.map(|origin| message::origin_notes(context, names, origin, is_leak));
        let freed =
            subject.freed.filter(|_| matches!(check.rule, Rule::UseAfterFree | Rule::DoubleFree));
        let death = freed.map(|site| {
            let is_call = message::callee_name(context.program, site).is_some();
            let message = if is_call { "freed here" } else { "its life ends here" };
            Note::new(context.program.place(site), message)
        });
        birth.into_iter().flatten().chain(death).collect()
    }

    /// The path's last step, with the values of the variables that the fault depends on.
    fn last_words(&self, context: &Context<'_>, bearing: &Bearing, model: &Model) -> String {
        let body = context.program.body(self.site.function);
        let name_of = |register: Register| body.registers[register].name.as_ref();
        let bears = |register: Register| bearing.concerns(self.site.function, register);
        let numbers = || self.numbers.iter().filter(|number| bears(number.0));
        let values = numbers().filter_map(|(register, value)| {
            let info = &body.registers[*register];
            // Of several variables with one name, the last to be declared is the likeliest in scope.
            let hides = |other: Register| other > *register && name_of(other) == name_of(*register);
            numbers().all(|other| !hides(other.0)).then_some(())?;
            let Type::Int(bits) = info.ty else { return None };
            let number = Int::wrap(model.value(value), bits, !info.unsigned && bits > 1);
            Some(format!("{} = {number}", info.name.as_ref()?))
        });
        let values: Vec<String> = values.take(MOST_VARIABLES).collect();
        if values.is_empty() {
            String::from("it fails here")
        } else {
            format!("it fails here, with {}", values.join(", "))
        }
    }
}
