//! The web server's API, guards and metrics, over a socket on loopback.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{Background, Sandbox, eventually, host_loop};

struct Server {
    process: Background,
    address: String,
    token: String,
}

impl Server {
    fn start(sandbox: &Sandbox, flags: &[&str]) -> Self {
        let process = sandbox.spawn(sandbox.command(&[&["serve", "--web", "0"], flags].concat()));
        eventually("the server prints its address", || process.stdout().ends_with('\n'));
        let printed = process.stdout();
        let (address, fragment) = printed.trim().strip_prefix("http://").unwrap().split_once('/').unwrap();
        Self { address: address.to_owned(), token: fragment.trim_start_matches("#token=").to_owned(), process }
    }

    /// The status code, the head and the body of the answer. `headers` replace the usual ones of the same name.
    fn exchange(&self, line: &str, headers: &[(&str, &str)], body: &str) -> (u16, String, String) {
        let length = body.len().to_string();
        let usual = [("Host", &*self.address), ("Content-Type", "application/json"), ("Content-Length", &length)];
        let usual = usual.iter().filter(|(name, _)| headers.iter().all(|(given, _)| given != name));
        let head: String = usual.chain(headers).map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        let (mut stream, mut answer) = (TcpStream::connect(&self.address).unwrap(), String::new());
        stream.write_all(format!("{line} HTTP/1.1\r\nConnection: close\r\n{head}\r\n{body}").as_bytes()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        (head[9..12].parse().unwrap(), head.to_owned(), body.to_owned())
    }

    fn try_get(&self, path: &str) -> (u16, Value) {
        let (code, _, body) = self.exchange(&format!("GET /api/v1/{path}"), &[], "");
        (code, serde_json::from_str(&body).unwrap())
    }

    #[track_caller]
    fn get(&self, path: &str) -> Value {
        let (code, body) = self.try_get(path);
        assert_eq!(code, 200, "{body}");
        body
    }

    fn post(&self, path: &str, body: &Value) -> (u16, Value) {
        let bearer = [("Authorization", &*format!("Bearer {}", self.token))];
        let (code, _, body) = self.exchange(&format!("POST /api/v1/{path}"), &bearer, &body.to_string());
        (code, serde_json::from_str(&body).unwrap())
    }

    fn metric(&self, series: &str) -> Option<f64> {
        let (_, _, text) = self.exchange("GET /metrics", &[], "");
        text.lines().find_map(|line| line.strip_prefix(&format!("fieldloop_{series} "))?.parse().ok())
    }
}

fn plant() -> String {
    host_loop("50ms", "SP = 20\nHI_LIM = 50\nHI_PRI = 9", "")
}

#[test]
fn the_api_reads_writes_and_acknowledges() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&plant());
    let server = Server::start(&sandbox, &[]);
    assert!(server.address.starts_with("127.0.0.1:"));
    assert_eq!(server.get("blocks?search=pid")["blocks"][0]["sp"]["text"], "20.00");
    let page = server.get("blocks?offset=1&limit=1");
    assert_eq!((&page["total"], &page["blocks"][0]["tag"]), (&json!(3), &json!("AO1")));
    let links = server.get("diagram/pid1")["links"].as_array().unwrap().clone();
    let links: Vec<_> = links.iter().map(|link| json!([link["from"], link["to"], link["back"]])).collect();
    let expected = json!([
        ["AI1.OUT", "PID1.IN", false],
        ["AO1.BKCAL_OUT", "PID1.BKCAL_IN", true],
        ["PID1.OUT", "AO1.CAS_IN", false]
    ]);
    assert_eq!(json!(links), expected);

    let (code, taken) = server.post("set", &json!({ "name": "pid1.sp", "value": 33.125 }));
    assert_eq!((code, &taken["name"], &taken["value"]), (200, &json!("PID1.SP"), &json!(33.125)));
    assert_eq!(sandbox.get("PID1.SP"), "33.125");
    eventually("the write is in the journal, with the token's name", || {
        let event = server.get("events?search=write+pid1.sp")["events"][0].clone();
        event["old"] == "20" && event["new"] == "33.125" && event["user"].as_str().unwrap().starts_with("operator ")
    });
    eventually("the trend has the step", || {
        let values = server.get("trend?names=PID1.SP")["traces"][0]["values"].as_array().unwrap().clone();
        values[0].is_null() && values[1] == 20.0 && *values.last().unwrap() == 33.125
    });
    assert_eq!(server.post("set", &json!({ "name": "AO1.MODE_BLK", "value": "man" })).1["text"], "Man");

    assert_eq!(server.post("set", &json!({ "name": "PID1.HI_LIM", "value": "-1" })).0, 200);
    eventually("the alarm is listed", || server.get("status")["first_alarm"]["name"] == "PID1.HI");
    assert_eq!(server.metric("alarms{state=\"unacknowledged\"}"), Some(1.0));
    assert_eq!(server.post("acknowledge", &json!({ "alarms": ["PID1", "PID1.NO_SUCH"] })).0, 404);
    assert_eq!(server.post("acknowledge", &json!({ "alarms": ["PID1"] })).1["acknowledged"], json!(["PID1.HI"]));
    assert_eq!(sandbox.get("PID1.HI_ALM.UNACKNOWLEDGED"), "acknowledged");
    assert_eq!(server.post("shelve", &json!({ "alarms": ["PID1.HI"], "for_s": 600 })).0, 200);
    eventually("the alarm is shelved", || server.get("status")["alarms"] == 0);

    let cycles = server.metric("task_latency_seconds_bucket{task=\"T\",le=\"+Inf\"}").unwrap();
    assert!(cycles > 0.0 && cycles <= sandbox.status()["tasks"][0]["cycles"].as_f64().unwrap());
    assert_eq!(server.metric("task_period_seconds{task=\"T\"}"), Some(0.05));
}

#[test]
fn a_mistake_gets_a_cause_and_a_remedy_and_changes_nothing() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&plant());
    let server = Server::start(&sandbox, &[]);
    let set = |body| server.post("set", &body);
    let cases = [
        (server.try_get("blocks/PID2"), 404, "did you mean `PID1`"),
        (server.try_get("blocks?limt=3"), 400, "unknown field `limt`"),
        (server.try_get("blocks/%ff"), 400, "UTF-8"),
        (server.try_get("values?names=PID1"), 404, "whole block"),
        (server.try_get("trend?names=PID1.TAG_DESC"), 404, "not a number"),
        (server.try_get("nothing"), 404, "nothing at"),
        (server.post("status", &json!({})), 405, "does not take POST"),
        (set(json!({ "name": "PID1.SP", "value": 1e6 })), 409, "SP_HI_LIM"),
        (set(json!({ "name": "PID1.SP", "value": "nan" })), 409, "finite"),
        (set(json!({ "name": "PID1.SP", "value": null })), 400, "number or a string"),
        (set(json!({ "name": "PID1.SP" })), 422, "missing field `value`"),
    ];
    for ((code, body), expected, words) in cases {
        let said = format!("{}; {}", body["cause"].as_str().unwrap(), body["remedy"].as_str().unwrap());
        assert!(code == expected && said.contains(words), "{code} {said}");
    }
    assert_eq!(sandbox.get("PID1.SP"), "20");
}

#[test]
fn a_write_needs_a_token_and_the_server_s_own_host_and_origin() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&plant());
    sandbox.write("tokens", "night 0123456789abcdef\n");
    let permit = |mode| std::fs::set_permissions(sandbox.path("tokens"), PermissionsExt::from_mode(mode)).unwrap();
    permit(0o644);
    sandbox.run(&["serve", "--web", "0", "--tokens", "tokens"]).refused(&["open to every user", "chmod"]);
    permit(0o600);
    let server = Server::start(&sandbox, &["--tokens", "tokens", "--host", "plant.test"]);
    assert!(!server.process.stdout().contains("token"));
    sandbox.run(&["serve", "--web", &server.address]).refused(&["cannot listen", "--web"]);

    let token = ("Authorization", "Bearer 0123456789abcdef");
    let write = |server: &Server, headers: &[_]| {
        server.exchange("POST /api/v1/set", headers, r#"{"name":"PID1.SP","value":7}"#).0
    };
    assert_eq!(write(&server, &[]), 401);
    assert_eq!(write(&server, &[("Authorization", "Bearer 0123456789abcdeF")]), 401);
    assert_eq!(write(&server, &[token, ("Origin", "http://other.test")]), 403);
    assert_eq!(write(&server, &[token, ("Host", "other.test")]), 403);
    assert_eq!(write(&server, &[token, ("Content-Type", "text/plain")]), 415);
    assert_eq!(write(&Server::start(&sandbox, &["--read-only"]), &[token]), 403);
    for path in ["GET /", "GET /metrics", "GET /api/v1/status"] {
        assert_eq!(server.exchange(path, &[("Host", "other.test")], "").0, 403);
        assert!(server.exchange(path, &[], "").1.contains("content-security-policy: default-src 'self'"));
    }
    assert_eq!(sandbox.get("PID1.SP"), "20");
    assert_eq!(write(&server, &[token, ("Host", "plant.test"), ("Origin", "https://plant.test")]), 200);
    assert_eq!(sandbox.get("PID1.SP"), "7");
}

#[test]
fn no_value_is_served_while_the_controller_is_absent_frozen_or_dead() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox, &[]);
    let is_out = || server.try_get("values?names=PID1.SP").0 == 503 && server.metric("up") == Some(0.0);
    assert!(is_out());
    let controller = sandbox.start(&plant());
    eventually("it is found", || server.metric("up") == Some(1.0));
    controller.signal(Signal::SIGSTOP);
    eventually("it is frozen", is_out);
    assert_eq!(server.post("set", &json!({ "name": "PID1.SP", "value": 1 })).0, 503);
    controller.signal(Signal::SIGCONT);
    eventually("it thaws", || server.metric("up") == Some(1.0));
    let values = server.get("trend?names=PID1.SP")["traces"][0]["values"].to_string();
    assert!(values.contains("20.0,null"), "the outage must be a gap: {values}");
    drop(controller);
    eventually("it is dead", is_out);
    assert_eq!(server.metric("task_running{task=\"T\"}"), None);
}

#[test]
fn a_hot_swap_is_followed_and_the_history_outlasts_it() {
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&format!("{}[block.OLD]\ntype = \"LL\"\non = \"T\"\nIN = 1", plant()));
    let server = Server::start(&sandbox, &[]);
    let first = server.get("trend?names=PID1.SP")["times"][0].clone();
    sandbox.write("plant.toml", format!("{}[block.NEW]\ntype = \"LL\"\non = \"T\"\nIN = \"AI1.OUT\"", plant()));
    sandbox.run(&["apply", "plant.toml"]).done();
    eventually("the new plant is served", || server.try_get("status").1["generation"] == 2);
    assert_eq!(server.try_get("blocks/OLD").0, 404);
    assert!(server.get("diagram/NEW")["links"].as_array().unwrap().iter().any(|link| link["to"] == "NEW.IN"));
    let trend = server.get("trend?names=PID1.SP");
    assert_eq!((&trend["times"][0], &trend["traces"][0]["values"][1]), (&first, &json!(20.0)));
}
