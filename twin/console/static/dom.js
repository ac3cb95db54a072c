// Builds elements. Text only ever becomes text nodes, so nothing that a user named can turn into markup.

// An element with attributes and children. Attributes named on... are listeners; false and null are left out.
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

// A control that is replaced while it is held down loses its click.
const LONGEST_PRESS = 3000; // ms
let pressedAt = -Infinity;
addEventListener("pointerdown", () => (pressedAt = performance.now()));
const held = (region) => performance.now() - pressedAt < LONGEST_PRESS && region.querySelector(":is(a, button):active");

const replacementOf = (control, region) =>
  [...region.querySelectorAll("[data-key]")].find((other) => other.dataset.key === control.dataset.key);

// Replaces the content only if it differs, and returns the focus to the control with the same data-key.
export function fill(region, ...children) {
  const draft = h("div", {}, children);
  if (draft.innerHTML === region.innerHTML || held(region)) return;
  const control = document.activeElement, focused = region.contains(control) && region !== control;
  region.replaceChildren(...draft.childNodes);
  if (!focused) return;
  region.tabIndex = -1;
  (replacementOf(control, region) ?? region).focus({ preventScroll: true });
}

export function table(titles, rows, empty = "None.") {
  if (!rows.length) return h("p", { class: "soft" }, empty);
  const cells = (row) => row.map((cell, column) => h("td", { "data-title": titles[column] || null }, cell));
  return h("table", {},
    h("thead", {}, h("tr", {}, titles.map((title) => h("th", { scope: "col" }, title)))),
    h("tbody", {}, rows.map((row) => h("tr", {}, cells(row)))));
}

export const noWrap = (text) => h("span", { class: "whole" }, text);

let fading;
export function toast(message, failed = false) {
  const region = document.getElementById("toast");
  region.textContent = failed ? `■ ${message}` : message;
  region.classList.toggle("failed", failed);
  clearTimeout(fading);
  fading = setTimeout(() => region.replaceChildren(), failed ? 20000 : 6000);
}

// The click handler of a button that acts without a dialog. It ignores the second click of a double click, which may
// land on the button of another row once the list has changed.
export const actImmediately = (send) => (event) => event.detail < 2 && send().catch((failure) => toast(failure.message, true));

export const field = (label, control) => h("label", {}, label, control);
export const note = () => field("Note (optional)", h("input", { name: "note", maxlength: 500 }));
export const choice = (name, options) =>
  h("select", { name, required: true }, options.map(([value, label]) => h("option", { value }, label)));

// A modal form. It stays open, with what was typed, while `send` fails or returns false.
export function ask(title, fields, verb, send) {
  const error = h("p", { class: "error", role: "alert" });
  const submit = h("button", { class: "main" }, verb);
  const onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      const outcome = await send(Object.fromEntries(new FormData(event.target)));
      error.textContent = "";
      if (outcome !== false) dialog.close();
    } catch (failure) {
      error.textContent = failure.message;
    }
    submit.disabled = false;
  };
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const opener = document.activeElement;
  const onclose = () => {
    dialog.remove();
    if (!opener.isConnected) (replacementOf(opener, document) ?? document.querySelector("main")).focus({ preventScroll: true });
  };
  const dialog = h("dialog", { "aria-label": title, onclose },
    h("h2", {}, title), h("form", { onsubmit }, fields, error, h("div", { class: "buttons" }, submit, cancel)));
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}
