//! The `[serve.modbus]` and `[serve.hse]` tables.

use std::net::IpAddr;

use fieldloop_blocks::text::{Problem, excerpt, same_name};
use fieldloop_blocks::{Selector, Type};
use ipnet::IpNet;

use super::Reader;
use super::blocks::Tags;
use super::names;
use super::table::{Item, Table};
use crate::diagnostic::At;
use crate::io::modbus::Order;
use crate::io::{HseAccess, Mapping, RegisterMap, Writers};

fn network(item: Item<'_>) -> Result<IpNet, Problem> {
    let text = item.string("10.0.0.7")?;
    text.parse().or(text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
        let remedy = "write one such as \"10.0.0.7\", or a network such as \"10.0.0.0/24\"";
        Problem::new(format!("`{}` is not an IP address", excerpt(text)), remedy)
    })
}

impl<'a> Reader<'a, '_, '_> {
    pub(super) fn server(&mut self, mut table: Table<'a>, tags: &Tags<'a>) {
        if same_name(table.name, "modbus") {
            self.plant.served.modbus = self.register_map(&mut table, tags);
        } else if same_name(table.name, "hse") {
            self.plant.served.hse = self.hse_access(&mut table, tags);
        } else {
            return self.report.error(table.at, Problem::unknown("server", table.name, ["modbus", "hse"]));
        }
        table.finish(self.report);
    }

    fn register_map(&mut self, table: &mut Table<'a>, tags: &Tags<'a>) -> RegisterMap {
        let (order, items) =
            (self.order(table).unwrap_or_default(), table.take("map").into_iter().flat_map(|it| it.list()));
        let mut mappings: Vec<_> = items.filter_map(|item| Some((self.mapping(item, order, tags)?, item.at))).collect();
        mappings.sort_by_key(|(mapping, _)| (mapping.register.table, mapping.register.address));
        for [(first, _), (second, at)] in mappings.array_windows() {
            if first.register.table == second.register.table && first.register.end() > second.register.address.into() {
                let cause = format!("{} and {} overlap", first.name, second.name);
                self.report.error(*at, Problem::new(cause, "a 32-bit value takes two addresses"));
            }
        }
        let writers = self.writers(table, mappings.iter().any(|(mapping, _)| mapping.writable));
        RegisterMap { mappings: mappings.into_iter().map(|(mapping, _)| mapping).collect(), writers }
    }

    fn mapping(&mut self, item: Item<'a>, order: Order, tags: &Tags<'a>) -> Option<Mapping> {
        let mut table = item.table(self.report)?;
        table.name = "the entry";
        let name = table.required("name", "\"PID1.SP\"", self.report, |item| item.string("PID1.SP"));
        let (register, scaling) = (self.register(&mut table, order), self.scaling(&mut table));
        let writable = table.optional("writable", self.report, |item| item.flag()).unwrap_or(false);
        let when_bad = table.optional("when_bad", self.report, |item| item.number());
        table.finish(self.report);
        let ((name, at), register) = (name?, register?);
        let (name, selector) = self.served_name(name, at, writable, tags)?;
        let mapping = match selector.scalar() {
            None | Some((Type::Text | Type::Unit, _)) => {
                Err(Problem::new(format!("{name} is not one number"), "name a member of it that is"))
            }
            _ if writable && !register.table.is_writable() => Err(Problem::new(
                format!("no client can write a {}", register.table),
                "use a coil or a holding_register",
            )),
            _ => Ok(Mapping { name, register, scaling, writable, when_bad }),
        };
        self.report.check(at, mapping)
    }

    fn hse_access(&mut self, table: &mut Table<'a>, tags: &Tags<'a>) -> HseAccess {
        let tag = table.optional("tag", self.report, |item| {
            item.string("CONTROLLER_1").and_then(|tag| names::check(tag).map(|()| tag.to_owned()))
        });
        let writable = table.take("writable").into_iter().flat_map(|item| item.list()).filter_map(|item| {
            let name = self.report.check(item.at, item.string("PID1.SP"))?;
            Some(self.served_name(name, item.at, true, tags)?.0)
        });
        let writable: Vec<_> = writable.collect();
        HseAccess { tag, writers: self.writers(table, !writable.is_empty()), writable }
    }

    fn writers(&mut self, table: &mut Table<'a>, are_needed: bool) -> Writers {
        let item =
            if are_needed { table.require("writers", "[\"10.0.0.7\"]", self.report) } else { table.take("writers") };
        let networks = item.into_iter().flat_map(|item| item.list());
        Writers(networks.filter_map(|item| self.report.check(item.at, network(item))).collect())
    }

    /// The proper spelling of a value's name, and what it selects.
    fn served_name(&mut self, name: &str, at: At, writable: bool, tags: &Tags<'a>) -> Option<(String, Selector)> {
        let malformed =
            || Problem::new(format!("`{}` is not the name of a value", excerpt(name)), "write TAG.PARAMETER");
        let (tag, path) = self.report.check(at, name.split_once('.').ok_or_else(malformed))?;
        let (block, block_type) = tags.find(tag, at, self.report)?;
        let (block, selector) = (&self.plant.blocks[block], self.report.check(at, Selector::find(block_type, path))?);
        let name = format!("{}.{selector}", block.tag);
        let is_fixed = selector.is_read_only() || block.is_linked(selector.parameter.name);
        let read_only = Problem::new(format!("{name} can never be written"), "serve it for reading only");
        self.report.check(at, if writable && is_fixed { Err(read_only) } else { Ok((name, selector)) })
    }
}
