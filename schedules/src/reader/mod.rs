//! Reads a plant file into a [`Plant`].

mod blocks;
mod device;
mod flexible;
mod interface;
mod modbus;
mod models;
mod names;
mod peers;
mod process;
mod served;
mod sites;
mod table;
mod timing;

use fieldloop_blocks::text::{Problem, excerpt, has_tight_comma};
use names::Names;
use table::Table;
use toml::Spanned;
use toml::de::DeTable;

use crate::diagnostic::{At, Report};
use crate::io::PointId;
use crate::plant::{Plant, Point, Site};
use crate::{Source, limits};

/// The version of the plant file format.
const FORMAT: u64 = 1;

/// What a channel's name starts with.
#[derive(Clone, Copy)]
enum Bank {
    Device(usize),
    Memory(usize),
    Peer(usize),
}

struct Reader<'a, 'r, 's> {
    report: &'r mut Report<'s>,
    plant: Plant,
    sites: Names<'a, Site>,
    segments: Names<'a, usize>,
    banks: Names<'a, Bank>,
    /// By peer.
    drafts: Vec<peers::Draft<'a>>,
}

/// The plant, unless the file has errors.
pub(crate) fn read(source: &Source, report: &mut Report<'_>) -> Option<Plant> {
    let document = parse(source, report)?;
    let mut root = Table::new("the file", At(0), document.get_ref(), report);
    if let Some((format, at)) =
        root.required("format", "1, above the first table", report, |item| item.integer::<u64>(1..=u64::MAX))
        && format > FORMAT
    {
        report.error(at, Problem::new(format!("format {format} is newer than this program"), "upgrade fieldloop"));
        return None;
    }
    let mut reader = Reader {
        report,
        plant: Plant::default(),
        sites: Names::new("task, segment or device"),
        segments: Names::new("segment"),
        banks: Names::new("device or I/O table"),
        drafts: Vec::new(),
    };
    let [tasks, segments, devices, ios, blocks, processes, servers] =
        ["task", "segment", "device", "io", "block", "process", "serve"].map(|kind| reader.section(&mut root, kind));
    let (tasks, segments, devices, ios, blocks, processes, servers) =
        (tasks?, segments?, devices?, ios?, blocks?, processes?, servers?);
    root.finish(reader.report);
    if blocks.is_empty() && segments.is_empty() && tasks.is_empty() && !reader.report.has_errors() {
        reader.report.error(
            At(0),
            Problem::new("the plant is empty", "add a task or a segment; `fieldloop new` writes a start"),
        );
    }
    tasks.into_iter().for_each(|table| reader.task(table));
    segments.into_iter().for_each(|table| reader.segment(table));
    devices.into_iter().for_each(|table| reader.device(table));
    ios.into_iter().for_each(|table| reader.io(table));
    let tags = reader.blocks(blocks)?;
    reader.complete_peers();
    servers.into_iter().for_each(|table| reader.server(table, &tags));
    reader.processes(processes);
    (!reader.report.has_errors()).then_some(reader.plant)
}

fn parse<'a>(source: &'a Source, report: &mut Report<'_>) -> Option<Spanned<DeTable<'a>>> {
    report.check(At(0), limits::check_text(source.text()))?;
    let errors = match DeTable::parse(source.text()) {
        Ok(document) => return Some(document),
        Err(first) if source.text().len() > limits::RECOVERED_OCTETS => vec![first],
        Err(_) => DeTable::parse_recoverable(source.text()).1,
    };
    let mut reported_line = 0;
    for error in &errors {
        let at = At(error.span().map_or(0, |span| span.start));
        if std::mem::replace(&mut reported_line, report.line(at)) != reported_line {
            report.error(at, syntax_problem(error.message(), source.line(reported_line)));
        }
    }
    None
}

fn syntax_problem(message: &str, line: &str) -> Problem {
    if message.contains("recurs") {
        return Problem::new("lists or tables are nested too deep", "keep within 80 levels; no plant needs ten");
    }
    let value = line.split_once('=').map_or("", |(_, value)| value.trim_start());
    let remedy = if line.contains(['“', '”', '‘', '’']) {
        "use straight quotes: \"like this\""
    } else if line.contains(['\u{A0}', '\u{202F}', '\u{200B}', '\u{3000}', '\u{FEFF}']) {
        "the line has a no-break or invisible space; retype its spaces"
    } else if message.contains("duplicate") {
        "give each table and key once"
    } else if line.contains(['−', '–']) {
        "write a minus as a hyphen: -5"
    } else if has_tight_comma(line) {
        "write a decimal point, and no thousands separator"
    } else if ["True", "TRUE", "False", "FALSE"].iter().any(|word| line.contains(word)) {
        "write true and false in lower case"
    } else if value.starts_with(|first: char| first.is_ascii_digit() || first == '.') {
        "write a number like 0.5, with no unit and no leading zeros, and a duration in quotes"
    } else {
        "write `[table.NAME]` or `key = value`, with quotes around texts, links and durations"
    };
    Problem::new(format!("not valid TOML: {}", excerpt(message.trim())), remedy)
}

impl<'a> Reader<'a, '_, '_> {
    /// The tables `[kind.NAME]`, in the order of the file; `None` if they are too many.
    fn section(&mut self, root: &mut Table<'a>, kind: &'static str) -> Option<Vec<Table<'a>>> {
        let items = root.take(kind).and_then(|section| section.table(self.report)).map(Table::rest).unwrap_or_default();
        self.report.check(items.last().map_or(At(0), |last| last.at), limits::check_tables(kind, items.len()))?;
        let tables = items.into_iter().filter_map(|item| {
            self.report.check(item.at, names::check(item.key));
            if !item.value.is_table() {
                let cause = format!("`{}` is not in a named table", excerpt(item.key));
                self.report.error(item.at, Problem::new(cause, format!("head it with [{kind}.NAME]")));
                return None;
            }
            item.table(self.report)
        });
        Some(tables.collect())
    }

    /// Resolves `DEVICE.NUMBER` or `IO_NAME.POINT`.
    fn point(&mut self, name: &str, at: At) -> Option<Point> {
        let malformed = || {
            Problem::new(
                format!("`{}` is not a channel", excerpt(name)),
                "write a name and a number up to 65535, as in \"mem.1\"",
            )
        };
        let (bank, point) = self.report.check(at, name.split_once('.').ok_or_else(malformed))?;
        let number = point.trim().parse().map_err(|_| malformed());
        Some(match self.banks.find(bank, at, self.report)? {
            Bank::Device(device) => Point::Device(device, self.report.check(at, number)?),
            Bank::Memory(memory) => Point::Memory(memory, self.report.check(at, number)?),
            Bank::Peer(peer) => {
                Point::Remote(PointId { peer, point: self.drafts[peer].names.find(point, at, self.report)? })
            }
        })
    }
}
