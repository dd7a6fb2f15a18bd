// Everything reaches the page as text nodes, never as markup: names and causes are users' text.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else node.setAttribute(name, value);
  }
  node.append(...children.filter((child) => child));
  return node;
}

export const element = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// An unchanged text is left alone, so that a selection survives and a screen reader does not repeat it.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const shown = new WeakMap();

// Rebuilds a container only when what it shows has changed, so that the keyboard's focus stays put.
export function redraw(container, content, build) {
  const mark = JSON.stringify(content);
  if (shown.get(container) === mark) return;
  shown.set(container, mark);
  container.replaceChildren(...build(content));
}

// Each figure is [label, value, unit, note].
export function showFigures(list, figures) {
  redraw(list, figures.filter(Boolean), (all) =>
    all.map(([label, value, unit, note]) =>
      element("div", {},
        element("dt", {}, label),
        element("dd", {}, value, " ", element("small", {}, unit)),
        note && element("dd", { class: "muted" }, note))));
}

// Radio buttons that look like one control. Each choice is [value, label].
export function showSegments(fieldset, choices, onchange) {
  redraw(fieldset, choices, () =>
    choices.map(([value, label], index) =>
      element("label", {},
        element("input", { type: "radio", name: fieldset.id, value, onchange, ...(index ? {} : { checked: "" }) }),
        element("span", {}, label))));
}

export const chosen = (fieldset) => fieldset.querySelector(":checked")?.value;

// Resolves to whether the dialog was confirmed.
export function ask(dialog) {
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }));
}
