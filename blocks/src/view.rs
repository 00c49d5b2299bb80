//! Parameters as they cross the bus: big-endian, members in order, numbers as `f32`.
//!
//! A view is a run of parameters that one request reads. View 0 holds all that change as the block runs; the
//! later ones share out the settings and the alarm records, and then a program's names. Their layout is our own.

use arrayvec::ArrayVec;

use crate::flexible::FIRST_OWN_INDEX;
use crate::snapshot::Section;
use crate::{Block, BlockType, Mode, Parameter, Refusal, Text, Type, Value, Write, unit};

/// The most octets in one parameter or view.
const MAX_OCTETS: usize = 100;

/// The most views that a block in a device can have.
const MAX_VIEWS: u8 = 16;

/// An encoded parameter or view.
pub(crate) type Octets = ArrayVec<u8, MAX_OCTETS>;

/// A cascade target carries the Auto bit as well.
const CASCADE_TARGETS: u32 = Mode::Cas as u32 | Mode::RCas as u32;

/// A time stamp counts in 1/32 ms.
const TICKS_PER_SECOND: f64 = 32_000.0;

fn octets_of(kind: Type) -> usize {
    match kind {
        Type::Number => 4,
        Type::Time => 8,
        Type::Unit => 2,
        _ => kind.code_octets().unwrap_or(Text::OCTETS),
    }
}

fn encode(kind: Type, value: Value, out: &mut Octets) -> Option<()> {
    let word = match value {
        Value::Number(seconds) if kind == Type::Time => {
            return out.try_extend_from_slice(&((seconds * TICKS_PER_SECOND).round() as u64).to_be_bytes()).ok();
        }
        Value::Number(number) => (number as f32).to_bits(),
        Value::Code(code) if kind == Type::TargetMode && code & CASCADE_TARGETS != 0 => code | Mode::Auto as u32,
        Value::Code(code) => code,
        Value::Text(text) if kind == Type::Unit => unit::code(text.as_str()).into(),
        Value::Text(text) => return out.try_extend_from_slice(text.octets()).ok(),
    };
    out.try_extend_from_slice(word.to_be_bytes().get(4usize.checked_sub(octets_of(kind))?..)?).ok()
}

fn decode(kind: Type, octets: &mut &[u8]) -> Option<Value> {
    let own = octets.split_off(..octets_of(kind))?;
    let word = own.iter().fold(0, |word, &octet| word << 8 | u32::from(octet));
    Some(match kind {
        Type::Number => Value::Number(f32::from_bits(word).into()),
        Type::Time => Value::Number(u64::from_be_bytes(*own.first_chunk()?) as f64 / TICKS_PER_SECOND),
        Type::Text => Value::Text(Text::from_octets(own)?),
        Type::Unit => Value::Text(unit::from_code(word as u16)),
        Type::TargetMode if word & CASCADE_TARGETS != 0 => Value::Code(word & !(Mode::Auto as u32)),
        _ => Value::Code(word),
    })
}

/// The positions that a request for `member`, or for the whole parameter, covers.
fn positions(parameter: &Parameter, member: Option<usize>) -> std::ops::Range<usize> {
    member.map_or(0..parameter.members.len(), |member| member..member.saturating_add(1))
}

impl BlockType {
    /// Each parameter with the number of its view.
    pub(crate) fn viewed(&self) -> impl Iterator<Item = (u8, &'static Parameter)> + use<> {
        let (mut view, mut used) = (1, 0);
        self.parameters.iter().map(move |parameter| {
            if Section::of(parameter) == Section::Values && !parameter.is_of_program() {
                return (0, parameter);
            }
            let size: usize = parameter.members.iter().map(|member| octets_of(member.kind)).sum();
            if used + size > MAX_OCTETS || (parameter.is_of_program() && parameter.index == FIRST_OWN_INDEX) {
                (view, used) = (view + 1, 0);
            }
            used += size;
            (view, parameter)
        })
    }

    /// How many views a block of this type has.
    pub fn view_count(&self) -> u8 {
        self.viewed().map(|(view, _)| view + 1).max().unwrap_or(0)
    }

    /// One bit for each view that has names of a program, and so changes as view 0 does.
    pub fn program_views(&self) -> u16 {
        let own = self.viewed().filter(|(view, parameter)| parameter.is_of_program() && *view < MAX_VIEWS);
        own.fold(0, |views, (view, _)| views | 1 << view)
    }

    /// The view that holds the parameter with this relative index.
    pub fn view_of(&self, index: u8) -> Option<u8> {
        self.viewed().find(|(_, parameter)| parameter.index == index).map(|(view, _)| view)
    }

    /// The write that `octets` encode, for one member or for the whole parameter. A whole parameter carries its
    /// read-only members too, and they are ignored.
    pub fn decode_write(&self, index: u8, member: Option<usize>, mut octets: &[u8]) -> Result<Write, Refusal> {
        let parameter = self.parameter(index).ok_or(Refusal::NoSuchParameter)?;
        let mut write = Write::to(index);
        for position in positions(parameter, member) {
            let kind = parameter.members.get(position).ok_or(Refusal::NoSuchParameter)?.kind;
            let value = decode(kind, &mut octets).ok_or(Refusal::WrongType)?;
            if member.is_some() || parameter.can_write(position) {
                write = write.with(position, value);
            }
        }
        if octets.is_empty() { Ok(write) } else { Err(Refusal::WrongType) }
    }
}

impl Block {
    /// One member of a parameter, or all of them.
    pub fn encode_parameter(&self, index: u8, member: Option<usize>) -> Option<Octets> {
        let mut out = Octets::new();
        self.encode_members(&Write::to(index), member, &mut out)?;
        Some(out)
    }

    /// A write as the member it addresses, if it is just one, and its octets. Otherwise the whole parameter is
    /// sent, and this block supplies the members that the write leaves out.
    pub fn encode_write(&self, write: &Write) -> Option<(Option<usize>, Octets)> {
        let record = self.block_type().parameter(write.index)?.members.len() > 1;
        let member =
            write.members().next().map(|(member, _)| member).filter(|_| record && write.members().count() == 1);
        let mut out = Octets::new();
        self.encode_members(write, member, &mut out)?;
        Some((member, out))
    }

    /// Whether all its parameters can be read over the bus. Only a program can make them too many or too long.
    pub fn fits_the_bus(&self) -> bool {
        let views = self.block_type().view_count();
        views <= MAX_VIEWS && (0..views).all(|view| self.encode_view(view).is_some())
    }

    /// The view with this number.
    pub fn encode_view(&self, view: u8) -> Option<Octets> {
        let mut out = Octets::new();
        for (_, parameter) in self.block_type().viewed().filter(|(number, _)| *number == view) {
            self.encode_members(&Write::to(parameter.index), None, &mut out)?;
        }
        (!out.is_empty()).then_some(out)
    }

    /// Makes this block, a mirror of one in a device, agree with a view that was read from it.
    /// `None`, and no change, if the octets are not such a view.
    pub fn load_view(&mut self, view: u8, octets: &[u8]) -> Option<()> {
        let block_type = self.block_type();
        self.load(|| block_type.viewed().filter(|(number, _)| *number == view).map(|(_, parameter)| parameter), octets)
    }

    /// Takes `parameters` from `octets`, once a first pass has shown that they are all there and valid.
    pub(crate) fn load<P>(&mut self, parameters: impl Fn() -> P, octets: &[u8]) -> Option<()>
    where
        P: Iterator<Item = &'static Parameter>,
    {
        for checked in [false, true] {
            let mut rest = octets;
            for parameter in parameters() {
                for (position, member) in parameter.members.iter().enumerate() {
                    match decode(member.kind, &mut rest)? {
                        value if checked => self.set(parameter.index, position, value)?,
                        Value::Code(code) if !member.kind.has_code(code) => return None,
                        _ => {}
                    }
                }
            }
            rest.is_empty().then_some(())?;
        }
        Some(())
    }

    fn encode_members(&self, write: &Write, member: Option<usize>, out: &mut Octets) -> Option<()> {
        let parameter = self.block_type().parameter(write.index)?;
        for position in positions(parameter, member) {
            let value = write.value(position).or_else(|| self.get(write.index, position))?;
            encode(parameter.members.get(position)?.kind, value, out)?;
        }
        Some(())
    }
}
