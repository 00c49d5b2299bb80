//! How long an MPC of four outputs and four controlled variables takes to answer, at a horizon of 60.
//!
//! `cargo bench -p fieldloop-mpc` closes the loop around the block's own model, with setpoints that jump, and times
//! every answer: prediction, set-up and solution. Every pair has a response, and every variable has both limits, so
//! this is the largest problem of its shape. It fails if the median misses the target.

use std::error::Error;
use std::fmt::Write;
use std::time::{Duration, Instant};

use fieldloop_blocks::{Channel, Cycle, Selector, Signal};
use fieldloop_mpc::Solver;
use fieldloop_schedules::Source;

const SIZE: usize = 4;
const SAMPLES: usize = 600;
const SAMPLE_TIME: Duration = Duration::from_secs(60);
const TARGET: Duration = Duration::from_millis(10);

fn plant(cv_limits: &str) -> Result<String, std::fmt::Error> {
    let mut text =
        "format = 1\n[task.T]\nperiod = \"1s\"\n[block.M]\ntype = \"MPC\"\non = \"T\"\nHORIZON = 60\n".to_owned();
    for n in 1..=SIZE {
        writeln!(text, "IN_{n} = 50\nSP_{n} = 50\nCV_{n} = {{ {cv_limits} }}\nOUT_{n} = 50")?;
        writeln!(text, "MV_{n} = {{ lo_lim = 35, hi_lim = 65, move_lim = 2 }}")?;
        for m in 1..=SIZE {
            let gain = if n == m { 1.5 } else { 0.2 * (n + 2 * m) as f64 - 1.6 };
            let (lag, dead_time) = (5 + 2 * n + m, (n + m) % 4);
            writeln!(
                text,
                "model.IN_{n}.OUT_{m} = {{ gain = {gain}, lag = \"{lag}m\", dead_time = \"{dead_time}m\" }}"
            )?;
        }
    }
    Ok(text)
}

/// The time of each answer, from the shortest up.
fn answer_times(cv_limits: &str) -> Result<Vec<Duration>, Box<dyn Error>> {
    let (plan, _) = fieldloop_schedules::load(&Source::new("plant", &plant(cv_limits)?))?;
    let (mut block, model) = (plan.tasks[0].program.steps[0].block.clone(), &plan.mpc_models[0].1);
    let (mut solver, mut moves, mut times) = (Solver::new(model), Vec::<[f64; SIZE]>::new(), Vec::new());
    let mut positions = [50.0; SIZE];
    for sample in 0..SAMPLES {
        for cv in 0..SIZE {
            let echoes = model.paths.iter().filter(|path| path.cv == cv).flat_map(|path| {
                let aged = moves.iter().rev().zip(1..);
                aged.map(|(made, age)| made[path.cause] * path.response.at(SAMPLE_TIME * age))
            });
            let setpoint = 38.0 + ((sample / 40 * 7 + cv * 11) % 25) as f64;
            for (name, value) in [("IN", 50.0 + echoes.sum::<f64>()), ("SP", setpoint)] {
                let selector = Selector::find(block.block_type(), &format!("{name}_{}", cv + 1))?;
                block.write(&selector.parse(&value.to_string(), None)?)?;
            }
        }
        block.execute(&Cycle::new(SAMPLE_TIME), &mut Channel::reading(Signal::default()));
        let request = block.mpc_request().ok_or("the block is out of service")?;
        let began = Instant::now();
        solver.observe(&request);
        let solution = solver.solve(&request).ok_or("a request was not solved")?;
        times.push(began.elapsed());
        block.write(&request.answer(Some(&solution)))?;
        moves.push(std::array::from_fn(|mv| solution.next[mv] - positions[mv]));
        positions = solution.next;
    }
    if !moves.iter().flatten().any(|made| made.abs() > 1.999) {
        return Err("no move reached its limit, so the times mean nothing".into());
    }
    times.sort();
    Ok(times)
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("| Limits | Median | 99th percentile | Longest |\n|---|---|---|---|");
    for (label, cv_limits) in
        [("On outputs and moves", ""), ("And on all controlled variables", "lo_lim = 42, hi_lim = 58")]
    {
        let times = answer_times(cv_limits)?;
        let [median, high, longest] = [SAMPLES / 2, SAMPLES * 99 / 100, SAMPLES - 1].map(|rank| times[rank]);
        println!("| {label} | {median:.2?} | {high:.2?} | {longest:.2?} |");
        if median > TARGET {
            return Err(format!("the median is over {TARGET:?}").into());
        }
    }
    Ok(())
}
