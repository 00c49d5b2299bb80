// The server's JSON API, and the shapes of what it sends. docs/web-api.md describes the members.

/**
 * @typedef {"good" | "open" | "uncertain" | "fault" | "bad"} Grade
 * @typedef {{parameter: string, value: ?number, text: string, unit: string, range: ?[number, number],
 *   status: ?string, grade: Grade}} Reading
 * @typedef {{name: string, priority: number, critical: boolean, active: boolean, acknowledged: boolean,
 *   shelved: boolean, age_s: number, value: ?number, fault: ?string, description: string}} Alarm
 * @typedef {{tag: string, type: string, on: string, place: string, description: string,
 *   mode: {actual: string, target: string, normal: string}, pv: ?Reading, sp: ?Reading, out: ?Reading,
 *   simulated: boolean, doubt: ?string, age_s: ?number, alarm: ?Alarm, abnormal: boolean}} Block
 * @typedef {Reading & {help: string, writable: boolean, source: ?string}} Parameter
 * @typedef {{normal: boolean, chain: {tag: string, text: string}[], remedies: string[]}} Explanation
 * @typedef {{name: string, active: boolean, seconds: number, waiting: boolean, overdue: boolean, failure: ?string,
 *   question: ?string, call: ?string, answer: ?string}} Step
 * @typedef {Pick<Block, "tag" | "description" | "mode" | "doubt"> & {fault: ?string, steps: Step[]}} Sequence
 * @typedef {Block & {alarms: Alarm[], sequence: ?Sequence,
 *   permitted: string[], why: Explanation, parameters: Parameter[]}} Faceplate
 * @typedef {{from: string, to: string, back: boolean, reading: Reading}} Link
 * @typedef {{blocks: Block[], links: Link[], partial: boolean}} Diagram
 * @typedef {{name: string, unit: string, range: ?[number, number], values: (?number)[],
 *   flaws: [number, number, Grade][]}} Trace
 * @typedef {{controller: string, generation: number, time: number, uptime_s: number, blocks: number,
 *   abnormal_blocks: number, alarms: number, unacknowledged_alarms: number, first_alarm: ?Alarm, prompts: number,
 *   troubles: string[]}} Status
 */

/**
 * One tab of the page.
 * @typedef {object} View
 * @property {HTMLElement} element
 * @property {(argument: string, status: Status) => Promise<void>} refresh Fetches and shows what is so now.
 */

/** A read that takes longer counts as a lost connection. */
const READ_TIMEOUT_MS = 4000;

/** An answer that is not a success, or with a `code` of 0 the lack of any. */
export class Refusal extends Error {
  /**
   * @param {number} code
   * @param {string} cause
   * @param {string} remedy
   */
  constructor(code, cause, remedy) {
    super(`${cause}; ${remedy}`);
    this.code = code;
    this.cause = cause;
    this.remedy = remedy;
  }
}

/**
 * @param {string} path
 * @param {RequestInit} request
 * @param {Refusal} silence What to throw when no answer comes.
 * @returns {Promise<unknown>}
 */
async function exchange(path, request, silence) {
  let response, body;
  try {
    response = await fetch(`api/v1/${path}`, request);
    body = await response.json();
  } catch {
    throw silence;
  }
  if (!response.ok) throw new Refusal(response.status, body.cause, body.remedy);
  return body;
}

/**
 * @template T
 * @param {string} path
 * @param {Record<string, string | number | boolean>} [query]
 * @returns {Promise<T>}
 */
export function get(path, query = {}) {
  const search = new URLSearchParams(Object.entries(query).map(([name, value]) => [name, String(value)]));
  const silence = new Refusal(0, "the web server does not answer", "check the network, and that it is running");
  return /** @type {Promise<T>} */ (
    exchange(`${path}?${search}`, { signal: AbortSignal.timeout(READ_TIMEOUT_MS) }, silence)
  );
}

/**
 * A request with a token: a write if it has a body.
 * @template T
 * @param {string} token
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<T>}
 */
export function authorised(token, path, body) {
  const headers = { Authorization: `Bearer ${token.replace(/[^!-~]/g, "?")}`, "Content-Type": "application/json" };
  const request = body ? { method: "POST", headers, body: JSON.stringify(body) } : { headers };
  const doubt = body ? ", so the write may or may not have been taken" : "";
  const silence = new Refusal(0, `the web server did not answer${doubt}`, "check the connection");
  return /** @type {Promise<T>} */ (exchange(path, request, silence));
}
