//! Naming a parameter or one of its members, reading it as text and writing it from text.

use std::fmt;

use super::list::list_items;
use super::{Problem, excerpt, same_name};
use crate::mode::{ModeBlock, Modes};
use crate::parameter::{SIGNAL_STATUS, Scalar};
use crate::parts::header::MODE_INDEX;
use crate::parts::input::Switch;
use crate::scale::Scale;
use crate::signal::LARGEST;
use crate::{Access, Block, BlockType, Dimension, Parameter, Refusal, Status, Type, Value, Write};

impl BlockType {
    /// The block type with this name, in any letter case.
    pub fn find(name: &str) -> Result<&'static Self, Problem> {
        let known = || Self::nameable().map(|block_type| block_type.name);
        Self::nameable().find(|block_type| same_name(block_type.name, name)).ok_or_else(|| Problem {
            remedy: format!("use one of {}", known().collect::<Vec<_>>().join(", ")),
            ..Problem::unknown("block type", name, known())
        })
    }
}

/// What others call our tuning parameters. They are not taken, since their units differ.
const TEXTBOOK_NAMES: [(&str, &[&str]); 3] =
    [("GAIN", &["K", "KC", "KP", "P", "PB"]), ("RESET", &["I", "KI", "TI", "TN"]), ("RATE", &["D", "KD", "TD", "TV"])];

/// A parameter, or one member of it: `OUT`, `OUT.STATUS`, `MODE_BLK.ACTUAL`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Selector {
    /// The parameter.
    pub parameter: &'static Parameter,
    /// The position of the member, if one was named.
    pub member: Option<usize>,
}

impl From<&'static Parameter> for Selector {
    fn from(parameter: &'static Parameter) -> Self {
        Self { parameter, member: None }
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.parameter.name)?;
        match self.member.and_then(|member| self.parameter.members.get(member)) {
            Some(member) => write!(out, ".{}", member.name),
            None => Ok(()),
        }
    }
}

impl Selector {
    /// Resolves `PARAMETER` or `PARAMETER.MEMBER`, in any letter case.
    pub fn find(block_type: &BlockType, path: &str) -> Result<Self, Problem> {
        let (name, member) = path.split_once('.').map_or((path, None), |(name, member)| (name, Some(member)));
        let parameters = block_type.parameters;
        let parameter = block_type.named(name).or_else(|| parameters.iter().find(|it| same_name(it.name, name)));
        let parameter = parameter.ok_or_else(|| {
            let problem =
                Problem::unknown(&format!("{} parameter", block_type.name), name, parameters.iter().map(|it| it.name));
            let is_meant = |(ours, theirs): &&(&str, &[&str])| {
                block_type.named(ours).is_some() && theirs.iter().any(|it| same_name(it, name))
            };
            match TEXTBOOK_NAMES.iter().find(is_meant) {
                Some((ours, _)) => Problem {
                    remedy: format!("use {ours}, and see its unit in `fieldloop blocks {}`", block_type.name),
                    ..problem
                },
                None => problem,
            }
        })?;
        let Some(member) = member else { return Ok(parameter.into()) };
        let names = || parameter.members.iter().map(|member| member.name);
        if parameter.members.len() == 1 {
            let cause = format!("{} has no member `{}`", parameter.name, excerpt(member));
            return Err(Problem::new(cause, "it is a simple value, so name it alone"));
        }
        // The sign of an index is not punctuation.
        let is_named = |known: &str| {
            if parameter.is_array() { known.eq_ignore_ascii_case(member.trim()) } else { same_name(known, member) }
        };
        match names().position(is_named) {
            Some(member) => Ok(Self { parameter, member: Some(member) }),
            None => Err(Problem::unknown(&format!("member of {}", parameter.name), member, names())),
        }
    }

    /// The type and position of the one member that a read gives, unless it gives a whole record.
    /// A bare `MODE_BLK` is written as its target but read as its actual mode.
    pub fn scalar(&self) -> Option<(Type, usize)> {
        let actual = (self.parameter.index == MODE_INDEX).then_some(ModeBlock::ACTUAL);
        let member = self.member.or(actual).or(self.parameter.primary())?;
        Some((self.parameter.members.get(member)?.kind, member))
    }

    /// Whether it is an off-on switch. The standard codes off as 1 and on as 2.
    pub fn is_switch(&self) -> bool {
        self.scalar().is_some_and(|(kind, _)| kind == Switch::TYPE)
    }

    /// What there is to say of a `text` that parses, and may well mean the opposite.
    pub fn doubt(&self, text: &str) -> Option<Problem> {
        let cause = || format!("{self} is a switch, for which 1 is the standard's code of off");
        (text.trim() == "1" && self.is_switch()).then(|| Problem::new(cause(), "write off or on"))
    }

    /// The selected value, unless it is a whole record.
    pub fn read(&self, block: &Block) -> Option<Value> {
        block.get(self.parameter.index, self.scalar()?.1)
    }

    /// The status that goes with the selected value, if it has one.
    pub fn status(&self, block: &Block) -> Option<Status> {
        block.signal(self.parameter.index).filter(|_| self.member != Some(SIGNAL_STATUS)).map(|signal| signal.status)
    }

    /// The unit of the selected value; empty if it has none.
    pub fn unit(&self, block: &Block) -> String {
        let of_scale = |name: &str| {
            let unit = block.block_type().named(name).and_then(|scale| block.get(scale.index, Scale::UNIT));
            unit.map(|unit| Type::Unit.print(unit)).unwrap_or_default()
        };
        match self.parameter.dimension {
            _ if !matches!(self.scalar(), Some((Type::Number, _))) => String::new(),
            Dimension::None => String::new(),
            Dimension::Seconds => "s".to_owned(),
            Dimension::Percent => "%".to_owned(),
            Dimension::Of(scale) => of_scale(scale),
            Dimension::RateOf(scale) => of_scale(scale) + "/s",
        }
    }

    /// The selected value as text, with numbers at full precision.
    pub fn print(&self, block: &Block) -> String {
        self.print_with(block, |number| number)
    }

    /// The selected value as text, with each number passed through `round`.
    pub fn print_with(&self, block: &Block, round: impl Fn(f64) -> f64) -> String {
        let members = self.parameter.members;
        let print = |position: usize| match (members.get(position), block.get(self.parameter.index, position)) {
            (Some(member), Some(Value::Number(number))) => member.kind.print(Value::Number(round(number))),
            (Some(member), Some(value)) => member.kind.print(value),
            _ => String::new(),
        };
        if let Some((_, member)) = self.scalar() {
            return print(member);
        }
        if self.parameter.is_array() {
            let unused = |&position: &usize| {
                block.get(self.parameter.index, position) == self.parameter.filler.map(Value::Number)
            };
            let used = members.len() - (0..members.len()).rev().take_while(unused).count();
            return format!("[{}]", (0..used).map(print).collect::<Vec<_>>().join(", "));
        }
        if self.parameter.is_scale() {
            let items: Vec<_> = SCALE_ORDER.into_iter().map(print).filter(|item| !item.is_empty()).collect();
            return format!("[{}]", items.join(", "));
        }
        let items: Vec<_> =
            (0..members.len()).map(|member| format!("{} = {}", members[member].name, print(member))).collect();
        format!("{{{}}}", items.join(", "))
    }

    /// The value that `text` stands for in what a read of this selector gives.
    pub fn parse_scalar(&self, text: &str) -> Result<Value, Problem> {
        let (kind, _) = self.scalar().ok_or_else(|| self.needs_member())?;
        if let Some(number) = self.parameter.reciprocal.and_then(|reciprocal| reciprocal.parse(text)) {
            return number.map(Value::Number);
        }
        kind.parse(text, self.parameter.dimension == Dimension::Seconds)
    }

    /// The write of `text`. An input that is given no `status` gets Good.
    pub fn parse(&self, text: &str, status: Option<&str>) -> Result<Write, Problem> {
        let parameter = self.parameter;
        let write = Write::to(parameter.index);
        let status = match status {
            _ if parameter.takes_status() && self.member != Some(SIGNAL_STATUS) => {
                Some(status.unwrap_or("good").parse::<Status>()?)
            }
            Some(_) => {
                return Err(Problem::new(format!("{self} takes no status"), "leave it out; only inputs take one"));
            }
            None => None,
        };
        if let Some(member) = self.member.or(parameter.primary()) {
            let write = write.with(member, self.parse_scalar(text)?);
            return Ok(status.map_or(write, |status| write.with(SIGNAL_STATUS, status.to_value())));
        }
        if parameter.is_array() {
            return self.parse_array(text);
        }
        if !parameter.is_scale() {
            return Err(self.needs_member());
        }
        let items = list_items(text)?;
        if !(2..=3).contains(&items.len()) {
            let remedy = "write [at 0 %, at 100 %] with an optional unit third, as in [40, 60, \"degC\"]";
            return Err(Problem::new(format!("`{}` is not a scale", excerpt(text)), remedy));
        }
        SCALE_ORDER.into_iter().zip(items).try_fold(write, |write, (member, item)| {
            Ok(write.with(member, parameter.members[member].kind.parse(item, false)?))
        })
    }

    fn parse_array(&self, text: &str) -> Result<Write, Problem> {
        let Parameter { index, members, filler, dimension, .. } = *self.parameter;
        let items = list_items(text)?;
        if items.len() > members.len() || (items.len() < members.len() && filler.is_none()) {
            let remedy = format!("write a list of {}{}", filler.map_or("", |_| "up to "), members.len());
            return Err(Problem::new(format!("`{}` has the wrong number of elements", excerpt(text)), remedy));
        }
        (0..members.len()).try_fold(Write::to(index), |write, position| {
            let given = items.get(position).map(|item| Type::Number.parse(item, dimension == Dimension::Seconds));
            Ok(write.with(position, given.transpose()?.unwrap_or(Value::Number(filler.unwrap_or_default()))))
        })
    }

    fn needs_member(&self) -> Problem {
        let names: Vec<_> = self.parameter.members.iter().map(|member| member.name).collect();
        Problem::new(format!("{self} is a record"), format!("name one of its members: {}", names.join(", ")))
    }

    /// Says why `block` refused a write to this selector, and what it would take.
    pub fn explain(&self, refusal: Refusal, block: &Block) -> Problem {
        let block_type = block.block_type();
        let show = |name: &str| Self::find(block_type, name).map(|it| it.print(block)).unwrap_or_default();
        let between = |low: &str, high: &str| {
            format!("keep it from {} ({low}) to {} ({high}), or move those", show(low), show(high))
        };
        let remedy = match refusal {
            Refusal::ReadOnly if self.parameter.access == Access::PlantFile => "change it in the plant file".to_owned(),
            Refusal::ReadOnly => "the block computes it, so write what it is computed from".to_owned(),
            Refusal::WrongMode => {
                let modes = self.parameter.access.modes().unwrap_or_default();
                format!("the target is {}; set MODE_BLK to {modes} first", block.target_mode().name())
            }
            Refusal::Linked => "write at the link's source, or unlink it in the plant file".to_owned(),
            Refusal::NotFinite | Refusal::OutOfRange => format!("write a number{}", self.parameter.describe_range()),
            Refusal::UnsupportedOption => format!("it has {}", self.parameter.describe_choices().join(", ")),
            Refusal::UnsupportedMode => {
                format!("use one of {}", Modes::TYPE.print(Modes::targets(block_type.modes).to_value()))
            }
            Refusal::ModeNotPermitted => format!("MODE_BLK.PERMITTED is {}", show("MODE_BLK.PERMITTED")),
            Refusal::ZeroSpan => "give 0 % and 100 % different values".to_owned(),
            Refusal::CrossedLimits => "keep the low limit at or below the high one".to_owned(),
            Refusal::OutsideSetpointLimits => between("SP_LO_LIM", "SP_HI_LIM"),
            Refusal::OutsideOutputLimits => between("OUT_LO_LIM", "OUT_HI_LIM"),
            Refusal::OutsideScale => match self.parameter.dimension {
                Dimension::Of(scale) => format!("{scale} is {}", show(scale)),
                _ => "keep it within its scale".to_owned(),
            },
            Refusal::Uninitialized => format!("use one of {}", self.parameter.describe_choices().join(", ")),
            Refusal::BypassNotEnabled => "add that to CONTROL_OPTS".to_owned(),
            Refusal::SetpointTracking => "write it once the block is in Auto".to_owned(),
            Refusal::OutputOverridden => "close the cascade downstream, or end the override".to_owned(),
            Refusal::SimulationOff => format!("set {}.ENABLE to on first", self.parameter.name),
            Refusal::NotAnAcknowledgement => "write `acknowledged`, or use `fieldloop alarms ack`".to_owned(),
            Refusal::InvalidCurve => self.parameter.help.trim_end_matches('.').replacen("The", "give the", 1),
            Refusal::OutsideInArray => format!("IN_ARRAY is {}", show("IN_ARRAY")),
            Refusal::OutsideDelayLimits => between("MIN_DELAY", "MAX_DELAY"),
            Refusal::NoSuchState if block_type.named("DEVICE_OPTS").is_some() => {
                "write 0 or 1, or 2 with the option three_states".to_owned()
            }
            Refusal::NoSuchState => "write a number from 0 to 8".to_owned(),
            Refusal::Interlocked => {
                format!("DC_STATE is {}; clear the cause, and write 1 to RESET_D", show("DC_STATE"))
            }
            Refusal::CannotTest => format!(
                "it needs a Good PV, no bypass, and its target mode, which is not ROut; it is in {}, and TUNE_STATE is {}",
                block.actual_mode().name(),
                show("TUNE_STATE")
            ),
            Refusal::NoRoomToTest => "lower TUNE_STEP, or bring the loop off its limits".to_owned(),
            Refusal::NoProposal => format!("TUNE_STATE is {}; write `start` to TUNE for a test", show("TUNE_STATE")),
            Refusal::TuningLinked => "put NEW_GAIN, NEW_RESET and NEW_RATE into what feeds those".to_owned(),
            Refusal::InvalidWeight => {
                "keep weights finite and from 0 up, MOVE_LIM above 0, and CORRECTION above 0 and up to 1".to_owned()
            }
            Refusal::MvInAuto => format!("set {}.MODE to man first", self.parameter.name.replace("OUT", "MV")),
            Refusal::OutsideMvLimits => {
                let [mv, scale] = ["MV", "OUT_SCALE"].map(|stem| self.parameter.name.replace("OUT", stem));
                let [low, high] = ["LO_LIM", "HI_LIM"].map(|limit| format!("{mv}.{limit}"));
                format!("{}; {scale} is {}", between(&low, &high), show(&scale))
            }
            Refusal::NotWhole => "write a whole number, and 0 or 1 for a flag or a step".to_owned(),
            Refusal::ProgramRunning => "set MODE_BLK to Man or OOS first".to_owned(),
            Refusal::NoQuestion => {
                "`fieldloop steps` lists the questions; answer one as TAG.STEP_NAME.ANSWER".to_owned()
            }
            Refusal::NoSuchParameter | Refusal::WrongType => {
                format!("`fieldloop blocks {}` lists what it takes", block_type.name)
            }
        };
        Problem::new(refusal.to_string(), remedy)
    }
}

/// The members of a scale in the order that people write them.
const SCALE_ORDER: [usize; 3] = [Scale::EU_0, Scale::EU_100, Scale::UNIT];

impl Access {
    /// The target modes that allow a write, where the mode decides.
    pub fn modes(self) -> Option<&'static str> {
        match self {
            Self::OutOfService => Some("OOS"),
            Self::Manual => Some("Man or OOS"),
            Self::Local => Some("Auto, Man or OOS"),
            Self::ReadOnly | Self::PlantFile | Self::Always => None,
        }
    }
}

impl Parameter {
    /// The options or choices that a simple parameter can take.
    pub fn describe_choices(&self) -> Vec<&'static str> {
        match self.members.first().map(|member| member.kind) {
            Some(Type::Choice(names)) => names.iter().filter(|named| named.code != 0).map(|named| named.name).collect(),
            Some(Type::Options { names, .. }) if self.members.len() == 1 => {
                names.iter().filter(|named| named.code & self.supported != 0).map(|named| named.name).collect()
            }
            _ => Vec::new(),
        }
    }

    fn describe_range(&self) -> String {
        let (lowest, highest) = self.range;
        let bounds = match (lowest > -LARGEST, highest < LARGEST) {
            (true, true) => format!(" from {lowest} to {highest}"),
            (true, false) => format!(" from {lowest} up"),
            (false, true) => format!(" up to {highest}"),
            (false, false) => " within ±3.4e38".to_owned(),
        };
        if highest.is_infinite() { bounds + ", or inf" } else { bounds }
    }
}
