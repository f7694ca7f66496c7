//! What a client does in a run that is to be shown: in words for the reader, and as statements of C.

use std::collections::BTreeSet;

use super::arguments::{Form, Gift};
use super::interface::{Call, Interface, Kind, Part};
use crate::concrete::{Address, Byte, Channel, Machine, Word, float_of, quoted};
use crate::ir::{FunctionId, Type};

pub enum Statement {
    Plain(String),
    /// Gives a variable a stream, whose contents only the end of the run tells.
    Open(String, Channel),
}

#[derive(Default)]
pub struct Transcript {
    pub command_line: Vec<Vec<Byte>>,
    pub statements: Vec<Statement>,
    pub variables: Vec<String>,
    /// The functions that it has called, in order, and all that its statements name.
    pub calls: Vec<FunctionId>,
    pub mentioned: BTreeSet<FunctionId>,
    /// How a statement and how a sentence names what lies at each address.
    names: Vec<(Address, [String; 2])>,
    /// How many of the client's gifts have their names.
    named: usize,
}

const TIMES: [&str; 9] = [
    "",
    " twice",
    " three times",
    " four times",
    " five times",
    " six times",
    " seven times",
    " eight times",
    " nine times",
];
/// A sequence is told with at most so many different calls in a row.
const MOST_TOLD: usize = 12;
const LITERAL_WIDTH: usize = 80;

/// Bytes as a string literal. Those that are no plain numbers are zero.
pub fn literal(bytes: &[Byte]) -> String {
    let (mut text, mut line_start) = (String::from('"'), 0);
    for byte in bytes {
        if text.len() - line_start > LITERAL_WIDTH {
            text += "\"\n        \"";
            line_start = text.len();
        }
        match if let Byte::Known(value) = *byte { value } else { 0 } {
            b'\n' => text += "\\n",
            value @ (b'"' | b'\\' | b'?') => text.extend(['\\', value.into()]),
            value @ b' '..=b'~' => text.push(value.into()),
            value => text += &format!("\\{value:03o}"),
        }
    }
    text + "\""
}

fn float(number: f64) -> String {
    if number.is_nan() { String::from("0.0 / 0.0") } else { format!("{number:?}") }
}

impl Transcript {
    /// Takes down a call that is about to be made, and gives the sentences that tell of it.
    pub fn call(
        &mut self,
        machine: &Machine<'_>,
        gifts: &[Gift],
        call: &Call,
        arguments: &[Word],
    ) -> Vec<String> {
        let function = &machine.context.program.functions[call.function];
        self.calls.push(call.function);
        if call.part == Part::Main {
            let tell =
                |(index, word): (usize, &Vec<Byte>)| format!("`argv[{index}]` is {}", quoted(word));
            return self
                .command_line
                .iter()
                .enumerate()
                .skip(usize::from(self.command_line.len() > 1))
                .map(tell)
                .collect();
        }
        self.name_gifts(machine, gifts);
        self.mentioned.insert(call.function);
        let values: Vec<_> = arguments
            .iter()
            .zip(&function.parameters)
            .map(|(&word, &ty)| self.value(machine, word, ty))
            .collect();
        let written = |side: usize, skipped: usize| {
            let values: Vec<_> =
                values[skipped..].iter().map(|value| value[side].as_str()).collect();
            format!("{}({})", function.name, values.join(", "))
        };
        self.statements.push(Statement::Plain(written(0, 0)));
        vec![format!("the caller calls `{}`", written(1, call.hidden_result.is_some().into()))]
    }

    fn value(&mut self, machine: &Machine<'_>, word: Word, ty: Type) -> [String; 2] {
        let text = match (word, ty) {
            (Word::Address(address), _) => {
                let is_same = |own: &&(Address, _)| {
                    (own.0.block, own.0.offset) == (address.block, address.offset)
                };
                let start = self.names.iter().find(|own| own.0.block == address.block);
                let inside = start.map(|own| {
                    own.1.clone().map(|name| format!("(char *){name} + {}", address.offset))
                });
                return self
                    .names
                    .iter()
                    .rfind(is_same)
                    .map(|own| own.1.clone())
                    .or(inside)
                    .unwrap_or_default();
            }
            (Word::Function(function), _) => {
                self.mentioned.insert(function);
                machine.context.program.functions[function].name.clone()
            }
            (Word::Stub(_), _) => String::from("callback"),
            (Word::Number(bits), Type::Opaque(bytes)) => float(float_of(bits, bytes)),
            (Word::Number(number), Type::Int(_)) => number.to_string(),
            _ => String::from("NULL"),
        };
        [text.clone(), text]
    }

    fn declare(&mut self, stem: &str, address: Address) -> String {
        let stem = stem.trim_matches('_').to_lowercase();
        let is_kin = |name: &&String| name.rsplit_once('_').is_some_and(|parts| parts.0 == stem);
        let name = format!("{stem}_{}", self.variables.iter().filter(is_kin).count() + 1);
        self.variables.push(name.clone());
        self.names.push((address, [name.clone(), name.clone()]));
        name
    }

    /// Makes the blocks that the client has made since its last call, and then links them.
    fn name_gifts(&mut self, machine: &Machine<'_>, gifts: &[Gift]) {
        let (new, mut links) =
            (&gifts[std::mem::replace(&mut self.named, gifts.len())..], Vec::new());
        for gift in new {
            let (block, address) = (&machine.blocks[gift.block], Address::of(gift.block));
            let (bytes, known) = (block.written(), links.len());
            for (offset, byte) in bytes.iter().enumerate() {
                if let Byte::Part { word, index: 0, .. } = *byte {
                    links.push((address, offset, machine.stored[word as usize]));
                }
            }
            let length = bytes
                .iter()
                .rposition(|byte| matches!(byte, Byte::Known(1..)))
                .map_or(0, |last| last + 1);
            let making = format!("block({}, {}, {length})", block.size, literal(&bytes[..length]));
            match gift.form {
                Form::Text => self.names.push((
                    address,
                    [format!("string({})", literal(&bytes[..length])), quoted(&bytes[..length])],
                )),
                Form::Measured(_) if links.len() == known => {
                    self.names.push((address, [making, quoted(bytes)]))
                }
                Form::Stream => {
                    let name = self.declare("stream", address);
                    self.statements.push(Statement::Open(name, Channel::Stream(gift.block)));
                }
                form => {
                    let name = self
                        .declare(if form == Form::Struct { "object" } else { "buffer" }, address);
                    self.statements.push(Statement::Plain(format!("{name} = {making}")));
                }
            }
        }
        for (address, offset, word) in links {
            let [[holder, _], [target, _]] =
                [Word::Address(address), word].map(|own| self.value(machine, own, Type::Pointer));
            self.statements.push(Statement::Plain(format!(
                "*(void **)((char *){holder} + {offset}) = {target}"
            )));
        }
    }

    /// Names the handles that the last call has returned or has left in `variables`.
    pub fn results(
        &mut self,
        machine: &mut Machine<'_>,
        interface: &Interface<'_>,
        call: &Call,
        variables: &[(Kind, Address)],
    ) {
        let result = machine.results.first().and_then(|result| result.address());
        let target = call
            .result
            .zip(result)
            .map(|((kind, _), address)| self.declare(interface.kinds[kind].name, address));
        if let (Some(Statement::Plain(last)), Some(_)) = (self.statements.last_mut(), result) {
            *last =
                target.map_or_else(|| format!("keep({last})"), |name| format!("{name} = {last}"));
        }
        for &(kind, variable) in variables {
            if let Ok(Word::Address(handle)) =
                machine.load(variable, machine.context.program.pointer_bytes)
            {
                let [holder, _] = self.value(machine, Word::Address(variable), Type::Pointer);
                let name = self.declare(interface.kinds[kind].name, handle);
                self.statements.push(Statement::Plain(format!("{name} = *(void **){holder}")));
            }
        }
    }

    /// Takes down that the client has stored a number.
    pub fn set(&mut self, machine: &Machine<'_>, address: Address, size: u64) {
        let ([target, _], bytes) = (
            self.value(machine, Word::Address(address), Type::Pointer),
            machine.peek(address, size as usize),
        );
        self.statements
            .push(Statement::Plain(format!("memcpy({target}, {}, {size})", literal(&bytes))));
    }

    /// Takes down that a struct of the client's goes out of scope.
    pub fn discard(&mut self, machine: &Machine<'_>, address: Address) {
        let ([name, _], size) = (
            self.value(machine, Word::Address(address), Type::Pointer),
            machine.blocks[address.block].size,
        );
        self.statements.push(Statement::Plain(format!("memset({name}, 0, {size})")));
    }

    /// The calls in one sentence, if there is more than one.
    pub fn sequence(&self, machine: &Machine<'_>) -> Option<String> {
        let tell = |run: &[FunctionId]| {
            let times = TIMES
                .get(run.len() - 1)
                .map_or_else(|| format!(" {} times", run.len()), |&times| times.into());
            format!("`{}`{times}", machine.context.program.functions[run[0]].name)
        };
        let mut runs: Vec<String> = self.calls.chunk_by(PartialEq::eq).map(tell).collect();
        if runs.len() > MOST_TOLD {
            runs.splice(MOST_TOLD / 2..runs.len() - MOST_TOLD / 2, [String::from("others")]);
        }
        (self.calls.len() > 1).then(|| format!("the calls are {}", runs.join(", then ")))
    }
}
