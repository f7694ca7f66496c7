//! A state as text, for tests and for those who work on the analysis.

use std::fmt::{self, Display, Formatter};

use super::{Contents, Item, Memory, Node, OPEN, Pointer, Shape, Value};
use crate::numeric::Domain;

impl Display for Pointer {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.is_null() {
            return write!(f, "null");
        }
        write!(f, "{:?} + {}", self.targets, self.offset)?;
        if !self.is_present() {
            write!(f, " if {}", self.present)?;
        }
        Ok(())
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fill(fill) => write!(f, "{fill:?}"),
            Self::Int(int) => {
                let readings = [(int.signed, "i"), (int.unsigned, "u")]
                    .map(|(is, name)| if is { name } else { "" });
                write!(f, "{}: {}{}", int.value, readings.concat(), int.bits)
            }
            Self::Test(test, _) => write!(f, "({test})"),
            Self::Pointer(pointer) => pointer.fmt(f),
            Self::Bundle(contents) => contents.fmt(f),
        }
    }
}

impl Display for Contents {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{{")?;
        for field in &self.fields {
            let end = if field.end == OPEN { String::new() } else { field.end.to_string() };
            write!(f, "{}..{end} = ", field.start)?;
            match &field.item {
                Item::Cell(value) => write!(f, "{value}, ")?,
                Item::Array(array) => {
                    write!(f, "by {} [", array.stride)?;
                    for part in &array.parts {
                        write!(
                            f,
                            "from {} {:?} {:?} {:?} {} | ",
                            part.start, part.span, part.label, part.runs, part.element
                        )?;
                    }
                    write!(f, "], ")?;
                }
            }
        }
        write!(f, "{:?}}}", self.fill)
    }
}

impl Display for Node {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let shape = match self.shape {
            Shape::Object => "object",
            Shape::Segment(links) if links.back.is_some() => "double segment",
            Shape::Segment(_) => "segment",
            Shape::Tree { hole: false } => "tree",
            Shape::Tree { hole: true } => "tree with a hole",
            Shape::Subtree { open: false } => "subtree",
            Shape::Subtree { open: true } => "open subtree",
            Shape::Summary => "summary",
        };
        let marks = [
            (self.owned, "owned "),
            (self.freed.is_some(), "freed "),
            (self.escaped.is_some(), "escaped "),
        ];
        let marks = marks.map(|(is, name)| if is { name } else { "" }).concat();
        write!(f, "{marks}{shape} of {} x {} bytes {}", self.count, self.size, self.contents)?;
        self.texts.iter().try_for_each(|text| write!(f, " string {}..{}", text.start, text.end))
    }
}

impl Display for Memory {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        for (depth, frame) in self.frames.iter().enumerate() {
            frame
                .iter()
                .try_for_each(|(register, value)| writeln!(f, "  {depth}:{register} = {value}"))?;
        }
        self.nodes().try_for_each(|(id, node)| writeln!(f, "  {id:?}: {node}"))?;
        let facts: Vec<String> =
            self.numbers.constraints().iter().map(ToString::to_string).collect();
        writeln!(f, "  where {}", facts.join("; "))
    }
}
