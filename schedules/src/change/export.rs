//! The plant file with the online changes written in.

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Block, Dimension, Mention, Parameter, Selector, Status, Type, Value};
use foldhash::HashMap;
use toml_edit::{Array, DocumentMut, InlineTable, Item, TableLike};

use super::online::{online_changes, print};
use super::{BlockOutline, Change, Outline};
use crate::Source;
use crate::plan::BlockId;

/// The text of the plant file, with its comments and layout, and with every online change. `running` gives each
/// function block as it stands, if that is known.
pub fn export(
    outline: &Outline,
    running: &dyn Fn(BlockId) -> Result<Option<Block>, Problem>,
) -> Result<String, Problem> {
    Ok(rewrite(outline, running, &|_, _| true)?.unwrap_or_else(|| outline.source.text().to_owned()))
}

/// The old plant's file with just those online changes that `change` overrides or removes, if there are any. Applying it
/// undoes the change.
pub fn overridden(old: &Outline, change: &Change, running: &dyn Fn(BlockId) -> Option<Block>) -> Option<Source> {
    let fates: HashMap<_, _> = change.fates().filter_map(|(_, fate)| Some((fate.before?, fate))).collect();
    let revisions = |id| fates.get(&id).map(|fate| &fate.revisions);
    let affected = |id| Ok(revisions(id).is_none_or(|it| !it.is_empty()).then(|| running(id)).flatten());
    let is_overridden = |id, parameter: &Parameter| {
        revisions(id).is_none_or(|revisions| revisions.iter().any(|it| it.parameter.name == parameter.name))
    };
    let text = rewrite(old, &affected, &is_overridden).ok()??;
    Some(Source::new(old.source.name(), &text).with_included(old.source.included()))
}

/// `None` if no online change is `wanted`.
fn rewrite(
    outline: &Outline,
    running: &dyn Fn(BlockId) -> Result<Option<Block>, Problem>,
    wanted: &dyn Fn(BlockId, &Parameter) -> bool,
) -> Result<Option<String>, Problem> {
    let unreadable =
        || Problem::new("the running plant file cannot be edited", "use the binary that the controller runs from");
    let (mut document, mut layouts) = (None::<DocumentMut>, outline.layouts.clone());
    for (id, block) in outline.blocks().filter(|(_, block)| !block.block_type.is_part_of_device()) {
        let Some(running) = running(id)? else { continue };
        let filed = block.as_filed(&running, &mut layouts);
        let mut changed: Vec<_> = online_changes(block, &running, &filed).iter().map(|part| part.parameter).collect();
        changed.dedup();
        for parameter in changed.into_iter().filter(|parameter| wanted(id, parameter)) {
            let document = match &mut document {
                Some(document) => document,
                None => document.insert(outline.source.text().parse().map_err(|_| unreadable())?),
            };
            let blocks = document.iter_mut().find(|(key, _)| key.eq_ignore_ascii_case("block"));
            let table = blocks.and_then(|(_, blocks)| blocks.get_mut(&block.tag)?.as_table_like_mut());
            replace(table.ok_or_else(unreadable)?, parameter, &running, value(parameter, [&running, &filed], block));
        }
    }
    Ok(document.map(|document| document.to_string()))
}

/// Puts a value where the parameter is, however that is spelt, or else at the end of the table.
fn replace(table: &mut dyn TableLike, parameter: &Parameter, block: &Block, mut value: toml_edit::Value) {
    let names =
        |key: &str| Selector::find(block.block_type(), key).ok().filter(|it| it.parameter.index == parameter.index);
    let keys: Vec<_> =
        table.iter().filter_map(|(key, _)| Some((key.to_owned(), names(key)?.member.is_none()))).collect();
    for (key, _) in keys.iter().filter(|(_, whole)| !whole) {
        table.remove(key);
    }
    match keys.iter().find(|(_, whole)| *whole).and_then(|(key, _)| table.get_mut(key)) {
        Some(item) => {
            item.as_value().into_iter().for_each(|old| *value.decor_mut() = old.decor().clone());
            *item = Item::Value(value);
        }
        None => _ = table.insert(parameter.name, Item::Value(value)),
    }
}

/// A parameter as a plant file gives it.
fn value(parameter: &'static Parameter, [running, filed]: [&Block; 2], outline: &BlockOutline) -> toml_edit::Value {
    let member = |member| scalar(Selector { parameter, member: Some(member) }, running, outline);
    let whole = Selector::from(parameter);
    let has_plain_status = !parameter.takes_status() || whole.status(running) == Some(Status::GOOD);
    match parameter.primary() {
        _ if parameter.is_array() || parameter.is_scale() => list(&print(whole, running, outline)),
        Some(primary) if parameter.members.len() == 1 || (parameter.is_signal() && has_plain_status) => member(primary),
        _ => {
            let mut members: Vec<_> = whole.settable_members().collect();
            if parameter.name == "MODE_BLK" {
                // The normal mode has to be said, or it would follow the target.
                let is_default = |it| {
                    running.get(parameter.index, it) == running.block_type().instantiate().get(parameter.index, it)
                };
                members.retain(|&it| parameter.members[it].name != "PERMITTED" || !is_default(it));
            } else if !parameter.is_signal() && outline.mention(parameter.name) == Mention::Absent {
                members.retain(|&it| running.get(parameter.index, it) != filed.get(parameter.index, it));
            }
            let entries = members.into_iter().map(|it| (parameter.members[it].name.to_ascii_lowercase(), member(it)));
            entries.collect::<InlineTable>().into()
        }
    }
}

fn scalar(part: Selector, block: &Block, outline: &BlockOutline) -> toml_edit::Value {
    let text = print(part, block, outline);
    match (part.scalar().map(|(kind, _)| kind), part.read(block)) {
        (Some(Type::Options { .. }), _) => list(&text),
        (_, Some(Value::Number(seconds)))
            if part.parameter.dimension == Dimension::Seconds && seconds.is_finite() && !part.parameter.is_signal() =>
        {
            format!("{text}s").into()
        }
        (Some(Type::Number | Type::Integer { .. }), _) => word(&text),
        _ => text.into(),
    }
}

/// A number, or else a text.
fn word(text: &str) -> toml_edit::Value {
    let number = text.parse::<i64>().map(Into::into).or_else(|_| text.parse::<f64>().map(Into::into));
    number.unwrap_or_else(|_| text.into())
}

fn list(printed: &str) -> toml_edit::Value {
    let items = printed.strip_prefix('[').and_then(|it| it.strip_suffix(']')).unwrap_or(printed);
    items.split_terminator(", ").map(word).collect::<Array>().into()
}
