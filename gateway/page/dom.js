// Making and updating elements. Strings only ever become text nodes and attribute values, never markup.

/**
 * @typedef {Node | string | false | null | undefined} Leaf
 * @typedef {Leaf | Leaf[]} Child
 * @typedef {Record<string, string | number | boolean | null | undefined | (() => unknown)>} Attributes
 */

/**
 * @param {Child[]} children
 * @returns {Node[]}
 */
function nodes(children) {
  return children.flat().flatMap((child) => (!child ? [] : typeof child === "string" ? new Text(child) : child));
}

/**
 * @template {HTMLElement | SVGElement} E
 * @param {E} element
 * @param {Attributes} attributes A function is what a click does.
 * @param {Child[]} children
 * @returns {E}
 */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.onclick = () => void value();
    else if (value === true) element.setAttribute(name, "");
    else if (value || value === 0) element.setAttribute(name, String(value));
  }
  element.append(...nodes(children));
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 * @returns {HTMLElementTagNameMap[K]}
 */
export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {Child[]} children
 * @returns {SVGElement}
 */
export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * Makes the children of `parent` like these, in place, so that focus, selection and scrolling survive. An element
 * whose `data-key` differs is replaced: a click that began on one alarm must not end on another.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function patch(parent, ...children) {
  const [present, wanted] = [[...parent.childNodes], nodes(children)];
  present.slice(wanted.length).forEach((node) => node.remove());
  wanted.forEach((fresh, position) => {
    const node = present[position];
    if (!node) parent.append(fresh);
    else if (node instanceof Text && fresh instanceof Text) {
      if (node.data !== fresh.data) node.data = fresh.data;
    } else if (
      isElement(node) &&
      isElement(fresh) &&
      node.tagName === fresh.tagName &&
      node.dataset.key === fresh.dataset.key
    ) {
      for (const name of node.getAttributeNames()) if (!fresh.hasAttribute(name)) node.removeAttribute(name);
      for (const { name, value } of fresh.attributes)
        if (node.getAttribute(name) !== value) node.setAttribute(name, value);
      node.onclick = fresh.onclick;
      patch(node, [...fresh.childNodes]);
    } else node.replaceWith(fresh);
  });
}

/**
 * @param {Node} node
 * @returns {node is HTMLElement | SVGElement}
 */
function isElement(node) {
  return node instanceof HTMLElement || node instanceof SVGElement;
}

/**
 * @param {string} label
 * @param {() => unknown} onclick
 * @param {Attributes} [attributes]
 * @returns {HTMLButtonElement}
 */
export function button(label, onclick, attributes = {}) {
  return html("button", { type: "button", onclick, ...attributes }, label);
}

/**
 * @param {string[]} headings One that starts with `>` heads a column of numbers.
 * @param {HTMLElement[]} rows
 * @returns {HTMLTableElement}
 */
export function table(headings, rows) {
  const heads = headings.map((text) => html("th", { class: text.startsWith(">") && "number" }, text.replace(">", "")));
  return html("table", {}, html("thead", {}, html("tr", {}, heads)), html("tbody", {}, rows));
}

/**
 * @param {Child[]} children
 * @returns {HTMLElement}
 */
export function cell(...children) {
  return html("td", {}, ...children);
}

/**
 * @param {Child[]} children
 * @returns {HTMLElement}
 */
export function figure(...children) {
  return html("td", { class: "number" }, ...children);
}

/** Asks for the page to be brought up to date now, and not at its next turn. */
export function refreshSoon() {
  dispatchEvent(new Event("outdated"));
}
