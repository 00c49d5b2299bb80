// Numbers, times and names as people read them.

/**
 * A time to three significant digits.
 * @param {number} nanos
 * @returns {string}
 */
export function duration(nanos) {
  const step = Math.max(0, Math.min(3, Math.floor(Math.log10(nanos) / 3)));
  return `${Number((nanos / 1000 ** step).toPrecision(3))} ${["ns", "µs", "ms", "s"][step]}`;
}

/**
 * @param {number} seconds
 * @returns {string} Such as `1:05:09`.
 */
export function elapsed(seconds) {
  const whole = Math.round(seconds);
  const rest = [Math.floor(whole / 60) % 60, whole % 60].map((part) => String(part).padStart(2, "0"));
  return [Math.floor(whole / 3600), ...rest].join(":");
}

/**
 * @param {number} seconds Since 1970.
 * @returns {string} The local time, such as `14:05:09`.
 */
export function timeOfDay(seconds) {
  return new Date(seconds * 1000).toTimeString().slice(0, 8);
}

/**
 * @param {number} share From 0 to 1.
 * @returns {string}
 */
export function percent(share) {
  return share > 0 && share < 0.0001 ? "< 0.01 %" : `${Number((100 * share).toPrecision(share < 0.01 ? 1 : 3))} %`;
}

/**
 * @param {number} count
 * @param {string} [thing]
 * @returns {string} Such as `1 block` or `10,000 blocks`.
 */
export function counted(count, thing) {
  return count.toLocaleString("en") + (thing ? ` ${thing}${count === 1 ? "" : "s"}` : "");
}

/**
 * @param {string} name Such as `bad:sensor_failure`.
 * @returns {string} Such as `bad: sensor failure`.
 */
export function spoken(name) {
  return name.replaceAll("_", " ").replaceAll(":", ": ");
}

/**
 * @param {string} text
 * @returns {string}
 */
export function capitalised(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

/**
 * @param {string} text
 * @param {number} longest
 * @returns {string}
 */
export function shortened(text, longest) {
  return text.length > longest ? `${text.slice(0, Math.max(0, longest - 1))}…` : text;
}

/**
 * @param {string} name Such as `PID1.OUT`.
 * @returns {[string, string]} Its tag, and the rest.
 */
export function split(name) {
  const [tag = "", ...rest] = name.split(".");
  return [tag, rest.join(".")];
}
