//! `fieldloop h1 identify`.

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{BlockType, Selector};
use fieldloop_gateway::view::Station;
use fieldloop_h1::fms::Verb;
use fieldloop_h1::host::Stage;
use fieldloop_h1::unconfirmed::{Description, Object, Record};
use fieldloop_rt::LinkRequest;
use fieldloop_rt::diagnosis::{device_name, device_problem};
use serde::Serialize;

use super::segments::{Found, Segments, find};
use crate::output::{note, say, say_json};
use crate::table::Table;

/// What is read of each block.
const READ: [&str; 3] = ["ST_REV", "MODE_BLK", "BLOCK_ERR"];
/// That many blocks' worth fits in one variable list.
const BLOCKS_IN_A_LIST: usize = 12;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A tag, a device id or an address
    device: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Identification {
    #[serde(flatten)]
    row: Station,
    maker: String,
    maker_name: Option<&'static str>,
    device_type: String,
    serial: String,
    blocks: Vec<FoundBlock>,
}

#[derive(Serialize)]
struct FoundBlock {
    index: u16,
    tag: String,
    #[serde(rename = "type")]
    block_type: &'static str,
    revision: u16,
    target: String,
    actual: String,
    errors: String,
}

pub(super) fn execute(arguments: &Arguments, segments: &Segments) -> anyhow::Result<()> {
    let survey = segments.survey()?;
    let found = find(&survey, &arguments.device)?;
    let (peer, row) = (found.peer, found.station());
    let Some(id) = peer.occupant().map(|identity| identity.id) else {
        let silent = Problem::new(format!("{} has not said who it is", device_name(peer)), "try again in a moment");
        return Err(device_problem(peer, &found.segment.entry.settings).unwrap_or(silent).into());
    };
    let blocks = if peer.stage == Stage::Running { Dictionary { segments, found }.blocks()? } else { Vec::new() };
    let [maker, device_type, serial] = [id.maker(), id.device_type(), id.serial()].map(|part| part.to_string());
    let it = Identification { row, maker, maker_name: id.maker_name(), device_type, serial, blocks };
    if arguments.json {
        return say_json(&it);
    }
    let mut table = Table::default();
    for (name, value) in [
        ("tag", it.row.tag),
        ("id", it.row.id),
        ("maker", Some(it.maker_name.map_or(it.maker.clone(), |name| format!("{} ({name})", it.maker)))),
        ("type", Some(it.device_type)),
        ("serial", Some(it.serial)),
        ("address", Some(format!("{} on {}", peer.node, it.row.segment))),
        ("class", it.row.class.map(str::to_owned)),
        ("state", Some(it.row.state.to_owned())),
    ] {
        table.row([name.to_owned(), value.unwrap_or("-".to_owned())]);
    }
    say(table)?;
    if !it.blocks.is_empty() {
        let mut table = Table::headed(&["BLOCK", "TYPE", "INDEX", "ST_REV", "TARGET", "ACTUAL", "BLOCK_ERR"]);
        for FoundBlock { index, tag, block_type, revision, target, actual, errors } in it.blocks {
            table.row([tag, block_type.to_owned(), index.to_string(), revision.to_string(), target, actual, errors]);
        }
        say(format_args!("\n{table}"))?;
    }
    it.row.trouble.into_iter().for_each(|trouble| note(format_args!("warning: {trouble}")));
    Ok(())
}

/// A device's object dictionary, read over the bus.
struct Dictionary<'a> {
    segments: &'a Segments,
    found: Found<'a>,
}

impl Dictionary<'_> {
    fn ask(&self, verb: Verb, index: u16, data: &[u8]) -> Result<Vec<u8>, Problem> {
        let request = LinkRequest::Ask(self.found.peer.node, verb, index, data.try_into().map_err(|_| self.garbled())?);
        self.segments
            .connection
            .ask_link(self.found.segment.unit, request)
            .map_err(|it| it.of(device_name(self.found.peer)))
    }

    fn garbled(&self) -> Problem {
        let cause = format!("the dictionary of {} makes no sense", device_name(self.found.peer));
        Problem::new(cause, "see what it sends with `fieldloop h1 monitor`")
    }

    fn blocks(&self) -> Result<Vec<FoundBlock>, Problem> {
        let (mut entries, mut next) = (Vec::new(), Some(0));
        while let Some(block) = next {
            let answer = self.ask(Verb::GetOd, Object::Parameter { block, index: 0 }.index(), &[])?;
            if answer.is_empty() {
                break;
            }
            let entry = Description::parse(&answer).and_then(|entry| match Object::at(entry.index)? {
                Object::Parameter { block: number, index: 0 } if number >= block => {
                    Some((number, BlockType::with_name(&entry.block_type)?, entry))
                }
                _ => None,
            });
            let entry = entries.push_mut(entry.ok_or_else(|| self.garbled())?);
            next = entry.0.checked_add(1).filter(|&next| next < u8::MAX);
        }
        let lists = entries.chunks(BLOCKS_IN_A_LIST).map(|entries| self.read_modes(entries));
        Ok(lists.collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect())
    }

    /// Reads several blocks at once through a variable list.
    fn read_modes(&self, entries: &[(u8, &'static BlockType, Description)]) -> Result<Vec<FoundBlock>, Problem> {
        let indexes =
            |block_type: &'static BlockType| READ.iter().filter_map(|name| Some(block_type.named(name)?.index));
        let variables = entries.iter().flat_map(|&(block, block_type, _)| {
            indexes(block_type).flat_map(move |index| Object::Parameter { block, index }.index().to_be_bytes())
        });
        let list = self.ask(Verb::DefineList, 0, &variables.collect::<Vec<_>>())?;
        let list = u16::from_be_bytes(list.try_into().map_err(|_| self.garbled())?);
        let values = self.ask(Verb::Read, list, &[]);
        self.ask(Verb::DeleteList, list, &[])?;
        let mut values = &values?[..];
        let block = |(_, block_type, entry): &(u8, &'static BlockType, Description)| {
            let mut block = block_type.instantiate();
            indexes(block_type)
                .try_for_each(|index| block.load_parameter(index, &mut values))
                .ok_or_else(|| self.garbled())?;
            let print = |path| Selector::find(block_type, path).map(|selector| selector.print(&block));
            Ok(FoundBlock {
                index: entry.index,
                tag: fieldloop_h1::Visible(entry.name.as_bytes()).to_string(),
                block_type: block_type.name,
                revision: block.static_revision(),
                target: print("MODE_BLK.TARGET")?,
                actual: print("MODE_BLK.ACTUAL")?,
                errors: print("BLOCK_ERR")?,
            })
        };
        entries.iter().map(block).collect()
    }
}
