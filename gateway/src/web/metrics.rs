//! `/metrics`, in Prometheus's text format.

use std::fmt::{Display, Write};

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use fieldloop_rt::image::{Health, PeerState, UnitReport};

use crate::view::{Bin, Timing};
use crate::{Lookout, Sight};

#[derive(Default)]
struct Exposition(String);

/// A label's name and value, as they stand between the braces.
fn label(name: &str, value: &str) -> String {
    format!("{name}=\"{}\"", value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n"))
}

fn task(timing: &Timing) -> String {
    label("task", &timing.report.name)
}

fn seconds(nanos: u64) -> f64 {
    nanos as f64 / 1e9
}

impl Exposition {
    fn head(&mut self, name: &str, kind: &str, help: &str) {
        _ = writeln!(self.0, "# HELP fieldloop_{name} {help}\n# TYPE fieldloop_{name} {kind}");
    }

    fn sample(&mut self, name: &str, labels: &str, value: impl Display) {
        let labels = if labels.is_empty() { String::new() } else { format!("{{{labels}}}") };
        _ = writeln!(self.0, "fieldloop_{name}{labels} {value}");
    }

    /// A counter if its name ends in `_total`, and else a gauge.
    fn family(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (String, f64)>) {
        self.head(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help);
        samples.into_iter().for_each(|(labels, value)| self.sample(name, &labels, value));
    }

    fn single(&mut self, name: &str, help: &str, value: f64) {
        self.family(name, help, [(String::new(), value)]);
    }

    fn histogram(&mut self, name: &str, help: &str, timings: &[Timing], of: fn(&Timing) -> (&[Bin], u64)) {
        self.head(name, "histogram", help);
        for timing in timings {
            let ((bins, sum_ns), mut count) = (of(timing), 0);
            for bin in bins {
                count += bin.count;
                let bound = bin.up_to_ns.map_or("+Inf".to_owned(), |bound| seconds(bound).to_string());
                self.sample(&format!("{name}_bucket"), &format!("{},{}", task(timing), label("le", &bound)), count);
            }
            self.sample(&format!("{name}_sum"), &task(timing), seconds(sum_ns));
            self.sample(&format!("{name}_count"), &task(timing), count);
        }
    }

    fn tasks(&mut self, timings: &[Timing]) {
        let mut each = |name, help, of: fn(&UnitReport) -> f64| {
            self.family(name, help, timings.iter().map(|timing| (task(timing), of(&timing.report))));
        };
        each("task_running", "1 unless it is tripped, hung, panicked or stopped.", |it| {
            (it.health == Health::Running).into()
        });
        each("task_period_seconds", "Its period or macrocycle.", |it| seconds(it.period_ns));
        each("task_cycles_total", "Cycles executed.", |it| it.cycles as f64);
        each("task_overruns_total", "Cycles skipped.", |it| it.overruns as f64);
        each("task_late_inputs_total", "Values from elsewhere that were late.", |it| it.late_inputs as f64);
        each("task_worst_latency_seconds", "The longest latency.", |it| seconds(it.latency_ns.map_or(0, |it| it.max)));
        self.histogram("task_latency_seconds", "From a cycle's ideal start until its work begins.", timings, |it| {
            (&it.latency_histogram, it.late_ns)
        });
        self.histogram("task_execution_seconds", "From there until its snapshot is published.", timings, |it| {
            (&it.execution_histogram, it.busy_ns)
        });
    }

    fn controller(&mut self, sight: &Sight) {
        let (survey, segments) = (&sight.survey, &sight.survey.segments);
        self.single("generation", "Counts the configurations that it has run.", sight.image().generation() as f64);
        self.single("uptime_seconds", "How long it has run.", sight.now().as_secs_f64());
        let blocks = survey.blocks.iter().filter(|block| !block.part_of_device).count();
        self.single("blocks", "Function blocks.", blocks as f64);
        let abnormal = survey.find("", true).count() as f64;
        self.single(
            "abnormal_blocks",
            "Blocks that are out of their normal mode, not Good, simulated or unheard.",
            abnormal,
        );
        let alarms = |name, count: usize| (label("state", name), count as f64);
        let states = [
            alarms("unacknowledged", survey.alarms.shown().filter(|it| !it.acknowledged).count()),
            alarms("acknowledged", survey.alarms.shown().filter(|it| it.acknowledged).count()),
            alarms("shelved", survey.alarms.shelves.len()),
        ];
        self.family("alarms", "Alarms that are active, unacknowledged or shelved.", states);
        self.tasks(&survey.timings);
        let busy = segments.iter().map(|it| (label("segment", &it.name), seconds(it.busy_ns)));
        self.family("segment_busy_seconds_total", "The time that frames were on the wire.", busy);
        let damaged = segments.iter().map(|it| (label("segment", &it.name), it.damaged_frames as f64));
        self.family("segment_damaged_frames_total", "Frames with a wrong check sequence.", damaged);
        let devices = segments.iter().flat_map(|segment| &segment.devices).filter_map(|it| {
            let labels = format!("{},{}", label("segment", &it.segment), label("device", it.planned.as_ref()?));
            Some((labels, (it.state == "running").into()))
        });
        self.family("device_running", "1 if a planned device is on the bus and runs the plan.", devices);
        let peers =
            |of: fn(&PeerState) -> f64| survey.peers.iter().map(move |it| (label("io", &it.entry.name), of(&it.state)));
        self.family("io_up", "1 unless something is wrong with a peer.", peers(|it| it.trouble.is_none().into()));
        self.family("io_rounds_total", "Rounds of writing and reading it.", peers(|it| it.rounds as f64));
        self.family(
            "io_failed_rounds_total",
            "Those in which something went wrong.",
            peers(|it| it.failed_rounds as f64),
        );
    }
}

/// A dead controller is a figure too, so this never fails.
pub(super) async fn metrics(State(lookout): State<Lookout>) -> impl IntoResponse {
    let (mut exposition, sight) = (Exposition::default(), lookout.sight());
    exposition.single("up", "1 if the controller answers.", sight.is_ok().into());
    sight.iter().for_each(|sight| exposition.controller(sight));
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], exposition.0)
}
