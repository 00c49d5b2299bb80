// Signing in, and every write. A change of a value takes two deliberate steps, and ends with the controller's answer.

/** @import { Alarm } from "./api.js" */
/** @import { Child } from "./dom.js" */
import { Refusal, authorised } from "./api.js";
import { button, html, patch, refreshSoon } from "./dom.js";
import { counted } from "./format.js";

const NOTICE_MS = 6000;

/** @type {?{name: string, token: string}} */
let operator = null;

/**
 * @param {string} token
 * @returns {Promise<void>}
 */
async function adopt(token) {
  /** @type {{name: string}} */
  const { name } = await authorised(token, "operator");
  operator = { name, token };
  sessionStorage.setItem("token", token);
}

function signOut() {
  operator = null;
  sessionStorage.removeItem("token");
  refreshSoon();
}

/**
 * Signs in with the token in the address, which it then removes, or with the one that this tab had before.
 * @returns {Promise<void>}
 */
export async function resume() {
  const given = /^#token=(.*)/.exec(location.hash)?.[1];
  if (given !== undefined) history.replaceState(null, "", location.pathname);
  const token = given ?? sessionStorage.getItem("token");
  if (token) await adopt(token).catch((error) => given && notify(`Not signed in: ${error.message}`, true));
}

/** @returns {Child} Who is signed in, and the button that changes that. */
export function operatorPanel() {
  if (!operator) return [html("span", {}, "View only"), button("Sign in", signIn)];
  return [html("span", {}, `Signed in as ${operator.name}`), button("Sign out", signOut)];
}

/**
 * A failure stays until it is dismissed.
 * @param {string} text
 * @param {boolean} [failed]
 */
function notify(text, failed = false) {
  /** @type {HTMLElement} */
  const notice = html("div", { class: failed && "refusal" }, text, failed && button("Dismiss", () => notice.remove()));
  document.getElementById("notice")?.append(notice);
  if (!failed) setTimeout(() => notice.remove(), NOTICE_MS);
}

/**
 * Shows a dialog that stays up until `act` succeeds or the operator gives up.
 * @param {string} title
 * @param {Child} content
 * @param {HTMLButtonElement} confirm
 * @param {() => Promise<void>} act
 * @returns {Promise<boolean>} Whether it succeeded.
 */
function ask(title, content, confirm, act) {
  const [outcome, cancel] = [html("p", { role: "alert" }), button("Cancel", () => dialog.close())];
  /** @type {HTMLDialogElement} */
  const dialog = html("dialog", { "aria-label": title }, html("h2", {}, title), content, outcome);
  dialog.append(html("div", { class: "actions" }, cancel, confirm));
  confirm.classList.add("primary");
  confirm.onclick = async () => {
    confirm.disabled = cancel.disabled = true;
    patch(outcome, "Waiting for the answer…");
    try {
      await act();
      dialog.close("done");
    } catch (error) {
      const message = error instanceof Error ? error.message : String(error);
      patch(outcome, html("span", { class: "refusal" }, message));
      if (!dialog.open) notify(message, true);
    }
    confirm.disabled = cancel.disabled = false;
    refreshSoon();
  };
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "done");
    };
  });
}

/**
 * @param {HTMLInputElement} input
 * @param {() => void} action
 */
function onEnter(input, action) {
  input.onkeydown = (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    action();
  };
}

/** @returns {Promise<boolean>} */
function signIn() {
  const [input, confirm] = [html("input", { type: "password", autocomplete: "off" }), html("button", {}, "Sign in")];
  onEnter(input, () => confirm.click());
  const help = html(
    "p",
    { class: "faint" },
    "Writing needs a token. It is in the address that the server printed, or in its file of tokens.",
  );
  return ask("Sign in", [help, html("label", {}, "Token", input)], confirm, () => adopt(input.value.trim()));
}

/**
 * @template T
 * @param {string} path
 * @param {object} body
 * @returns {Promise<T>}
 */
async function write(path, body) {
  try {
    return await authorised(operator?.token ?? "", path, body);
  } catch (error) {
    if (error instanceof Refusal && error.code === 401) signOut();
    throw error;
  }
}

/**
 * Asks for a value, or if one is `proposed` only for its confirmation, and writes it.
 * @param {{name: string, title: string, help?: string, proposed?: string}} subject
 * @param {(value: string) => Child} phrase The question to confirm, given what has been typed.
 * @returns {Promise<void>}
 */
async function enter({ name, title, help, proposed }, phrase) {
  if (!operator && !(await signIn())) return;
  const input = html("input", { autocomplete: "off", spellcheck: "false", value: proposed });
  const [confirm, question] = [html("button", {}, "Confirm"), html("p", { class: "question" })];
  input.oninput = () => {
    confirm.disabled = input.value.trim() === "";
    patch(question, phrase(input.value.trim() || "…"));
  };
  input.dispatchEvent(new Event("input"));
  // Enter leads to the button and does not press it, not even when it is held down.
  onEnter(input, () => confirm.focus());
  confirm.onkeydown = (event) => void (event.repeat && event.preventDefault());
  const content = [
    help && html("p", { class: "faint" }, help),
    proposed === undefined && html("label", {}, "New value", input),
    question,
  ];
  await ask(title, content, confirm, async () => {
    /** @type {{name: string, text: string, unit: string, not_stored: ?string}} */
    const taken = await write("set", { name, value: input.value });
    const done = `${taken.name} is now ${taken.text} ${taken.unit}`.trim();
    notify(
      taken.not_stored ? `${done}, and will not outlast a restart: ${taken.not_stored}` : done,
      taken.not_stored !== null,
    );
  });
}

/**
 * @param {{name: string, present: string, unit?: string, help?: string, proposed?: string}} change
 * @returns {Promise<void>}
 */
export function change({ name, present, unit = "", help, proposed }) {
  /** @type {(value: string) => string} */
  const amount = (value) => `${value} ${unit}`.trim();
  return enter({ name, title: name, help, proposed }, (value) => [
    `Change from ${amount(present) || "nothing"} to `,
    html("b", {}, amount(value)),
    "?",
  ]);
}

/**
 * Answers a step's question, with a number that is asked for unless the `choice` has been made.
 * @param {string} name
 * @param {string} question
 * @param {{word: string, value: string}} [choice]
 * @returns {Promise<void>}
 */
export function answer(name, question, choice) {
  const help = `The answer goes to ${name}.`;
  return enter({ name, title: question, help, proposed: choice?.value }, (value) => [
    "Answer ",
    html("b", {}, choice?.word ?? value),
    "?",
  ]);
}

/**
 * One alarm is acknowledged at once, and several after a confirmation.
 * @param {Alarm[]} alarms
 * @returns {Promise<void>}
 */
export async function acknowledge(alarms) {
  if (!operator && !(await signIn())) return;
  /** @type {() => Promise<void>} */
  const act = () => write("acknowledge", { alarms: alarms.map((alarm) => alarm.name) });
  if (alarms.length > 1)
    await ask(`Acknowledge ${counted(alarms.length, "alarm")}?`, null, html("button", {}, "Confirm"), act);
  else await act().catch((error) => notify(error.message, true));
  refreshSoon();
}

/**
 * @param {string} alarm
 * @param {boolean} shelved Whether it is to be out of sight.
 * @returns {Promise<void>}
 */
export async function shelve(alarm, shelved) {
  if (!operator && !(await signIn())) return;
  const minutes = html("input", { type: "number", min: 1, max: 1440, value: shelved ? 30 : 0 });
  const [title, content] = shelved
    ? [`Shelve ${alarm}?`, html("label", {}, "Minutes until it comes back", minutes)]
    : [`Bring ${alarm} back?`, null];
  await ask(title, content, html("button", {}, "Confirm"), () =>
    write("shelve", { alarms: [alarm], for_s: Math.round(60 * minutes.valueAsNumber) }),
  );
}
