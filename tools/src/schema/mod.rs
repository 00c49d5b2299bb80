//! `fieldloop schema`: a JSON Schema of plant files, for editors. It knows only the usual spelling of each name.

mod blocks;
mod kinds;
mod peers;
mod sites;

use kinds::{duration, flag, named, number, one_or_list, table, text, whole};
use serde_json::{Value, json};

use crate::output::say_json;

pub(crate) fn execute() -> anyhow::Result<()> {
    let keys = [
        ("format", json!({ "description": "The version of the plant file format.", "const": 1 })),
        ("task", named(sites::task())),
        ("segment", named(sites::segment())),
        ("device", named(sites::device())),
        ("io", named(peers::io())),
        ("block", named(blocks::block())),
        ("process", named(process())),
        ("serve", peers::serve()),
    ];
    let mut schema = table("A fieldloop plant.", keys, &["format"]);
    // The latest draft that the TOML editors understand.
    schema["$schema"] = "http://json-schema.org/draft-07/schema#".into();
    schema["title"] = "fieldloop plant".into();
    say_json(&schema)
}

fn process() -> Value {
    let range = |help| json!({ "description": help, "type": "array", "items": { "type": "number" }, "minItems": 2, "maxItems": 2 });
    let term = [
        ("input", text("A channel that an output block drives, or another process.")),
        ("divided_by", text("A channel or process that divides the input first.")),
        ("around", number("The input at which the term is zero.")),
        ("gain", number("The gain; for an integrator, per second.")),
        ("dead_time", duration("The dead time.")),
        ("lag", one_or_list(duration("A time constant, or several in series."))),
        ("integrator", flag("Whether the term is integrated.")),
        ("model", text("A response of an MPC's model, such as MPC1.IN_1.OUT_1.")),
    ];
    let keys = [
        ("measured_by", one_or_list(text("The channels that read it, such as mem.1."))),
        ("terms", one_or_list(table("gain × (input − around), delayed and lagged.", term, &["input"]))),
        ("sensor_fails_on", text("A channel that fails the sensor while it is not zero.")),
        ("offset", number("Its value when all terms are zero.")),
        ("limits", range("The lowest and highest that the variable can be.")),
        ("sensor_limits", range("Past these the reading is held, and is Uncertain.")),
        ("noise", number("The standard deviation of the noise on the reading.")),
        ("seed", whole("Seeds the noise.", 0..=u64::MAX)),
    ];
    table("One variable of the simulated process.", keys, &[])
}
