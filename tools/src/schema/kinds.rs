//! The kinds of value that a schema is made of.

use std::ops::RangeInclusive;

use serde_json::{Map, Value, json};

/// A key, with the schema of its value.
pub(super) type Key = (&'static str, Value);

pub(super) fn text(help: &str) -> Value {
    json!({ "description": help, "type": "string" })
}

pub(super) fn number(help: &str) -> Value {
    json!({ "description": help, "type": "number" })
}

pub(super) fn flag(help: &str) -> Value {
    json!({ "description": help, "type": "boolean" })
}

pub(super) fn whole(help: &str, range: RangeInclusive<u64>) -> Value {
    json!({ "description": help, "type": "integer", "minimum": range.start(), "maximum": range.end() })
}

pub(super) fn duration(help: &str) -> Value {
    let pattern = "^(0|([0-9.]+ *(ns|us|µs|ms|s|sec|m|min|h|d) *)+)$";
    json!({ "description": help, "type": "string", "pattern": pattern, "examples": ["100ms", "1s", "2m"] })
}

pub(super) fn choice(help: &str, names: &[&str]) -> Value {
    json!({ "description": help, "enum": names })
}

pub(super) fn any_of(help: &str, forms: impl IntoIterator<Item = Value>) -> Value {
    json!({ "description": help, "anyOf": Vec::from_iter(forms) })
}

pub(super) fn list(item: Value) -> Value {
    json!({ "type": "array", "items": item })
}

pub(super) fn one_or_list(item: Value) -> Value {
    json!({ "description": item["description"], "anyOf": [list(item.clone()), item] })
}

/// A table that has these keys and no others.
pub(super) fn table(
    help: &str,
    keys: impl IntoIterator<Item = (impl Into<String>, Value)>,
    required: &[&str],
) -> Value {
    let properties: Map<_, _> = keys.into_iter().map(|(key, value)| (key.into(), value)).collect();
    json!({ "description": help, "type": "object", "properties": properties, "required": required, "additionalProperties": false })
}

/// A table whose keys the user chooses.
pub(super) fn named(each: Value) -> Value {
    json!({ "description": each["description"], "type": "object", "additionalProperties": each })
}
