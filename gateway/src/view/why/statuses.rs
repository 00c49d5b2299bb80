//! Why a signal has the status that it has.

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Class, Limits, Mode, Status};
use fieldloop_rt::image::Health;

use super::modes::{CASCADE_INPUTS, REMOTE_INPUTS};
use super::suspect::{Suspect, in_words, is_silent};
use super::{Inquiry, Question};

impl Inquiry<'_> {
    pub(super) fn order(&mut self, suspect: &Suspect<'_>) {
        self.find(suspect, format!("{} sends initiate-fault-state", suspect.tag()));
        let options = [
            ("ifs_if_bad_in", suspect.needed_inputs()),
            ("ifs_if_bad_trk_in_d", vec!["TRK_IN_D"]),
            ("ifs_if_bad_cas_in", CASCADE_INPUTS.into()),
        ];
        let watched = options.into_iter().filter(|(option, _)| suspect.has("STATUS_OPTS", option));
        if let Some(input) = watched.flat_map(|(_, inputs)| inputs).find(|input| suspect.is_unusable(input)) {
            return self.ask(suspect.id, Question::Input(input));
        }
        let mut inputs = suspect.inputs(Class::Input).chain(suspect.either(&REMOTE_INPUTS));
        match inputs.find_map(|input| Some((input, suspect.status(input).filter(|it| it.initiates_fault_state())?))) {
            Some((input, status)) => self.ordered(suspect, input, status),
            None => self.lose_track(suspect),
        }
    }

    /// An order to go to the fault state has come in on `input`.
    pub(super) fn ordered(&mut self, suspect: &Suspect<'_>, input: &str, status: Status) {
        match suspect.source(input) {
            Some(master) => self.ask(master.block, Question::Order),
            None => self.constant(suspect, input, status),
        }
    }

    /// An input that is not linked has the status that somebody wrote, unless it is linked to another controller.
    pub(super) fn constant(&mut self, suspect: &Suspect<'_>, input: &str, status: Status) {
        let name = format!("{}.{input}", suspect.tag());
        if let Some((_, source)) = suspect.entry.links.iter().find(|(linked, _)| linked == input) {
            let tag = source.split([':', '.']).nth(1).unwrap_or_default();
            return match self.image.trouble_with(source).filter(|_| is_silent(status)) {
                Some(Problem { cause, remedy }) => {
                    self.find(suspect, format!("{name} gets no value from {source}"));
                    self.conclude(suspect, cause, remedy);
                }
                None => self.conclude(
                    suspect,
                    format!("{source} is {}", in_words(status)),
                    format!("ask `fieldloop why {tag}` there"),
                ),
            };
        }
        self.conclude(suspect, format!("{name} was written as {status}"), format!("write {name} with a Good status"));
    }

    pub(super) fn input(&mut self, suspect: &Suspect<'_>, input: &str) {
        let Some(status) = suspect.status(input) else { return self.lose_track(suspect) };
        let Some(source) = suspect.source(input) else { return self.constant(suspect, input, status) };
        let output = source.selector.parameter.name;
        let sent = Suspect::observe(self.image, source.block).ok().and_then(|sender| sender.status(output));
        // A block passes a failure to communicate on, so the link that has failed may be further up.
        if is_silent(status) && !sent.is_some_and(is_silent) {
            self.find(suspect, format!("{}.{input} gets no value from {}", suspect.tag(), source.text));
            self.ask(source.block, Question::Silence);
        } else {
            self.ask(source.block, Question::Output(output));
        }
    }

    /// The host hears the block, and its subscriber does not.
    pub(super) fn silence(&mut self, sender: &Suspect<'_>) {
        if self.image.health(sender.id.unit, self.now) == Health::Tripped {
            self.tripped(sender, sender.unit());
        } else if sender.actual() == Mode::Oos {
            self.mode(sender);
        } else {
            let cause = format!("what {} sends is late or lost on the way", sender.tag());
            self.conclude(
                sender,
                cause,
                "wait a few cycles; if it lasts, see `fieldloop h1 stats` and `fieldloop status`",
            );
        }
    }

    pub(super) fn output(&mut self, suspect: &Suspect<'_>, output: &str) {
        let (tag, block_type) = (suspect.tag(), suspect.block().block_type());
        let name = if matches!(output, "OUT" | "OUT_D") { tag.to_owned() } else { format!("{tag}.{output}") };
        let Some(status) = suspect.status(output).filter(|status| !status.is_good()) else {
            return self.lose_track(suspect);
        };
        let by_hand = suspect.actual() == Mode::Man && block_type.has_channel();
        let waits = suspect.actual() == Mode::IMan && suspect.block().awaits_channel(0);
        if suspect.actual() == Mode::Oos || by_hand || block_type.name == "MPC" || waits {
            return self.mode(suspect);
        }
        if block_type.has_channel() {
            return self.channel(suspect, &name);
        }
        let mut inputs = suspect.needed_inputs().into_iter().chain(block_type.inputs().map(|input| input.name));
        let quality = in_words(status).split(':').next().unwrap_or_default().to_owned();
        match inputs.find(|input| suspect.status(input).is_some_and(|status| !status.is_good())) {
            Some(input) => {
                self.find(suspect, format!("{name} is {quality}"));
                self.ask(suspect.id, Question::Input(input));
            }
            None => self.conclude(
                suspect,
                format!("{name} is {}", in_words(status)),
                format!("see that {tag} has the inputs and entries that it needs, and that its formula has a result"),
            ),
        }
    }

    /// What a block reads from its channel is at fault. `subject` names that value.
    pub(super) fn channel(&mut self, suspect: &Suspect<'_>, subject: &str) {
        let (tag, channel) = (suspect.tag(), suspect.entry.channels.first().map_or("", String::as_str));
        let simulate = suspect.either(&["SIMULATE", "SIMULATE_D"]).unwrap_or_default();
        let reading = suspect.text(&format!("{simulate}.SIMULATE_STATUS")).and_then(|it| it.parse::<Status>().ok());
        let (place, number) = (suspect.entry.device.as_deref().unwrap_or(channel), channel.rsplit('.').next());
        let transducer = suspect.part_of_device(&format!("TB{}", number.unwrap_or_default()));
        let part = if suspect.block().block_type().drives_channel() { "actuator" } else { "sensor" };
        let repair = format!("repair the {part} on {channel}");
        match reading {
            Some(status) if suspect.has("BLOCK_ERR", "simulate_active") => {
                let cause = format!("{subject} is simulated as {}", in_words(status));
                self.conclude(suspect, cause, format!("set {tag}.{simulate}.ENABLE to off"));
            }
            _ if let Some(Problem { cause, remedy }) =
                self.image.trouble_with(channel).filter(|_| reading.is_none_or(Status::is_bad)) =>
            {
                self.find(suspect, format!("{subject} is Bad"));
                self.conclude(suspect, cause, remedy);
            }
            _ if let Some(transducer) = transducer.filter(|it| it.actual() == Mode::Oos) => {
                self.find(suspect, format!("{subject} is Bad"));
                self.ask(transducer.id, Question::Mode);
            }
            Some(status) if !status.is_bad() && matches!(status.limits(), Limits::Low | Limits::High) => {
                let end = if status.limits() == Limits::Low { "low" } else { "high" };
                let quality = if suspect.has("STATUS_OPTS", "bad_if_limited") { "Bad" } else { "Uncertain" };
                let cause = format!("{subject} is {quality}: the {part} in {place} is at its {end} limit");
                self.conclude(suspect, cause, format!("bring the process back into its range, or {repair}"));
            }
            Some(status) if status.is_good() => {
                self.conclude(suspect, format!("{subject} is Bad: {place} reads no finite number"), repair);
            }
            Some(status) => self.conclude(suspect, format!("{subject} is {} in {place}", in_words(status)), repair),
            None => self.conclude(suspect, format!("{subject} is not Good in {place}"), "repair that channel"),
        }
    }
}
