//! Why a block is in the mode that it is in.

use fieldloop_blocks::{Class, Mode, Status};
use fieldloop_rt::image::Health;

use super::advanced::mpc_masters;
use super::suspect::{Suspect, in_words, is_silent};
use super::{Inquiry, Question};
use crate::view::reading::opens_cascade;

pub(super) const CASCADE_INPUTS: [&str; 2] = ["CAS_IN", "CAS_IN_D"];
pub(super) const REMOTE_INPUTS: [&str; 2] = ["RCAS_IN", "RCAS_IN_D"];

fn return_to_normal(suspect: &Suspect<'_>) -> String {
    format!("set {}.MODE_BLK to {}", suspect.tag(), suspect.block().normal_mode().name())
}

impl Inquiry<'_> {
    pub(super) fn mode(&mut self, suspect: &Suspect<'_>) {
        let (actual, target) = (suspect.actual(), suspect.target());
        self.find(suspect, format!("{} is in {}", suspect.tag(), actual.name()));
        match actual {
            _ if actual == target => self.chosen(suspect),
            Mode::Oos => self.out_of_service(suspect),
            _ if self.advanced_control(suspect) => {}
            Mode::IMan => self.cut_off(suspect),
            Mode::Lo if suspect.block().block_type().drives_channel() => self.fault_state(suspect),
            Mode::Lo => self.overridden(suspect),
            _ => self.shed(suspect),
        }
    }

    /// A slave that its master finds closed.
    pub(super) fn refusal(&mut self, slave: &Suspect<'_>) {
        let (tag, actual) = (slave.tag(), slave.actual());
        if actual != slave.block().normal_mode() || actual != slave.target() {
            self.mode(slave);
        } else if actual == Mode::Cas || !slave.block().block_type().modes.contains(&Mode::Cas) {
            self.conclude(slave, format!("the handshake with {tag} is under way"), "wait a few cycles");
        } else {
            let cause = format!("{tag} is in {}, its normal mode, and so takes no setpoint", actual.name());
            self.conclude(slave, cause, format!("set {tag}.MODE_BLK to Cas"));
        }
    }

    /// Notes that a block will not return to its normal mode by itself.
    pub(super) fn note_target(&mut self, suspect: &Suspect<'_>) {
        let remedy = return_to_normal(suspect);
        if suspect.target() != suspect.block().normal_mode() {
            self.restore(suspect, remedy);
        } else if suspect.actual() == Mode::Lo && suspect.has("IO_OPTS", "target_to_man_if_fault_state") {
            self.restore(suspect, format!("{remedy}, since it goes to Man when the fault ends"));
        }
    }

    /// The block is in its target mode, which an option or a person has chosen.
    fn chosen(&mut self, suspect: &Suspect<'_>) {
        let options = [
            (Mode::Man, "STATUS_OPTS", "target_to_man_if_bad_in", suspect.needed_inputs()),
            (Mode::Man, "STATUS_OPTS", "target_to_man_if_bad_trk_in_d", vec!["TRK_IN_D"]),
            (suspect.target(), "STATUS_OPTS", "target_to_next_permitted_mode_if_bad_cas_in", CASCADE_INPUTS.into()),
            (Mode::Man, "IO_OPTS", "target_to_man_if_fault_state", Vec::new()),
        ];
        let mut cause = format!("its target was set to {}", suspect.target().name());
        let applicable = options.into_iter().filter(|&(mode, word, option, _)| {
            mode == suspect.target() && mode != Mode::Oos && suspect.has(word, option)
        });
        for (position, (.., option, inputs)) in applicable.enumerate() {
            if let Some(input) = inputs.into_iter().find(|input| suspect.is_unusable(input)) {
                return self.ask(suspect.id, Question::Input(input));
            }
            if position == 0 {
                cause += &format!(", by an operator or by a fault that has passed ({option})");
            }
        }
        self.conclude(suspect, cause, return_to_normal(suspect));
    }

    fn out_of_service(&mut self, suspect: &Suspect<'_>) {
        if let Some(resource) = suspect.part_of_device("RB").filter(|it| it.target() == Mode::Oos) {
            self.ask(resource.id, Question::Mode);
        } else if suspect.has("BLOCK_ERR", "block_configuration") {
            let remedy = "give it a CHANNEL that exists and settings that agree; `fieldloop check` finds most mistakes";
            self.conclude(suspect, "it has a configuration error".to_owned(), remedy);
        } else if suspect.has("BLOCK_ERR", "power_up") {
            self.conclude(suspect, "it has not executed yet".to_owned(), "wait a cycle");
        } else {
            self.lose_track(suspect);
        }
    }

    /// IMan: the way to the process is broken.
    fn cut_off(&mut self, suspect: &Suspect<'_>) {
        if suspect.block().block_type().drives_channel() {
            if suspect.block().awaits_channel(0) {
                self.find(suspect, format!("{} writes nothing until it has read its channel", suspect.tag()));
            }
            return self.channel(suspect, "its readback");
        }
        for input in suspect.inputs(Class::BackInput) {
            match (suspect.status(input), suspect.source(input)) {
                (Some(status), _) if !status.is_good() => return self.ask(suspect.id, Question::Input(input)),
                (Some(status), Some(slave)) if opens_cascade(status) => {
                    return self.ask(slave.block, Question::Refusal);
                }
                (Some(status), None) if opens_cascade(status) => return self.constant(suspect, input, status),
                _ => {}
            }
        }
        self.conclude(suspect, "its cascade is closing".to_owned(), "wait a few cycles");
    }

    /// LO in an output block.
    fn fault_state(&mut self, suspect: &Suspect<'_>) {
        let (unit, device) = (suspect.unit(), suspect.entry.device.as_deref());
        if suspect.has("BLOCK_ERR", "device_fault_state") {
            return match device {
                Some(device) => self.conclude(
                    suspect,
                    format!("{device} has been forced into its fault state"),
                    format!("set {device}/RB.CLR_FSTATE to clear"),
                ),
                None => self.tripped(suspect, unit),
            };
        }
        for input in [CASCADE_INPUTS, REMOTE_INPUTS].iter().filter_map(|names| suspect.either(names)) {
            match suspect.status(input) {
                Some(status) if status.initiates_fault_state() => return self.ordered(suspect, input, status),
                Some(status) if is_silent(status) && CASCADE_INPUTS.contains(&input) => {
                    return self.ask(suspect.id, Question::Input(input));
                }
                _ => {}
            }
        }
        self.lose_track(suspect);
    }

    pub(super) fn tripped(&mut self, suspect: &Suspect<'_>, unit: &str) {
        if self.image.health(suspect.id.unit, self.now) == Health::Tripped {
            let remedy = "lighten it or lengthen its period; `fieldloop status` shows its overruns";
            self.conclude(suspect, format!("{unit} cannot keep time"), remedy);
        } else {
            self.lose_track(suspect);
        }
    }

    /// LO in a control block: a protection, or tracking.
    fn overridden(&mut self, suspect: &Suspect<'_>) {
        let switches = [("SHUTDOWN_D", true, "shuts it down"), ("INTERLOCK_D", false, "interlocks it")];
        for (input, on, effect) in switches.into_iter().chain([("TRK_IN_D", true, "makes it track")]) {
            if suspect.is_unusable(input) && input != "TRK_IN_D" {
                return self.ask(suspect.id, Question::Input(input));
            }
            if suspect.is_on(input) == Some(on) {
                let is_of_program = suspect.source(input).is_some_and(|it| it.selector.parameter.is_of_program());
                let name = suspect.source(input).map_or(format!("{}.{input}", suspect.tag()), |source| source.text);
                let (state, other) = if on { ("on", "off") } else { ("off", "on") };
                if suspect.has("DEVICE_OPTS", "reset_required") && input != "TRK_IN_D" {
                    self.restore(suspect, format!("set {}.RESET_D to 1", suspect.tag()));
                }
                // To write a program's output is to defeat its logic.
                let remedy = match name.split_once('.').filter(|_| is_of_program) {
                    Some((tag, _)) => {
                        format!("clear what makes {tag}'s program hold it {state}; see `fieldloop steps {tag}`")
                    }
                    None => format!("turn {name} {other}"),
                };
                return self.conclude(suspect, format!("{name} is {state}, which {effect}"), remedy);
            }
        }
        if suspect.text("DC_STATE").is_some_and(|state| state == "locked") {
            let cause = "it is locked after a stop (reset_required)".to_owned();
            return self.conclude(suspect, cause, format!("set {}.RESET_D to 1", suspect.tag()));
        }
        self.lose_track(suspect);
    }

    /// The block has an input missing for its target mode.
    fn shed(&mut self, suspect: &Suspect<'_>) {
        let (tag, target) = (suspect.tag(), suspect.target());
        let remote = if target == Mode::ROut { suspect.either(&["ROUT_IN"]) } else { suspect.either(&REMOTE_INPUTS) };
        let needed = if suspect.actual() == Mode::Man { suspect.needed_inputs() } else { Vec::new() };
        let masters = suspect.either(&CASCADE_INPUTS).map_or_else(|| mpc_masters(suspect), |input| vec![input]);
        let masters = if target == Mode::Cas { masters } else { Vec::new() };
        let cascade = masters.first().copied();
        let wanted = || needed.iter().chain(&masters).copied();
        if let Some(input) = wanted().find(|input| suspect.is_unusable(input)) {
            self.ask(suspect.id, Question::Input(input));
        } else if let Some(input) = remote.filter(|_| matches!(target, Mode::RCas | Mode::ROut)) {
            let state = match suspect.status(input) {
                Some(status) if status.is_good() => "has not acknowledged the handshake".to_owned(),
                Some(status) if !is_silent(status) => format!("is {}", in_words(status)),
                _ => "is not being written".to_owned(),
            };
            self.conclude(
                suspect,
                format!("its {input} {state}"),
                format!("see to the application that writes {tag}.{input}"),
            );
        } else if let Some(input) = cascade.or(needed.first().copied()).filter(|it| suspect.status(it).is_none()) {
            self.conclude(
                suspect,
                format!("its {input} is not connected"),
                format!("link {tag}.{input} in the plant file"),
            );
        } else if let Some(master) = wanted().find_map(|input| self.deaf_master(suspect, input)) {
            let cause = format!("{master} does not answer its request to initialise");
            self.conclude(suspect, cause, format!("link the BKCAL_IN of {master} to {tag}"));
        } else {
            self.conclude(suspect, "its cascade is closing".to_owned(), "wait a few cycles");
        }
    }

    /// The master on this input, if it expects a handshake and does not hear this block.
    fn deaf_master(&self, suspect: &Suspect<'_>, input: &str) -> Option<String> {
        let master = Suspect::observe(self.image, suspect.source(input)?.block).ok()?;
        let hears =
            master.inputs(Class::BackInput).any(|back| master.source(back).is_some_and(|it| it.block == suspect.id));
        (suspect.status(input)?.is(Status::GOOD_CASCADE) && !hears).then(|| master.tag().to_owned())
    }
}
