//! `fieldloop schedule --suggest`.

use fieldloop_schedules::Source;
use fieldloop_schedules::suggestion::{Choice, Suggestion};

use super::time;
use crate::output::{note, say, say_json};
use crate::plant_file;
use crate::table::Table;

pub(super) fn execute(source: &Source, json: bool) -> anyhow::Result<()> {
    let suggestions = plant_file::warned(fieldloop_schedules::suggest(source, plant_file::options())?);
    if json {
        return say_json(&serde_json::json!({ "suggestions": suggestions }));
    }
    if suggestions.is_empty() {
        note("no block has a choice: one can move only within a loop on a segment, and only if it has no channel");
        return Ok(());
    }
    let mut table = Table::headed(&["BLOCK", "LOOP", "ON", "WHICH IS", "LATENCY", "PUBLICATIONS", "ALL LOOPS"]);
    for suggestion in &suggestions {
        suggestion.choices.iter().enumerate().for_each(|(rank, choice)| table.row(row(suggestion, choice, rank == 0)));
    }
    let caveat = "Each row moves one block and leaves the others where they are. A device is a choice if it is in the \
                  block's loop\nand its `execution` has a time for the block's type.";
    Ok(say(format_args!("{table}\n\n{caveat}"))?)
}

fn row(suggestion: &Suggestion, choice: &Choice, first: bool) -> Vec<String> {
    let role = choice.role.name();
    let [block, in_loop] = [&suggestion.block, &suggestion.in_loop].map(|name| if first { name.as_str() } else { "" });
    let figures = choice.outcome.map_or(["-"; 3].map(str::to_owned), |it| {
        [time(it.latency_us), it.publications.to_string(), time(it.latency_sum_us)]
    });
    let remarks = [
        (first && choice.outcome.is_some(), "best"),
        (choice.present, "as now"),
        (choice.outcome.is_none(), "does not fit"),
        (choice.outcome.is_some_and(|it| !it.proven), "not proven"),
    ];
    let remarks: Vec<_> = remarks.into_iter().filter_map(|(applies, remark)| applies.then_some(remark)).collect();
    [block, in_loop, &choice.on, role]
        .map(str::to_owned)
        .into_iter()
        .chain(figures)
        .chain([remarks.join(", ")])
        .collect()
}
