//! The screens at 80 × 24 without colour, of a plant in virtual time. `INSTA_UPDATE=always` rewrites the snapshots.

use std::cell::RefCell;
use std::time::Duration;

use fieldloop_gateway::History;
use fieldloop_rt::EventKind;
use fieldloop_schedules::Source;
use fieldloop_sim::Simulation;
use insta::assert_snapshot;
use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::crossterm::event::KeyCode;
use ratatui::style::{Color, Modifier};

use super::*;

struct Console {
    plant: Simulation,
    survey: Survey,
    events: Vec<Event>,
    history: RefCell<History>,
    screen: Screen,
    orders: Vec<(String, String)>,
}

impl Console {
    fn demo() -> Self {
        Self::of_example("feedforward.toml")
    }

    fn of_example(name: &str) -> Self {
        let source = Source::read(format!("{}/../examples/{name}", env!("CARGO_MANIFEST_DIR")).as_ref()).unwrap();
        let plant = Simulation::new(&fieldloop_schedules::load(&source).unwrap().0).unwrap();
        let (survey, history, screen) = (Survey::default(), RefCell::default(), Screen::new("default"));
        let mut console = Self { plant, survey, history, screen, events: Vec::new(), orders: Vec::new() };
        console.run(10);
        console
    }

    fn run(&mut self, seconds: u32) -> &mut Self {
        for _ in 0..2 * seconds {
            self.plant.run_through(self.plant.now() + Duration::from_millis(500));
            self.survey = Survey::take(self.plant.image(), &Default::default(), self.plant.now(), None).unwrap();
            self.history.get_mut().record(self.plant.now().as_secs_f64(), self.plant.image(), &self.survey);
        }
        self
    }

    fn set(&mut self, name: &str, value: &str) -> &mut Self {
        self.plant.set(&self.plant.image().resolve(name).unwrap(), value, None).unwrap();
        self
    }

    fn with_scene<T>(&mut self, act: impl FnOnce(&mut Screen, &Scene<'_>) -> T) -> T {
        let (image, now) = (self.plant.image(), self.plant.now());
        let recall =
            |names: &[&str], seconds| recall(&mut self.history.borrow_mut(), image, names, now.as_secs_f64(), seconds);
        act(&mut self.screen, &Scene { image, survey: &self.survey, events: &self.events, now, recall: &recall })
    }

    /// Types these, with a picture before each, as in a terminal. `\n` is Enter, `\x1b` Esc and `↓` itself.
    fn press(&mut self, keys: &str) -> &mut Self {
        for key in keys.chars() {
            let code = match key {
                '\n' => KeyCode::Enter,
                '\x1b' => KeyCode::Esc,
                '↓' => KeyCode::Down,
                _ => KeyCode::Char(key),
            };
            self.picture();
            if let Reaction::Order(order) = self.with_scene(|screen, scene| screen.press(code.into(), Some(scene))) {
                self.orders.extend(order.writes);
            }
        }
        self
    }

    fn picture(&mut self) -> String {
        self.with_scene(|screen, scene| picture(screen, Ok(scene), (80, 24)))
    }
}

fn picture(screen: &mut Screen, scene: Result<&Scene<'_>, &Problem>, (width, height): (u16, u16)) -> String {
    let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
    let drawn = terminal.draw(|frame| screen.draw(frame, scene)).unwrap();
    let rows = drawn.buffer.content.chunks(usize::from(width).max(1));
    rows.map(|row| row.iter().map(|cell| cell.symbol()).collect::<String>().trim_end().to_owned() + "\n").collect()
}

#[test]
fn a_healthy_plant() {
    let mut console = Console::demo();
    assert_snapshot!("blocks", console.run(50).set("PID1.SP", "52").run(60).picture());
    assert_snapshot!("search", console.press("/temp").picture());
    assert_snapshot!("faceplate", console.press("\n↓↓\n").picture());
    assert_snapshot!("tasks", console.press("2").picture());
    assert_snapshot!("segments", console.press("3").picture());
}

#[test]
fn a_failed_transmitter() {
    let mut console = Console::demo();
    assert_snapshot!("abnormal_blocks", console.run(60).set("FAULT.SP_D", "1").run(30).press("!").picture());
    assert_snapshot!("alarms", console.press("4").picture());
    assert_snapshot!("faceplate_in_fault", console.press("\n").picture());
    assert_eq!(console.press("a").orders, [("PID1.BLOCK_ALM.UNACKNOWLEDGED".to_owned(), "acknowledged".to_owned())]);
}

#[test]
fn what_is_not_heard_from_shows_no_values() {
    let mut console = Console::demo();
    console.plant.set_connected(console.plant.find_device("TIT_302").unwrap(), false);
    assert_snapshot!("lost_device", console.run(10).picture());
    let dead = Problem::new("the controller has stopped or is dead", "start it again");
    assert_snapshot!("outage", picture(&mut console.screen, Err(&dead), (80, 24)));
}

#[test]
fn no_text_becomes_an_escape_code() {
    let mut console = Console::demo();
    console.events = vec![
        Event::new(EventKind::Device, "H1", format!("\x1b[2J{}", "a text that is too long for its line ".repeat(3))),
        Event::new(EventKind::Write, "PID1.SP", "").by("day").changing(Some("50".to_owned()), "52"),
    ];
    let picture = console.press("5").picture();
    assert!(!picture.contains('\x1b'));
    assert_snapshot!("events", picture);
    let problem = Problem::new("\x1b[2J\u{9b}2J", "");
    assert!(!self::picture(&mut console.screen, Err(&problem), (80, 24)).contains(['\x1b', '\u{9b}']));
}

#[test]
fn a_sequence_s_question_is_shown_and_answered() {
    let mut console = Console::of_example("distillation/plant.toml");
    assert_snapshot!("sequence", console.set("SEQ.StartSwitch", "1").run(5).press("/seq\n\n").picture());
    assert_eq!(console.press("r1\ny").orders, [("SEQ.Walk_Round.ANSWER".to_owned(), "1".to_owned())]);
}

#[test]
fn nothing_is_written_before_a_yes() {
    let mut console = Console::demo();
    assert!(console.press("/pid\n\ns52\n").picture().contains("Change PID1.SP from 50.00 to 52? y/n"));
    assert_eq!(console.press("\n\nn").press("s53\x1b").press("s\n\x1b").orders, []);
    // An outage ends an entry, whose present value may no longer hold.
    picture(&mut console.press("s54\n").screen, Err(&Problem::new("", "")), (80, 24));
    let written =
        [("PID1.SP", "55"), ("PID1.MODE_BLK", "man")].map(|(name, value)| (name.to_owned(), value.to_owned()));
    assert_eq!(console.press("y").press("s55\ny").press("mman\ny").orders, written);
}

#[test]
fn the_cursor_stays_with_its_block_when_rows_come() {
    let mut console = Console::demo();
    console.set("LL1.MODE_BLK", "Man").run(1).press("!").picture();
    console.set("FAN.MODE_BLK", "Man").run(1).press("\n");
    assert_eq!(console.screen.faceplate.as_deref(), Some("LL1"));
}

#[test]
fn the_cursor_needs_no_colour() {
    let mut console = Console::demo();
    let mut terminal = Terminal::new(TestBackend::new(80, 24)).unwrap();
    let mut picture = console
        .set("FAULT.SP_D", "1")
        .run(5)
        .with_scene(|screen, scene| terminal.draw(|frame| screen.draw(frame, Ok(scene))).unwrap().buffer.clone());
    style::remove_colour(&mut picture);
    assert!(picture.content.iter().all(|cell| cell.fg == Color::Reset));
    let barred = (0..24).filter(|&y| (0..80).all(|x| picture[(x, y)].modifier.contains(Modifier::REVERSED)));
    assert_eq!(barred.count(), 1);
}

#[test]
fn every_page_can_be_drawn_at_any_size() {
    let mut console = Console::demo();
    console.set("FAULT.SP_D", "1").run(5);
    for keys in ["1", "2", "3", "4", "\n", "5"] {
        for size in [(0, 0), (1, 1), (71, 19), (72, 20), (120, 21), (400, 200)] {
            let drawn = console.press(keys).with_scene(|screen, scene| picture(screen, Ok(scene), size));
            assert_eq!(drawn.contains("[") && drawn.contains("q quit"), size.0 >= 72, "{drawn}");
        }
    }
}
