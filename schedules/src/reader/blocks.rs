//! The `[block.TAG]` tables: where each block runs, its parameters, its links and its channel.

use std::collections::HashMap;

use fieldloop_blocks::text::{Problem, excerpt, is_number, parse_duration};
use fieldloop_blocks::{BlockType, Class, Dimension, Parameter, Selector, Status, Value, Write};

use super::Reader;
use super::flexible::Programmed;
use super::names::Names;
use super::table::{Item, Table};
use crate::diagnostic::At;
use crate::limits::StateBudget;
use crate::plant::{Link, Output, PlantBlock, Point, Site};

pub(super) type Tags<'a> = Names<'a, (usize, &'static BlockType)>;

impl<'a> Reader<'a, '_, '_> {
    /// Links may refer forwards, so every tag is known before any parameter is read. `None` if they hold too much.
    pub(super) fn blocks(&mut self, tables: Vec<Table<'a>>) -> Option<Tags<'a>> {
        let (mut tags, mut budget) = (Tags::new("block"), StateBudget::default());
        let mut settings = Vec::with_capacity(tables.len());
        for mut table in tables {
            let block_type =
                table.required("type", "\"PID\"", self.report, |item| BlockType::find(item.string("PID")?));
            let on = table
                .required("on", "\"NAME\", for a task, segment or device", self.report, |item| item.string("NAME"));
            let site = on.and_then(|(name, at)| Some((self.sites.find(name, at, self.report)?, at)));
            let (tag, at) = (table.name, table.at);
            let (mut block_type, mut programmed) = (block_type, None);
            if let (Some((flexible, type_at)), Some((site, _))) = (block_type, site)
                && flexible == BlockType::FFB
            {
                programmed = self.program(&mut table, site);
                block_type = programmed.as_ref().map(|programmed| (programmed.block.block_type(), type_at));
            }
            tags.define(
                tag,
                at,
                block_type.and_then(|(block_type, _)| site.map(|_| (settings.len(), block_type))),
                self.report,
            );
            if let (Some((block_type, _)), Some((site, site_at))) = (block_type, site) {
                self.check_site(block_type, site, site_at);
                let model = self.model_key(&mut table, block_type);
                let timing = self.timing(&mut table, block_type, site);
                let (mut block, items, text) = match programmed {
                    Some(Programmed { block, links, text }) => (block, [links, table.rest()].concat(), Some(text)),
                    None => (block_type.instantiate(), table.rest(), None),
                };
                self.report.check(at, budget.spend(&mut block))?;
                let (links, imports, given) = Default::default();
                settings.push((
                    PlantBlock { tag: tag.to_owned(), at, site, block, links, imports, channel: None, given, timing },
                    items,
                    text,
                    model,
                ));
            }
        }
        let mut drivers = HashMap::new();
        self.plant.blocks.reserve_exact(settings.len());
        for (mut block, items, text, model) in settings {
            self.configure(&mut block, &items, &tags);
            text.into_iter().for_each(|text| self.check_program(&block, &text, &tags));
            model.into_iter().for_each(|model| self.model(&mut block, model));
            let mut driven = block.channels().filter(|_| block.block.block_type().drives_channel());
            if let Some((point, other)) =
                driven.find_map(|point| Some((point, drivers.insert(point, block.tag.clone())?)))
            {
                let cause = format!("{other} drives channel {} too", self.plant.point_name(point));
                self.report.error(
                    block.given("CHANNEL").unwrap_or(block.at),
                    Problem::new(cause, "give each output block its own"),
                );
            }
            self.plant.blocks.push(block);
        }
        Some(tags)
    }

    fn check_site(&mut self, block_type: &BlockType, site: Site, at: At) {
        if matches!(site, Site::Device(_)) && block_type.needs_host() {
            let cause = format!("no field device can run {} blocks", block_type.name);
            self.report.error(at, Problem::new(cause, "put it on a task, or on the segment"));
        } else if let Site::Device(device) = site
            && let device = &self.plant.devices[device]
            && device.execution_time(block_type).is_none()
        {
            let cause = format!("{} has no execution time for {} blocks", device.tag, block_type.name);
            let remedy =
                format!("add {} = \"30ms\", or what its manual says, to the device's `execution`", block_type.name);
            self.report.error(at, Problem::new(cause, remedy));
        }
    }

    fn configure(&mut self, block: &mut PlantBlock, items: &[Item<'a>], tags: &Tags<'a>) {
        let block_type = block.block.block_type();
        let (mut sound, mut writes, mut selected) =
            (true, Vec::with_capacity(items.len()), Vec::with_capacity(items.len()));
        block.given.reserve_exact(items.len());
        for &item in items {
            let taken = self.report.check(item.at, Selector::find(block_type, item.key)).and_then(|selector| {
                let part = (selector.parameter.index, selector.member);
                if let Some(&(_, first)) = selected.iter().find(|(earlier, _)| *earlier == part) {
                    let cause = format!("{selector} is already on line {}", self.report.line(first));
                    self.report.error(item.at, Problem::new(cause, "`_` and spaces make no difference, so remove one"));
                }
                selected.push((part, item.at));
                block.given.push((selector.parameter.index, item.at));
                self.parameter(block, selector, item, tags)
            });
            sound &= taken.is_some();
            writes.extend(taken);
        }
        if block_type.has_channel() && block.given("CHANNEL").is_none() {
            let example =
                if matches!(block.site, Site::Device(_)) { "1" } else { "\"mem.1\", where mem is an [io.mem] table" };
            self.report.error(
                block.at,
                Problem::new(format!("{} has no CHANNEL", block.tag), format!("add CHANNEL = {example}")),
            );
        }
        let cascaded = block.linked_inputs().any(|input| input.name.starts_with("CAS_IN") && !input.is_of_program());
        block.block.default_modes(cascaded, &writes);
        block.block.complete(|index| block.given.iter().any(|(given, _)| *given == index));
        // A parameter that was refused still has its default, which would make sound ones look wrong.
        for &(index, at) in block.given.iter().filter(|_| sound) {
            if let (Err(refusal), Some(parameter)) = (block.block.audit(index), block_type.parameter(index)) {
                let problem = Selector::from(parameter).explain(refusal, &block.block);
                self.report.error(at, problem.of(format_args!("{}.{}", block.tag, parameter.name)));
            }
        }
    }

    /// Sets or links one parameter, and returns what was written.
    fn parameter(
        &mut self,
        block: &mut PlantBlock,
        selector: Selector,
        item: Item<'a>,
        tags: &Tags<'a>,
    ) -> Option<Write> {
        let parameter = selector.parameter;
        let is_time = |text: &str| parameter.dimension == Dimension::Seconds && parse_duration(text).is_ok();
        let is_constant = |text: &str| selector.member.is_some() || is_number(text) || is_time(text);
        let link = item.value.as_str().filter(|text| !is_constant(text));
        let write = match link {
            _ if parameter.name == "CHANNEL" => self.channel(block, parameter, item)?,
            Some(_) if parameter.class.is_input() && parameter.occasional && matches!(block.site, Site::Device(_)) => {
                let cause = format!("{} cannot be linked in a field device", parameter.name);
                self.report.error(item.at, Problem::new(cause, "put the block on a task, or on the segment"));
                return None;
            }
            Some(source) if let Some((peer, name)) = source.split_once(':').filter(|_| parameter.class.is_input()) => {
                block.imports.push((parameter, self.import(block.site, peer, name, item.at)?));
                return Some(Write::to(parameter.index));
            }
            Some(source) if parameter.class.is_input() => {
                let source = self.source(source, parameter, item.at, tags)?;
                block.links.push(Link { source, input: parameter, at: item.at });
                return Some(Write::to(parameter.index));
            }
            _ if item.value.is_table() && selector.member.is_none() => self.record(block, parameter, item)?,
            _ => {
                self.warn_of_doubt(selector, item);
                let write = item.text().and_then(|text| selector.parse(&text, None));
                self.report
                    .check(item.at, write.map_err(|problem| problem.of(format_args!("{}.{selector}", block.tag))))?
            }
        };
        let taken = block.block.configure(&write);
        let explain = |refusal| selector.explain(refusal, &block.block).of(format_args!("{}.{selector}", block.tag));
        self.report.check(item.at, taken.map(|()| write).map_err(explain))
    }

    fn warn_of_doubt(&mut self, selector: Selector, item: Item<'a>) {
        if let Some(doubt) = item.text().ok().and_then(|text| selector.doubt(&text)) {
            self.report.warn(item.at, doubt);
        }
    }

    /// The one write that sets every member in a table such as `{ target = "Man", permitted = ["Man", "Auto"] }`.
    fn record(&mut self, block: &PlantBlock, parameter: &'static Parameter, item: Item<'a>) -> Option<Write> {
        let mut write = Write::to(parameter.index);
        if let Some(status) =
            parameter.members.iter().position(|member| member.name == "STATUS").filter(|_| parameter.takes_status())
        {
            write = write.with(status, Value::Code(Status::GOOD.0.into()));
        }
        for member in item.table(self.report)?.rest() {
            let parsed = Selector::find(block.block.block_type(), &format!("{}.{}", parameter.name, member.key))
                .and_then(|selector| {
                    self.warn_of_doubt(selector, member);
                    Ok((selector.member.unwrap_or_default(), selector.parse_scalar(&member.text()?)?))
                });
            let (position, value) = self.report.check(member.at, parsed)?;
            write = write.with(position, value);
        }
        Some(write)
    }

    fn channel(&mut self, block: &mut PlantBlock, parameter: &Parameter, item: Item<'a>) -> Option<Write> {
        let on_host = || {
            Problem::new(
                "a block on the host needs a channel of an I/O table",
                "write CHANNEL = \"IO_NAME.POINT\", as in \"mem.1\"",
            )
        };
        let point = match block.site {
            Site::Device(device) => {
                Point::Device(device, self.report.check(item.at, item.integer(1..=u16::MAX.into()))?)
            }
            Site::Task(_) | Site::Module(_) => {
                let name = self.report.check(item.at, item.value.as_str().ok_or_else(on_host))?;
                let point = self.point(name, item.at)?;
                self.report.check(item.at, if let Point::Device(..) = point { Err(on_host()) } else { Ok(point) })?
            }
        };
        let number = match point {
            Point::Device(_, number) | Point::Memory(_, number) => number,
            // A position in a table would change whenever a line above it does.
            Point::Remote(first) => self.claim_points(first, block.block.block_type(), item.at).map(|()| 0)?,
        };
        let highest = u16::MAX - (block.block.block_type().channels() as u16).saturating_sub(1);
        let past_end = || {
            Problem::new(
                "the block's last channel would be past 65535",
                format!("give it a CHANNEL of at most {highest}"),
            )
        };
        self.report.check(item.at, if number <= highest { Ok(()) } else { Err(past_end()) })?;
        block.channel = Some(point);
        Some(Write::to(parameter.index).with(0, Value::Code(number.into())))
    }

    fn source(&mut self, name: &str, input: &Parameter, at: At, tags: &Tags<'a>) -> Option<Output> {
        let malformed = || {
            let remedy = "write a link as \"TAG.OUTPUT\", or a constant as a number with a decimal point and no unit";
            Problem::new(format!("`{}` is neither a link nor a number", excerpt(name)), remedy)
        };
        // No output starts with a digit, so this is a number that has a unit or a separator.
        let is_link = |(_, path): &(&str, &str)| !path.starts_with(|first: char| first.is_ascii_digit());
        let (tag, path) = self.report.check(at, name.trim().split_once('.').filter(is_link).ok_or_else(malformed))?;
        let (block, block_type) = tags.find(tag, at, self.report)?;
        let kind = |parameter: &Parameter| if parameter.is_discrete() { "discrete" } else { "analog" };
        let output = Selector::find(block_type, path).and_then(|selector| {
            if selector.parameter.class != Class::Output || selector.member.is_some() {
                let outputs: Vec<_> = block_type.outputs().map(|output| format!("{tag}.{}", output.name)).collect();
                Err(Problem::new(
                    format!("{tag}.{selector} is not an output"),
                    format!("link {}", outputs.join(" or ")),
                ))
            } else if kind(selector.parameter) != kind(input)
                && !selector.parameter.is_of_program()
                && !input.is_of_program()
            {
                let cause =
                    format!("{tag}.{selector} is {} and {} is {}", kind(selector.parameter), input.name, kind(input));
                Err(Problem::new(cause, format!("link an output that is {}", kind(input))))
            } else {
                Ok(Output { block, index: selector.parameter.index })
            }
        });
        self.report.check(at, output)
    }
}
