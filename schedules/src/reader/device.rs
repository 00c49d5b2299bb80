//! What a device's table says about commissioning it: its id, class, limits and reports, and how it is simulated.

use fieldloop_blocks::BlockType;
use fieldloop_blocks::text::{Problem, excerpt, same_name};
use fieldloop_h1::{Class, DeviceId, Needs};

use super::Reader;
use super::table::{Item, Table};
use crate::diagnostic::At;
use crate::plant::{Limited, Profile};
use crate::settings::Simulated;

impl<'a> Reader<'a, '_, '_> {
    pub(super) fn profile(&mut self, table: &mut Table<'a>) -> Profile {
        let id = table.optional("id", self.report, |item| Ok((device_id(item)?, item.at)));
        if let Some((id, at)) = id
            && let Some(other) = self.plant.devices.iter().find(|other| other.profile.id == Some(id))
        {
            let cause = format!("{} has this id too, on line {}", other.tag, self.report.line(other.at));
            self.report.error(at, Problem::new(cause, "no two devices have the same id, so check their labels"));
        }
        let class = table.optional("class", self.report, class).unwrap_or_default();
        let limits = self.inner_table(table, "limits").map(|limits| self.limits(limits)).unwrap_or_default();
        let trends = table.take("trends").map(|item| self.value_names(item)).unwrap_or_default();
        let report = self.inner_table(table, "report").and_then(|mut report| {
            let every = report.optional("every", self.report, |item| item.integer(1..=u16::MAX.into()));
            let values = report.require("values", "[\"AI1.OUT\"]", self.report).map(|item| self.value_names(item));
            report.finish(self.report);
            Some((every.unwrap_or(1), values?))
        });
        let simulated = self.inner_table(table, "simulate").map(|table| self.simulated(table)).unwrap_or_default();
        Profile { id: id.map(|(id, _)| id), class, limits, trends, report, simulated }
    }

    fn inner_table(&mut self, table: &mut Table<'a>, key: &'static str) -> Option<Table<'a>> {
        table.take(key)?.table(self.report)
    }

    fn limits(&mut self, table: Table<'a>) -> Vec<(Limited, usize, At)> {
        let limit = |item: Item<'a>| {
            let general = Limited::GENERAL.into_iter().find(|(name, _)| same_name(name, item.key)).map(|(_, it)| it);
            let limited = general.or_else(|| BlockType::find(item.key).ok().map(Limited::BlocksOf));
            let known =
                Limited::GENERAL.map(|(name, _)| name).into_iter().chain(BlockType::nameable().map(|it| it.name));
            Ok((limited.ok_or_else(|| Problem::unknown("limit", item.key, known))?, item.integer(0..=65535)?, item.at))
        };
        table.rest().into_iter().filter_map(|item| self.report.check(item.at, limit(item))).collect()
    }

    fn value_names(&mut self, list: Item<'a>) -> Vec<(String, At)> {
        let name = |item: Item<'a>| Some((self.report.check(item.at, item.string("AI1.OUT"))?.to_owned(), item.at));
        list.list().filter_map(name).collect()
    }

    fn simulated(&mut self, mut table: Table<'a>) -> Simulated {
        let simulated = Simulated {
            factory_new: table.optional("factory_new", self.report, |item| item.flag()).unwrap_or_default(),
            id: table.optional("id", self.report, device_id),
            class: table.optional("class", self.report, class),
            spare: table.optional("spare", self.report, device_id),
            needs: Needs {
                response_window: table
                    .optional("response_window", self.report, |item| item.integer(0..=45045))
                    .unwrap_or(0),
                min_inter_pdu_delay: table
                    .optional("min_inter_pdu_delay", self.report, |item| item.integer(0..=120))
                    .unwrap_or(0),
            },
        };
        table.finish(self.report);
        simulated
    }
}

fn device_id(item: Item<'_>) -> Result<DeviceId, Problem> {
    let text = item.string("0051000100FISHERDVC0440761498160")?;
    DeviceId::new(text).ok_or_else(|| {
        let remedy =
            "write 6 characters of maker, 4 of type and up to 22 of serial number, as `fieldloop h1 list` does";
        Problem::new(format!("`{}` is not a device id", excerpt(text)), remedy)
    })
}

fn class(item: Item<'_>) -> Result<Class, Problem> {
    if item.value.as_str().is_some_and(|name| same_name(name.trim(), Class::Bridge.name())) {
        return Err(Problem::new(
            "a field device cannot be a bridge",
            "link blocks across segments, and the host is one",
        ));
    }
    item.choice(&[Class::Basic, Class::LinkMaster].map(|class| (class.name(), class)))
}
