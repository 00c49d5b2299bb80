//! Compiles any text, and runs what compiles against inputs, answers and modes that the text itself decides.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use fieldloop_blocks::flexible::{Declaration, Definition, Failure, Language, Literal, Place, Role};
use fieldloop_blocks::state::Layouts;
use fieldloop_blocks::{Block, Cycle, Selector, Signal, Status, Value, Wire, Wiring, Write};

const NUMBERS: [f64; 8] = [0.0, 1.0, 1.0, -1.0, 0.5, 50.0, 3e38, f64::NAN];
const EXECUTIONS: usize = 24;

fn declarations() -> Vec<Declaration> {
    let entries = [
        ("a", Role::Input, Literal::Linked),
        ("b", Role::Input, Literal::Linked),
        ("x", Role::Output, Literal::Number(0.0)),
        ("y", Role::Output, Literal::Flag(false)),
        ("v", Role::Variable, Literal::Number(2.0)),
        ("s", Role::Variable, Literal::Text("text".to_owned())),
    ];
    entries.into_iter().map(|(name, role, initial)| Declaration::new(name, role, initial)).collect()
}

pub(crate) fn exercise(language: Language, source: &str) {
    match Block::flexible(&Definition::new(language, source, declarations())) {
        Ok((block, _)) => run(block, source),
        Err(findings) => {
            assert!(findings.iter().any(|finding| !finding.is_warning));
            let is_in_text = |place| !matches!(place, Place::Source(offset) if !source.is_char_boundary(offset));
            assert!(findings.iter().all(|finding| is_in_text(finding.place)));
        }
    }
}

/// What the controller or an operator would write next.
fn answers(block: &Block, dice: usize) -> Vec<Write> {
    let value = Value::Number(NUMBERS[dice % (NUMBERS.len() - 1)]);
    let steps = block.program().into_iter().flat_map(|program| program.steps());
    let answers = steps.filter_map(|step| match (step.request, step.question) {
        (Some(request), _) => {
            Some(request.reply(if dice.is_multiple_of(5) { Err(Failure::Refused) } else { Ok(value) }))
        }
        (_, Some(_)) => step.answer().parse("1", None).ok(),
        _ => step.selector.parse(if step.active { "0" } else { "1" }, None).ok(),
    });
    let mode = ["Auto", "Auto", "Auto", "Auto", "Auto", "Man", "OOS"][dice % 7];
    answers.chain(Selector::find(block.block_type(), "MODE_BLK").and_then(|it| it.parse(mode, None))).collect()
}

fn run(mut block: Block, source: &str) {
    let (block_type, mut wiring, mut wires) = (block.block_type(), Wiring::default(), [Signal::good(0.0); 160]);
    block_type.inputs().zip(0..).for_each(|(input, wire)| wiring.link(block_type, input.index, Wire(wire % 2)));
    wiring.outputs = Wire(2);
    let limit = Selector::find(block_type, "OP_LIMIT").and_then(|it| it.parse("2000", None));
    assert_eq!(limit.map(|limit| block.configure(&limit)), Ok(Ok(())));
    let (cycle, snapshot) = (Cycle::new(Duration::from_millis(2500)), [const { AtomicU64::new(0) }; 200]);
    for (turn, octet) in source.bytes().cycle().take(EXECUTIONS).enumerate() {
        let dice = usize::from(octet) + turn * source.len();
        wires[turn % 2] =
            Signal::new(NUMBERS[dice % 8], if dice.is_multiple_of(11) { Status::BAD } else { Status::GOOD });
        answers(&block, dice).iter().for_each(|write| _ = block.write(write));
        block.step(&cycle, &wiring, &mut wires, &snapshot);
        assert!(wires[2..].iter().all(|output| output.value.abs() <= f32::MAX.into()), "an output is not finite");
    }
    // Whatever it has come to, a copy by name goes on in the same way. Making one is slow, so it is not always tried.
    if !source.len().is_multiple_of(8) {
        return;
    }
    let (mut layouts, mut copy) = (Layouts::default(), block.fresh());
    layouts.save(&block).load_into(&mut copy, &mut layouts);
    let mut others = wires;
    block.step(&cycle, &wiring, &mut wires, &snapshot);
    copy.step(&cycle, &wiring, &mut others, &snapshot);
    assert_eq!(wires[2..], others[2..]);
}
