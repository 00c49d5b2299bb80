//! The schema has just the keys, choices and ranges that the reader of plant files has. The reader is asked by giving it
//! what is wrong, and reading its remedy. `tests/peers/test_schema.py` validates the examples.

use std::collections::BTreeSet;

use fieldloop_schedules::Source;
use serde_json::Value as Json;
use toml::Value as Toml;

use crate::support::Sandbox;

/// One of every table that is not a block's.
const EVERY_TABLE: &str = r#"format = 1
task.T.period = "1s"
segment.A = { interface = { modem = "/dev/ttyUSB0" }, macrocycle = "1s" }
segment.B = { interface = { pcie = "03:00.0" }, macrocycle = "1s" }
device.D = { segment = "A", address = 20, execution = { AI = "9ms" }, limits = {}, simulate = {}, report = { values = ["AI1.OUT"] } }
io.mem.driver = "memory"
io.tcp = { driver = "modbus_tcp", address = "plc", points.a = { holding_register = 1 } }
io.rtu = { driver = "modbus_rtu", port = "/dev/ttyS0", points.a = { holding_register = 1 } }
io.hart = { driver = "hart", port = "/dev/ttyS1", points.a = {} }
io.ua = { driver = "opcua", address = "plc", points.a = { node = "i=1" } }
io.hse = { driver = "hse", address = "plc", points.a = { name = "AI1.OUT" } }
block.AI1 = { type = "AI", on = "D", CHANNEL = 1 }
process.q = {}
process.p = { terms = [{ input = "q" }] }
serve.modbus = { map = [{ name = "AI1.OUT", holding_register = 0 }] }
serve.hse = {}
"#;
const TABLES: usize = 29;
const NONSENSE: &str = "zzzzzzzzzzzz";

/// The form of a value's schema that describes this table or list.
fn form<'a>(schema: &'a Json, value: &Toml) -> &'a Json {
    let Some(forms) = schema["anyOf"].as_array() else { return schema };
    let fits = |form: &&Json| match value.as_table() {
        None => form["type"] == "array",
        Some(table) => {
            let has = |key: &Json| table.contains_key(key.as_str().unwrap());
            let driver = table.get("driver").map_or(Json::Null, |driver| driver.as_str().into());
            form["required"].as_array().is_some_and(|keys| keys.iter().all(has))
                && form["properties"]["driver"]["const"] == driver
        }
    };
    forms.iter().find(fits).unwrap()
}

/// Each table with fixed keys: the way to it, and its schema.
fn tables<'a>(path: Vec<String>, value: &Toml, schema: &'a Json, found: &mut Vec<(Vec<String>, &'a Json)>) {
    let further = |step: &str| [path.clone(), vec![step.to_owned()]].concat();
    match value {
        Toml::Array(items) => tables(further("0"), &items[0], &form(schema, value)["items"], found),
        Toml::Table(table) if path != ["block"] => {
            let schema = form(schema, value);
            for (key, value) in table {
                tables(
                    further(key),
                    value,
                    schema["properties"].get(key).unwrap_or(&schema["additionalProperties"]),
                    found,
                );
            }
            found.extend(schema["properties"].is_object().then_some((path, schema)));
        }
        _ => {}
    }
}

/// The remedies for the plant with this key in the table at `path`.
fn remedies(plant: &Toml, path: &[String], key: &str, value: Toml) -> Vec<String> {
    let mut plant = plant.clone();
    let table =
        path.iter().fold(&mut plant, |at, step| if at.is_array() { &mut at[0] } else { &mut at[step.as_str()] });
    table.as_table_mut().unwrap().insert(key.to_owned(), value);
    let findings = fieldloop_schedules::load(&Source::new("p", &toml::to_string(&plant).unwrap())).unwrap_err();
    findings.0.into_iter().map(|finding| finding.problem.remedy).collect()
}

fn offered(remedies: &[String]) -> BTreeSet<&str> {
    remedies.iter().find_map(|remedy| remedy.strip_prefix("use one of ")).unwrap().split(", ").collect()
}

#[test]
fn the_schema_and_the_reader_agree_on_every_key_choice_and_range() {
    let schema: Json = serde_json::from_str(&Sandbox::new().run(&["schema"]).done()).unwrap();
    let (plant, mut found) = (Toml::Table(EVERY_TABLE.parse().unwrap()), Vec::new());
    tables(Vec::new(), &plant, &schema, &mut found);
    assert_eq!(found.len(), TABLES);
    for (path, table) in found {
        let keys = table["properties"].as_object().unwrap();
        let refusal = remedies(&plant, &path, NONSENSE, Toml::Table(toml::Table::new()));
        assert_eq!(offered(&refusal), keys.keys().map(String::as_str).collect(), "{path:?}");
        for (key, value) in keys {
            if let Some(names) = value["enum"].as_array().filter(|names| names[0].is_string()) {
                let refusal = remedies(&plant, &path, key, NONSENSE.into());
                assert_eq!(offered(&refusal), names.iter().filter_map(Json::as_str).collect(), "{path:?} {key}");
            } else if value["maximum"].is_u64() {
                let range = format!("write a whole number from {} to {}", value["minimum"], value["maximum"]);
                assert!(remedies(&plant, &path, key, (-1).into()).contains(&range), "{path:?} {key}: {range}");
            }
        }
    }
}
