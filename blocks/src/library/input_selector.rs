//! Input selector: one measurement from up to eight.

use arrayvec::ArrayVec;

use crate::alarm::Watched;
use crate::block::{Algorithm, declare_block};
use crate::options::{BlockErr, StatusOpts};
use crate::parameter::{Initial, choice};
use crate::parts::contact::{self, Contact};
use crate::parts::retained::retained;
use crate::parts::{Header, header, input};
use crate::scale::Scale;
use crate::signal::bounded;
use crate::state::inner_state;
use crate::{Channel, Cycle, Limits, Mode, Parameter, Refusal, Signal, Status};

const INPUTS: usize = 8;

choice! {
    /// `SELECT_TYPE`.
    Selection {
        FirstGood = 1 "first_good",
        Minimum = 2 "minimum",
        Maximum = 3 "maximum",
        Middle = 4 "middle",
        Average = 5 "average",
        HotBackup = 6 "hot_backup",
    }
}

impl Selection {
    /// Whether an input that is Uncertain at an end of its sensor's range takes part, among so many inputs that are
    /// not Bad. Its value is not known but its rank is: to leave out the hottest would show a cooler one as the maximum.
    fn admits_over_range(self, status: Status, inputs: usize) -> bool {
        !status.is_bad()
            && match (self, status.limits()) {
                (Self::Maximum, Limits::High) | (Self::Minimum, Limits::Low) => true,
                (Self::Middle, Limits::High | Limits::Low) => inputs >= 3,
                _ => false,
            }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct InputSelector {
    header: Header,
    out: Signal,
    out_scale: Scale,
    status_options: StatusOpts,
    inputs: [Signal; INPUTS],
    disabled: [Contact; INPUTS],
    selection: Selection,
    least_good: u8,
    selected: Signal<u8>,
    operators_choice: Signal<u8>,
    /// The position of the last input to be selected alone, which hot backup stays with.
    incumbent: u8,
}

inner_state!(InputSelector { disabled, incumbent });

const STATUS_OPTIONS: StatusOpts = StatusOpts::USE_UNCERTAIN_AS_GOOD.union(StatusOpts::UNCERTAIN_IF_MAN);
const IN: Parameter = Parameter::input("A measurement. Unconnected or unusable, it is left out.").on("OUT_RANGE");
const DISABLE: Parameter = Parameter::input("Non-zero leaves that input out. Bad keeps the last state.");

declare_block! {
    InputSelector, "IS", "Input selector: the first good, lowest, highest, middle or average of eight.", [Oos, Man, Auto];
    OUT = 7, out: Parameter::main_output("The selected value.").on("OUT_RANGE").initially_at(Initial::ScaleBottom);
    OUT_RANGE = 8, out_scale: Parameter::scale("The range and unit of the inputs and OUT.");
    GRANT_DENY = 9, header.grant_deny: header::GRANT_DENY;
    STATUS_OPTS = 10, status_options: Parameter::options("How statuses are treated.", STATUS_OPTIONS.bits());
    IN_1 = 11, inputs[0]: IN;
    IN_2 = 12, inputs[1]: IN;
    IN_3 = 13, inputs[2]: IN;
    IN_4 = 14, inputs[3]: IN;
    DISABLE_1 = 15, disabled[0].input: DISABLE;
    DISABLE_2 = 16, disabled[1].input: DISABLE;
    DISABLE_3 = 17, disabled[2].input: DISABLE;
    DISABLE_4 = 18, disabled[3].input: DISABLE;
    SELECT_TYPE = 19, selection: Parameter::setting("How to select. Hot backup keeps an input until it fails.");
    MIN_GOOD = 20, least_good: Parameter::setting("With fewer usable inputs OUT is Bad.").within(0.0, 8.0).initially(1.0);
    SELECTED = 21, selected: Parameter::output("The selected input; for an average, how many; 0 for none or for two.");
    OP_SELECT = 22, operators_choice: Parameter::input("Non-zero selects that input, whatever its status.");
    @alarms analog at 23 on "OUT_RANGE";
    IN_5 = 48, inputs[4]: IN;
    IN_6 = 49, inputs[5]: IN;
    IN_7 = 50, inputs[6]: IN;
    IN_8 = 51, inputs[7]: IN;
    DISABLE_5 = 52, disabled[4].input: DISABLE;
    DISABLE_6 = 53, disabled[5].input: DISABLE;
    DISABLE_7 = 54, disabled[6].input: DISABLE;
    DISABLE_8 = 55, disabled[7].input: DISABLE;
    DISABLE_LAST = 56, disabled: contact::LAST_STATE;
    BACKUP_POSN = 57, incumbent: retained("The input that hot backup stays with, counted from 0.");
}

type Positions = ArrayVec<usize, INPUTS>;

impl InputSelector {
    /// The result and `SELECTED`, from the inputs that are connected and not disabled.
    fn select(&mut self, enabled: &[usize]) -> (Signal, u8) {
        if let (Some(position), false) =
            (self.operators_choice.value.checked_sub(1), self.operators_choice.status.is_bad())
        {
            return self.single(position.into());
        }
        let (inputs, options) = (self.inputs, self.status_options);
        let ranked = enabled.iter().filter(|&&it| !inputs[it].status.is_bad()).count();
        let takes_part = |status| options.usable(status) || self.selection.admits_over_range(status, ranked);
        let mut usable: Positions = enabled.iter().copied().filter(|&it| takes_part(inputs[it].status)).collect();
        let count = usable.len();
        let first_awaited = enabled.iter().copied().find(|&it| inputs[it].status == Status::AWAITED);
        let awaited = first_awaited.is_some();
        // Which link delivers first after a start must not decide the result.
        let waits = match self.selection {
            Selection::FirstGood => first_awaited.is_some_and(|it| usable.first().is_some_and(|&first| it < first)),
            Selection::Middle | Selection::Average => awaited,
            Selection::Minimum | Selection::Maximum | Selection::HotBackup => false,
        };
        if count < self.least_good.max(1).into() || waits {
            return (Signal::new(0.0, if awaited { Status::AWAITED } else { Status::BAD }), 0);
        }
        let (first, incumbent) = (usable[0], usize::from(self.incumbent));
        let awaits_incumbent = enabled.contains(&incumbent) && inputs[incumbent].status == Status::AWAITED;
        usable.sort_unstable_by(|&one, &other| inputs[one].value.total_cmp(&inputs[other].value).then(one.cmp(&other)));
        let holds = awaited && self.out.status.is_good();
        match self.selection {
            Selection::HotBackup if usable.contains(&incumbent) => self.single(incumbent),
            // Which link delivers first after a start must not decide which input is in charge.
            Selection::HotBackup if awaits_incumbent => self.result_of(first),
            Selection::FirstGood | Selection::HotBackup => self.single(first),
            // An input that is awaited may still be the extreme, so the output can only go further out meanwhile.
            Selection::Minimum if holds && inputs[usable[0]].value > self.out.value => {
                (Signal::good(self.out.value), 0)
            }
            Selection::Maximum if holds && inputs[usable[count - 1]].value < self.out.value => {
                (Signal::good(self.out.value), 0)
            }
            Selection::Minimum => self.single(usable[0]),
            Selection::Maximum => self.single(usable[count - 1]),
            Selection::Middle if count % 2 == 1 => self.single(usable[count / 2]),
            Selection::Middle => (self.mean(&usable[count / 2 - 1..=count / 2]), 0),
            Selection::Average => (self.mean(&usable), count as u8),
        }
    }

    fn single(&mut self, position: usize) -> (Signal, u8) {
        if position < INPUTS {
            self.incumbent = position as u8;
        }
        self.result_of(position)
    }

    fn result_of(&self, position: usize) -> (Signal, u8) {
        let Some(input) = self.inputs.get(position) else { return (Signal::new(0.0, Status::BAD), 0) };
        (Signal::new(input.value, self.accepted(input.status)), position as u8 + 1)
    }

    /// It is limited only where all its inputs are.
    fn mean(&self, positions: &[usize]) -> Signal {
        let inputs = || positions.iter().map(|&position| self.inputs[position]);
        let limits = inputs().map(|input| input.status.limits()).fold(Limits::Constant, Limits::intersection);
        let sum: f64 = inputs().map(|input| input.value).sum();
        let quality = inputs().map(|input| self.accepted(input.status)).fold(Status::GOOD, Status::worst);
        Signal::new(bounded(sum / positions.len() as f64), quality.with_limits(limits))
    }

    fn accepted(&self, status: Status) -> Status {
        if self.status_options.usable(status) { Status::GOOD.with_limits(status.limits()) } else { status.passed_on() }
    }
}

impl Algorithm for InputSelector {
    fn execute(&mut self, _cycle: &Cycle, _channel: &mut Channel) {
        if !self.header.takes_target_mode(false) {
            return (self.out.status, self.selected) = (Status::OUT_OF_SERVICE, Signal::new(0, Status::OUT_OF_SERVICE));
        }
        let enabled: Positions =
            (0..INPUTS).filter(|&it| !self.disabled[it].is_on() && self.inputs[it].status.is_connected()).collect();
        let (actual, (result, selected)) = (self.header.mode.actual, self.select(&enabled));
        let mut pv = self.out;
        pv.update(result);
        input::publish(&mut self.out, pv, actual, self.status_options);
        self.selected = Signal::good(if actual == Mode::Auto { selected } else { 0 });
        let failed = enabled.iter().any(|&it| self.status_options.failed(self.inputs[it].status));
        self.header.errors = BlockErr::INPUT_FAILURE.when(failed);
    }

    fn watched(&self) -> Watched {
        Watched::analog(self.out, &self.out_scale)
    }

    fn handed_on(&self) -> BlockErr {
        input::passed_on(self.out.status)
    }

    fn conflict(&self, index: u8) -> Option<Refusal> {
        (index == OP_SELECT && usize::from(self.operators_choice.value) > INPUTS).then_some(Refusal::NoSuchState)
    }
}
