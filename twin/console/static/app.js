// The console's entry point. It polls the twin, shows the chosen page, and warns when the data are out of date.
//
// A page is an object with a title, its content, and up to three methods: show() redraws it from the state, load()
// fetches its own data, and close() releases its charts.

import { isActive, rankedAlarms } from "./alarm-list.js";
import { alarmsPage } from "./alarms-page.js";
import { processLink } from "./answers.js";
import { ApiError, get, ownName, post } from "./api.js";
import { ask, actImmediately, field, fill, h } from "./dom.js";
import { span } from "./format.js";
import { overviewPage } from "./overview-page.js";
import { processPage } from "./process-page.js";
import { sensorsPage } from "./sensors-page.js";
import { whatIfPage } from "./whatif-page.js";

const POLL_INTERVAL = 2000; // ms between requests for the overview
const RELOAD_INTERVAL = 10000; // ms after which a page loads its own data again, even without a new result
const LOST_AFTER = 12000; // ms without an answer before the connection counts as lost
// `lost` says why there is no connection, and `loadError` why the page could not load its own data.
const state = { session: null, plants: [], mayOperate: false, lost: "", loadError: "" };
const main = document.querySelector("main");
let page = null;
let builtFor = ""; // the link, rights and plant outlines for which the page was built
let lastContact = Date.now();
let loaded = { at: 0, times: "" }; // when the page last loaded its data, and the times of the results then

function signInPage() {
  const error = h("p", { class: "error", role: "alert" });
  const onsubmit = (event) => {
    event.preventDefault();
    post(null, "sign-in", Object.fromEntries(new FormData(event.target))).catch((failure) => (error.textContent = failure.message));
  };
  const form = h("form", { class: "card sign-in", onsubmit },
    field("Name", h("input", { name: "name", required: true, autocomplete: "username", autocapitalize: "none" })),
    field("Password", h("input", { name: "password", type: "password", required: true, autocomplete: "current-password" })),
    error, h("button", { class: "main" }, "Sign in"));
  return { title: "Sign in", content: [h("h1", {}, "Sign in"), form] };
}

function pages() {
  const label = (plant, process) => (state.plants.length > 1 ? `${plant.name}: ${process.name}` : process.name);
  return [
    { link: "#/", label: "Overview", open: () => overviewPage(state) },
    ...state.plants.flatMap((plant) => plant.processes.map((process) =>
      ({ link: processLink(plant, process.name), label: label(plant, process), open: () => processPage(state, plant, process) }))),
    { link: "#/whatif", label: "What if", open: () => whatIfPage(state) },
    { link: "#/sensors", label: "Sensors", open: () => sensorsPage(state) },
    { link: "#/alarms", label: "Alarms", open: () => alarmsPage(state) },
  ];
}

function userControls({ user, right, signed_in: signedIn }) {
  const name = () => ask("Who is operating?",
    [field("Your name, for the record of actions", h("input", { name: "name", maxlength: 64, value: ownName() }))],
    "Use this name", (given) => localStorage.setItem("twin-name", given.name.trim()));
  if (!signedIn) return h("button", { onclick: name, "data-key": "name" }, ownName() || "Your name");
  return [user, right === "view" && " (view only)", h("button", { onclick: actImmediately(() => post(null, "sign-out", {})), "data-key": "sign-out" }, "Sign out")];
}

function warnings() {
  if (state.lost) return [`■ ${state.lost} What is shown is ${span((Date.now() - lastContact) / 1000)} old. Do not rely on it.`];
  const problems = state.plants.filter((plant) => plant.overview.problem).map((plant) => `■ ${plant.name}: no current data. ${plant.overview.problem}`);
  return [...problems, ...(state.loadError ? [`■ This page is not being updated. ${state.loadError}`] : [])];
}

// Builds the page again only if its structure has changed, so that charts and half-filled forms survive a refresh.
function buildPage(current) {
  const outline = state.plants.map((plant) =>
    [{ ...plant, overview: null }, plant.overview.answers.map((answer) => [answer.series, answer.wanted])]);
  const structure = JSON.stringify([current?.link, state.mayOperate, outline]);
  if (structure === builtFor || (!current && state.lost)) return;
  const position = scrollY;
  page?.close?.();
  page = current ? current.open() : signInPage();
  builtFor = structure;
  loaded = { at: 0, times: "" };
  main.replaceChildren(h("div", {}, page.content));
  scrollTo(0, position);
}

function titlePrefix(newAlarms) {
  if (state.lost) return "No connection · ";
  return newAlarms ? `(${newAlarms}) ` : "";
}

function show() {
  const all = state.session ? pages() : [];
  const current = all.find((each) => each.link === location.hash) ?? all[0];
  buildPage(current);
  const active = rankedAlarms(state.plants).filter(isActive);
  const unacknowledged = active.filter((alarm) => alarm.state === "UNACK");
  const count = active.length > 0 && [" ", h("span", { class: `badge ${unacknowledged[0]?.priority ?? ""}` }, unacknowledged.length ? `${unacknowledged.length} new` : active.length)];
  fill(document.querySelector("nav"), all.map((each) =>
    h("a", { href: each.link, "data-key": each.link, "aria-current": each === current && "page" }, each.label, each.link === "#/alarms" && count)));
  fill(document.getElementById("user"), state.session && userControls(state.session));
  fill(document.getElementById("banner"), warnings().map((text) => h("p", {}, text)));
  document.body.classList.toggle("lost", Boolean(state.lost));
  document.title = `${titlePrefix(unacknowledged.length)}${page?.title ?? ""} · Plant Twin`;
  page?.show?.();
}

// Pages hold references to the plant objects, so those are updated in place.
async function fetchState() {
  const session = await get(null, "session");
  const plants = await Promise.all(Object.entries(session?.plants ?? {}).map(async ([name, prefix]) => {
    const [outline, overview] = await Promise.all(["plant", "overview"].map((route) => get({ prefix }, route)));
    return Object.assign(state.plants.find((plant) => plant.name === name) ?? {}, outline, { prefix, overview });
  }));
  Object.assign(state, { session, plants, mayOperate: session?.right === "operate", lost: "" });
  lastContact = Date.now();
}

async function update(changed) {
  try {
    await fetchState();
  } catch (failure) {
    if (failure.status !== 401) state.lost = failure instanceof ApiError ? failure.message : "The connection to the twin is lost.";
    return show();
  }
  show();
  const times = state.plants.map((plant) => plant.overview.time).join();
  if (!(changed || times !== loaded.times || Date.now() - loaded.at > RELOAD_INTERVAL)) return;
  loaded = { at: Date.now(), times };
  state.loadError = await Promise.resolve(page.load?.()).then(() => "", (failure) => failure.message);
  show();
}

let running = false;
let again = false;

// Runs one update at a time. If something changes during an update, another follows at once.
async function request(changed) {
  again ||= changed;
  if (running) return;
  running = true;
  try {
    do {
      const urgent = again;
      again = false;
      await update(urgent);
    } while (again);
  } finally {
    running = false;
  }
}

// After the computer has slept, this marks the page as out of date before the first answer arrives.
function poll() {
  if (!state.lost && Date.now() - lastContact > LOST_AFTER) state.lost = "The connection to the twin is lost.";
  if (state.lost) show();
  request(false);
}

addEventListener("twin-changed", () => request(true));
addEventListener("hashchange", () => {
  show();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
  request(true);
});
document.addEventListener("visibilitychange", poll);
setInterval(poll, POLL_INTERVAL);
request(true);
