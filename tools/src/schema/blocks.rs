//! The schema of blocks, from their declarations.

use fieldloop_blocks::{Access, BlockType, Class, Dimension, Named, Parameter, Type};
use serde_json::{Value, json};

use super::kinds::{Key, any_of, choice, duration, list, named, number, one_or_list, table, text, whole};
use crate::blocks::meaning;

pub(super) fn block() -> Value {
    any_of("A function block.", BlockType::nameable().map(of_type))
}

fn of_type(block_type: &'static BlockType) -> Value {
    let offsets = block_type.outputs().map(|output| (output.name, duration("When in the macrocycle.")));
    let publish = table("When its outputs are published.", offsets, &[]);
    let placement = [
        ("type", json!({ "description": block_type.help, "const": block_type.name })),
        ("on", text("The task, segment or device that runs it.")),
        ("period", duration("On a segment, how often it executes.")),
        ("offset", duration("On a segment, when in the macrocycle it starts.")),
        (
            "publish",
            if block_type == BlockType::FFB { named(duration("When an output is published.")) } else { publish },
        ),
        ("priority", whole("The weight of its loop's latency in the schedule.", 1..=1000)),
    ];
    let settable = block_type.parameters.iter().filter(|it| it.class != Class::Alert && it.access != Access::ReadOnly);
    let parameters = settable.map(|parameter| (parameter.name, of_parameter(block_type, parameter)));
    let keys = placement.into_iter().chain(contents(block_type)).chain(parameters);
    table(block_type.help, keys, &["type", "on"])
}

/// The keys that give a block its program or model.
fn contents(block_type: &BlockType) -> Vec<Key> {
    let names = |help| json!({ "description": help, "type": "object" });
    let response = [
        ("gain", number("The gain in the steady state.")),
        ("dead_time", duration("The dead time.")),
        ("lag", one_or_list(duration("One or two time constants."))),
        ("steps", list(number("The points of a step response."))),
        ("every", duration("The time between those points.")),
    ];
    match block_type.name {
        "FFB" => vec![
            ("language", choice("The language of its program.", &["st", "sequential", "execution"])),
            ("program", text("The file that has its program.")),
            ("source", text("The text of its program.")),
            ("inputs", names("The program's inputs, each with a link or a constant.")),
            ("outputs", names("The program's outputs, each with its first value.")),
            ("variables", names("The program's variables, each with its first value.")),
        ],
        "MPC" => vec![("model", named(named(table("How IN_n answers OUT_n or DV_n.", response, &[]))))],
        "NN" => vec![("weights", text("The JSON file that has its network."))],
        _ => Vec::new(),
    }
}

fn of_parameter(block_type: &BlockType, parameter: &'static Parameter) -> Value {
    let member = |position: usize| of_member(block_type, parameter, parameter.members[position].kind);
    let mut forms = Vec::from_iter(parameter.primary().map(member));
    if parameter.class.is_input() || parameter.name == "CHANNEL" {
        forms.push(text("A link such as AI1.OUT, or a channel such as mem.1."));
    }
    if let Some(unit) = parameter.reciprocal_unit() {
        forms.push(json!({ "type": "string", "pattern": format!("^[0-9.]+ *{unit}$") }));
    }
    if parameter.is_array() {
        forms.push(list(member(0)));
    } else if parameter.members.len() > 1 {
        let scale = json!({ "type": "array", "items": [member(0), member(1), { "type": "string" }], "minItems": 2 });
        forms.extend(parameter.is_scale().then_some(scale));
        let writable = (0..parameter.members.len()).filter(|&position| parameter.can_write(position));
        let members = writable.map(|position| (parameter.members[position].name.to_lowercase(), member(position)));
        forms.push(table("Its members.", members, &[]));
    }
    any_of(&meaning(parameter, true), forms)
}

fn of_member(block_type: &BlockType, parameter: &Parameter, kind: Type) -> Value {
    let or_code = |names: Value| json!({ "anyOf": [names, { "type": ["integer", "boolean"] }] });
    let names_of = |names: &[Named]| {
        let usable = Some(parameter.describe_choices()).filter(|it| !it.is_empty() && parameter.members.len() == 1);
        json!({ "enum": usable.unwrap_or_else(|| names.iter().map(|named| named.name).collect()) })
    };
    match kind {
        Type::Number if parameter.dimension == Dimension::Seconds => {
            json!({ "anyOf": [number("Seconds."), duration("A duration.")] })
        }
        Type::Number | Type::Time => json!({ "type": "number" }),
        Type::Integer { .. } => json!({ "type": ["integer", "boolean"] }),
        Type::Mode | Type::TargetMode => json!({ "enum": Vec::from_iter(block_type.modes.iter().map(|it| it.name())) }),
        Type::Choice(names) => or_code(names_of(names)),
        Type::Options { names, .. } => or_code(list(names_of(names))),
        _ => json!({ "type": "string" }),
    }
}
