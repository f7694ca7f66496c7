//! Makes the arguments of a call from their recipes and from its tape.
//!
//! A string or a measured buffer has no slack, so that a read of one byte too many is a fault. Any
//! other buffer has room to spare, since its size is for the contract to say.

use smallvec::SmallVec;

use super::client::Client;
use super::holdings::Handle;
use super::interface::Kind;
use super::recipes::Recipe;
use crate::concrete::{Address, Byte, Input, Key, Purpose, Word, float_bits};
use crate::program::AllocationSite;

/// A block that the client has made.
pub struct Gift {
    pub block: usize,
    pub form: Form,
    /// Inputs that lie in it, which tell whether the program has looked for a terminator there.
    pub marks: SmallVec<[Input; 2]>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Text,
    /// With the argument that is its length.
    Measured(Option<Input>),
    /// With a pointer to its end.
    Delimited,
    Struct,
    Stream,
    /// Its size and its contents are a guess.
    Loose,
}

/// What the arguments of one call involve.
#[derive(Default)]
pub struct Dealings {
    pub handles: Vec<Handle>,
    /// The blocks in which the call may leave a handle.
    pub variables: Vec<(Kind, Address)>,
    /// The structs that are handles once it has returned.
    pub structs: Vec<(Kind, Address)>,
    /// The handles that it may replace, which the client has therefore let go of.
    pub surrendered: Vec<Handle>,
}

/// A part of the arguments, named by the path to it.
#[derive(Clone, Copy)]
pub struct Place(pub u32);

const FLOATS: [f64; 12] =
    [0.0, 1.0, 2.0, 0.5, -1.0, 1.5, 100.0, 1e-9, 1e10, -1e18, 1e300, f64::NAN];
const LONGEST_TEXT: usize = 100_000;
const MOST_POINTERS: i64 = 4;
const MOST_ARGUMENTS: i64 = 8;
/// The room after the elements of a buffer that is not measured.
const SPARE_BYTES: u64 = 1 << 12;
const STREAM_BYTES: u64 = 256;

impl Place {
    fn part(self, index: usize) -> Self {
        Self(self.0.wrapping_mul(0x9e37_79b1).rotate_left(5).wrapping_add(index as u32 + 1))
    }

    fn key(self) -> Key {
        Key::Argument(self.0)
    }

    /// The source of the choices among ways to make it.
    fn choices(self) -> Key {
        self.part(usize::from(u16::MAX)).key()
    }
}

impl Client<'_> {
    /// The values of the parameters of a function or the parts of a compound. `None` if a handle
    /// is missing.
    pub fn make_all(&mut self, recipes: &[Recipe], place: Place) -> Option<Vec<Word>> {
        let mut words = Vec::with_capacity(recipes.len());
        for (index, recipe) in recipes.iter().enumerate() {
            let word = match (recipe, words.last()) {
                (Recipe::Zero, Some(&zero))
                    if matches!(recipes[index - 1], Recipe::Zero) && recipes.len() > 16 =>
                {
                    zero
                }
                _ => self.make(recipe, place.part(index))?,
            };
            words.push(word);
        }
        for (index, recipe) in recipes.iter().enumerate() {
            words[index] = match *recipe {
                Recipe::Length(buffer) => {
                    self.measure(&recipes[buffer], words[buffer], place.part(index))?
                }
                Recipe::End(buffer) => self.end_of(words[buffer].address()?)?,
                _ => continue,
            };
        }
        Some(words)
    }

    fn make(&mut self, recipe: &Recipe, place: Place) -> Option<Word> {
        let inputs = &mut self.machine.inputs;
        self.machine.steps += 4;
        Some(match *recipe {
            Recipe::Integer { low, high } => {
                inputs.draw(place.key(), (low, high), Purpose::Argument)
            }
            Recipe::Byte => inputs.draw(place.key(), (0, 255), Purpose::Character),
            Recipe::OneOf(ref values) => {
                Word::Number(values[inputs.choose(place.key(), values.len())])
            }
            Recipe::Float { bytes } => {
                Word::Number(float_bits(FLOATS[inputs.choose(place.key(), FLOATS.len())], bytes))
            }
            Recipe::Zero => self.chosen(0, place),
            Recipe::Length(_) | Recipe::End(_) | Recipe::Unknown | Recipe::Compound { .. } => {
                Word::Unknown
            }
            Recipe::Stub(stub) => Word::Stub(stub),
            Recipe::Function(function) => Word::Function(function),
            Recipe::Optional(ref inner) => self.optional(inner, place),
            Recipe::Handle(kind) => Word::Address(self.handle(kind, place)?.address),
            _ => Word::Address(self.make_block(recipe, place)?),
        })
    }

    fn make_block(&mut self, recipe: &Recipe, place: Place) -> Option<Address> {
        match *recipe {
            Recipe::Text { is_writable: true }
                if self.machine.inputs.choose(place.choices(), 4) == 0 =>
            {
                Some(self.give(Form::Loose, SPARE_BYTES, Byte::Known(0)))
            }
            Recipe::Text { .. } => self.text(place),
            Recipe::Buffer { ref element, stride, is_measured } => {
                self.buffer(element, stride, is_measured, place)
            }
            Recipe::Variable { kind, is_read } => self.variable(kind, is_read, place),
            Recipe::Blank { kind, size } => {
                let address = self.give(Form::Struct, size, Byte::Unknown);
                self.dealings.structs.push((kind, address));
                Some(address)
            }
            Recipe::Invented { kind, ref layout } => self.invent(kind, layout, place),
            Recipe::Stream => Some(self.give(Form::Stream, STREAM_BYTES, Byte::Unknown)),
            _ => Some(self.data(place)),
        }
    }

    /// A number that the client has no choice in, and that a contract could still rule out.
    fn chosen(&mut self, value: i64, place: Place) -> Word {
        match self.machine.inputs.draw(place.key(), (value, value), Purpose::Argument) {
            Word::Input(input) => Word::Derived(value, input),
            word => word,
        }
    }

    fn optional(&mut self, recipe: &Recipe, place: Place) -> Word {
        let odds = match recipe {
            Recipe::Invented { .. } if self.depth > 0 => 2,
            Recipe::Handle(_) => 16,
            _ => 6,
        };
        let is_present = self.machine.inputs.choose(place.choices(), odds) > 0;
        is_present.then(|| self.make(recipe, place.part(0))).flatten().unwrap_or_else(|| {
            let null = self.chosen(0, place);
            if let (Word::Derived(_, input), 0) = (null, self.depth) {
                self.nulls.push((input, self.turn));
            }
            null
        })
    }

    pub fn give(&mut self, form: Form, size: u64, fill: Byte) -> Address {
        let address =
            self.machine.new_block(AllocationSite::Input(self.gifts.len() as u32), size, fill);
        self.gifts.push(Gift { block: address.block, form, marks: SmallVec::new() });
        address
    }

    fn handle(&mut self, kind: Kind, place: Place) -> Option<Handle> {
        let can_be_owned = !self.interface.kinds[kind].destructors.is_empty();
        let candidates = self.holdings.candidates(kind, &self.dealings.handles, can_be_owned);
        let handle = *candidates.get(self.pick(place, candidates.len()))?;
        self.dealings.handles.push(handle);
        Some(handle)
    }

    /// One of so many, counted from the newest, which is the likeliest.
    fn pick(&mut self, place: Place, count: usize) -> usize {
        let choice = self.machine.inputs.choose(place.key(), 24);
        if choice < 8 { 0 } else { choice % count.max(1) }
    }

    /// One of the earlier gifts of a form, in one case of so many.
    fn earlier(&mut self, form: Form, odds: usize, place: Place) -> Option<usize> {
        let is_new = self.machine.inputs.choose(place.choices(), odds) > 0;
        let is_fit =
            |gift: &&Gift| gift.form == form && self.machine.blocks[gift.block].freed.is_none();
        let blocks: Vec<_> = self
            .gifts
            .iter()
            .rev()
            .filter(is_fit)
            .take(if is_new { 0 } else { 8 })
            .map(|gift| gift.block)
            .collect();
        blocks.get(self.pick(place.part(1), blocks.len())).copied()
    }

    fn data(&mut self, place: Place) -> Address {
        let size = SPARE_BYTES + 1;
        let known = self
            .earlier(Form::Loose, 3, place)
            .filter(|&block| self.machine.blocks[block].size == size);
        known.map_or_else(|| self.give(Form::Loose, size, Byte::Unknown), Address::of)
    }

    /// A new string, or a copy of an earlier one, since a key is of interest when it comes again.
    fn text(&mut self, place: Place) -> Option<Address> {
        let bytes = match self.earlier(Form::Text, 3, place) {
            Some(block) => self.texts.iter().find(|text| text.0 == block)?.1.clone(),
            None => self.characters(place, Purpose::Character),
        };
        let address = self.give(Form::Text, bytes.len() as u64, Byte::Known(0));
        self.fill_with(address, &bytes)?;
        self.texts.push((address.block, bytes));
        Some(address)
    }

    /// The characters of a string, and its terminator.
    fn characters(&mut self, place: Place, purpose: Purpose) -> Vec<Byte> {
        let mut words = self.machine.inputs.text(place.key(), (0, LONGEST_TEXT), (1, 255), purpose);
        words.push(self.machine.inputs.draw(place.part(2).key(), (0, 0), purpose));
        self.machine.bytes_of(words)
    }

    /// Writes the bytes of the newest gift.
    fn fill_with(&mut self, address: Address, bytes: &[Byte]) -> Option<()> {
        let ends = bytes.first().into_iter().chain(bytes.last());
        self.gifts.last_mut()?.marks =
            ends.filter_map(|&byte| self.machine.source_of(byte)).collect();
        self.machine.write(address, bytes).ok()
    }

    fn buffer(
        &mut self,
        element: &Recipe,
        stride: u64,
        is_measured: bool,
        place: Place,
    ) -> Option<Address> {
        let (inputs, lengths) = (&mut self.machine.inputs, (1, LONGEST_TEXT / stride as usize));
        let numbers = match *element {
            Recipe::Byte => Some(inputs.text(place.key(), lengths, (0, 255), Purpose::Character)),
            Recipe::Integer { low, high } => {
                Some(inputs.text(place.key(), lengths, (low, high), Purpose::Argument))
            }
            _ => None,
        };
        let count = numbers
            .as_ref()
            .map_or_else(|| 1 + inputs.choose(place.key(), MOST_POINTERS as usize), Vec::len);
        let (form, spare) = if is_measured {
            (Form::Measured(None), 0)
        } else {
            (Form::Loose, stride + SPARE_BYTES)
        };
        let address = self.give(form, count as u64 * stride + spare, Byte::Unknown);
        let first = numbers.iter().flatten().take(1);
        self.gifts.last_mut()?.marks.extend(
            first.filter_map(
                |word| {
                    if let Word::Input(input) = word { Some(*input) } else { None }
                },
            ),
        );
        let at = |index: usize| address.shifted((index as u64 * stride) as i64);
        self.machine.steps += 2 * count as u64;
        for index in 0..count {
            match &numbers {
                Some(numbers) => self.machine.store(at(index), stride, numbers[index]).ok()?,
                None => self.write(at(index), stride, element, place.part(index))?,
            }
        }
        if !is_measured {
            self.write_zeros(at(count), stride, place.part(count))?;
        }
        Some(address)
    }

    /// The length of a buffer that has been made.
    fn measure(&mut self, recipe: &Recipe, buffer: Word, place: Place) -> Option<Word> {
        let (Recipe::Buffer { stride, .. }, Word::Address(address)) = (recipe.present(), buffer)
        else {
            // Without a buffer it may ask for so much room.
            return self.make(&Recipe::Integer { low: 0, high: SPARE_BYTES as i64 }, place.part(0));
        };
        let length = self.chosen((self.machine.blocks[address.block].size / stride) as i64, place);
        self.gifts.iter_mut().rfind(|gift| gift.block == address.block)?.form =
            Form::Measured(self.machine.blame_of(length));
        Some(length)
    }

    fn end_of(&mut self, buffer: Address) -> Option<Word> {
        self.gifts.iter_mut().rfind(|gift| gift.block == buffer.block)?.form = Form::Delimited;
        Some(Word::Address(buffer.shifted(self.machine.blocks[buffer.block].size as i64)))
    }

    /// Perhaps changes one of the options that a call has just filled in.
    pub fn change_setting(
        &mut self,
        options: Address,
        settings: &[(u64, u64, Recipe)],
    ) -> Option<()> {
        let place = Place(1);
        let index = self.machine.inputs.choose(place.choices(), 2 * settings.len());
        let (offset, size, recipe) = settings.get(index)?;
        let (address, word) =
            (options.shifted(*offset as i64), self.make(recipe, place.part(index))?);
        self.machine.store(address, *size, word).ok()?;
        self.transcript.as_mut()?.set(&self.machine, address, *size);
        Some(())
    }

    fn write(&mut self, address: Address, size: u64, recipe: &Recipe, place: Place) -> Option<()> {
        let Recipe::Compound { places, parts, .. } = recipe else {
            self.depth += 1;
            let word = self.make(recipe, place);
            self.depth -= 1;
            return self.machine.store(address, size, word?).ok();
        };
        self.machine.fill(address, size, Byte::Known(0)).ok()?;
        self.depth += 1;
        let words = self.make_all(parts, place);
        self.depth -= 1;
        for (index, ((part, word), &(offset, size))) in
            parts.iter().zip(words?).zip(&places[..]).enumerate()
        {
            let at = address.shifted(offset as i64);
            match part {
                Recipe::Compound { .. } => self.write(at, size, part, place.part(index))?,
                _ if size > 8 => self.write_zeros(at, size, place.part(index))?,
                _ => self.machine.store(at, size, word).ok()?,
            }
        }
        Some(())
    }

    /// Zeros that may end an array, and that are the client's own doing wherever they are used.
    fn write_zeros(&mut self, address: Address, size: u64, place: Place) -> Option<()> {
        let (zero, width) = (self.chosen(0, place), self.machine.context.program.pointer_bytes);
        (0..size.min(SPARE_BYTES)).step_by(width as usize).try_for_each(|offset| {
            self.machine.store(address.shifted(offset as i64), width.min(size - offset), zero).ok()
        })
    }

    fn variable(&mut self, kind: Option<Kind>, is_read: bool, place: Place) -> Option<Address> {
        let width = self.machine.context.program.pointer_bytes;
        let address = self.give(Form::Loose, width + SPARE_BYTES, Byte::Unknown);
        let mut value = self.chosen(0, place.part(0));
        if let Some(kind) = kind {
            let mut candidates = self.holdings.candidates(kind, &self.dealings.handles, true);
            candidates.retain(|handle| !handle.is_borrowed && is_read);
            let is_new = self.machine.inputs.choose(place.choices(), 8) == 0;
            if let Some(&handle) =
                candidates.get(self.pick(place, candidates.len())).filter(|_| !is_new)
            {
                value = Word::Address(handle.address);
                self.dealings.handles.push(handle);
                self.dealings.surrendered.push(handle);
            }
            self.dealings.variables.push((kind, address));
        }
        self.machine.store(address, width, value).ok()?;
        Some(address)
    }

    fn invent(&mut self, kind: Kind, layout: &Recipe, place: Place) -> Option<Address> {
        let is_argument = self.depth == 0;
        if is_argument
            && self.machine.inputs.choose(place.choices(), 6) > 0
            && let Some(handle) = self.handle(kind, place)
        {
            return Some(handle.address);
        }
        let &Recipe::Compound { size, .. } = layout else { return None };
        // It may be the first of an array, which a zeroed one then ends.
        let address = self.give(Form::Struct, 2 * size + SPARE_BYTES, Byte::Unknown);
        self.write(address, size, layout, place.part(0))?;
        self.write_zeros(address.shifted(size as i64), size.min(64), place.part(1))?;
        self.dealings.structs.extend(is_argument.then_some((kind, address)));
        Some(address)
    }

    /// `argc` and `argv`.
    pub fn command_line(&mut self) -> Option<Vec<Word>> {
        let (place, width) = (Place(0), self.machine.context.program.pointer_bytes);
        let count = self.machine.inputs.draw(place.key(), (1, MOST_ARGUMENTS), Purpose::Number);
        let length = self.machine.pinned(count)?;
        let vector = self.machine.new_block(
            AllocationSite::Arguments(3),
            (length as u64 + 1) * width,
            Byte::Known(0),
        );
        for index in 0..length {
            let bytes = self.characters(place.part(index as usize), Purpose::Character);
            let text = self.machine.new_block(
                AllocationSite::Arguments(2),
                bytes.len() as u64,
                Byte::Known(0),
            );
            self.machine.write(text, &bytes).ok()?;
            self.transcript
                .iter_mut()
                .for_each(|own| own.command_line.push(bytes[..bytes.len() - 1].to_vec()));
            self.machine
                .store(vector.shifted(index * width as i64), width, Word::Address(text))
                .ok()?;
        }
        Some(vec![count, Word::Address(vector)])
    }
}
