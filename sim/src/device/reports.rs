//! What a simulated device sends without being asked: its blocks' alerts, its trends and its scheduled report.

use std::collections::BTreeMap;
use std::time::Duration;

use fieldloop_h1::device::Reporter;
use fieldloop_h1::unconfirmed::report::{Alert, Trend};
use fieldloop_h1::unconfirmed::{Object, REPORTS};
use fieldloop_h1::{Address, Sample, Station, fms};
use fieldloop_rt::publication::signal_to_sample;

use super::application::{Application, split};

#[derive(Clone, Debug, Default)]
pub(super) struct Reports {
    reporter: Reporter,
    /// By index: the alerts that the reporter has.
    raised: BTreeMap<u16, fieldloop_blocks::Alert>,
    /// By index: the samples since the last trend.
    samples: BTreeMap<u16, Vec<Sample>>,
}

impl Reports {
    /// Queues what there is to send. Call it when the device gets the token.
    pub(super) fn feed(&mut self, now: Duration, application: &mut Application, station: &mut Station) {
        for (block, alert) in
            application.blocks_mut().filter_map(|(number, block)| Some((number, block.pending_alert()?)))
        {
            let index = Object::Parameter { block, index: alert.index }.index();
            if self.raised.get(&index) != Some(&alert)
                && let Some(body) = (Alert { priority: alert.priority, record: &alert.octets }).emit()
            {
                self.reporter.raise(Address::ALERTS, index, body);
                self.raised.insert(index, alert);
            }
        }
        self.reporter.feed(now, application.resource.confirm_time(), station);
    }

    pub(super) fn confirm(&mut self, index: u16, number: u8, application: &mut Application) -> Option<()> {
        let alert = self.reporter.confirm(index, number).then(|| self.raised.remove(&index))??;
        let (number, _) = split(index)?;
        application.blocks_mut().find(|(known, _)| *known == number)?.1.confirm_alert(&alert);
        Some(())
    }

    /// Samples the trends of a block that has just executed.
    pub(super) fn sample(&mut self, executed: usize, time: Duration, application: &Application) {
        for &trend in &application.links.trends {
            let sample =
                split(trend).filter(|&(block, _)| usize::from(block) == executed).and_then(|(block, index)| {
                    let block = application.block(block)?;
                    Some(signal_to_sample(block.signal(index)?, block.block_type().parameter(index)?.is_discrete()))
                });
            let taken = self.samples.entry(trend).or_default();
            taken.extend(sample);
            if let Ok(samples) = taken.as_slice().try_into() {
                self.reporter.raise(Address::TRENDS, trend, Trend { time, samples }.emit());
                taken.clear();
            }
        }
    }

    pub(super) fn make_scheduled_report(&mut self, application: &Application) -> Option<()> {
        let list = application.links.report.as_ref()?;
        let mut body = fms::Octets::from_iter(list.revision());
        for &variable in &list.variables {
            let (block, index) = split(variable)?;
            body.try_extend_from_slice(&application.block(block)?.encode_parameter(index, None)?).ok()?;
        }
        self.reporter.raise(REPORTS, Object::Report.index(), body);
        Some(())
    }
}
